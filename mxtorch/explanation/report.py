"""An explanation as lines to read, or as JSON."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from mxtorch.explanation.steps import Explanation, Step, parting

_MOST_WORDS = 6  # of a tree, in the line of a step


def derivation_lines(parse: Explanation, top: int) -> Iterator[str]:
    """Every step, with its `top` heaviest contributions."""
    yield from (str(parse.tree), f"log-probability {parse.log_prob:.2f}", "")
    tokens = parse.tree.tokens
    for step in parse.steps:
        yield from _step_lines(step, tokens, top)


def gold_lines(parse: Explanation, gold: Explanation, top: int) -> Iterator[str]:
    """The step of the gold derivation at which the parse leaves it, and any other at which the model would."""
    yield from (f"parse {parse.tree}", f"gold  {gold.tree}")
    first, error = parting(parse, gold), _error(parse, gold)
    if error is None:
        yield f"The parse is the gold tree, with log-probability {parse.log_prob:.2f}."
    elif error == "unreachable":
        yield f"The parse leaves the gold derivation at step {first}. The model cannot make the gold tree."
    else:
        scores = f"log-probability {parse.log_prob:.2f} for the parse, {gold.log_prob:.2f} for the gold tree"
        yield f"The parse leaves the gold derivation at step {first}. It is a {error} error: {scores}."
    tokens = gold.tree.tokens
    if shown := [step for step in gold.steps if step.number == first or step.runner_up_log_prob > step.log_prob]:
        yield from ("", "Gold actions that lose to another:")
    for step in shown:
        yield from _step_lines(step, tokens, top)


def record(parse: Explanation, gold: Explanation | None, top: int | None) -> dict[str, Any]:
    """All steps of both derivations, with the `top` heaviest contributions of each, or all of them."""
    found = {"tokens": parse.tree.tokens, **_derivation_record(parse, top)}
    if gold:
        found["gold"] = {"error": _error(parse, gold), "left_at": parting(parse, gold), **_derivation_record(gold, top)}
    return found


def _error(parse: Explanation, gold: Explanation) -> str | None:
    if parting(parse, gold) is None:
        return None
    if not all(step.is_possible for step in gold.steps):
        return "unreachable"
    return "search" if gold.log_prob > parse.log_prob else "model"


def _step_lines(step: Step, tokens: Sequence[str], top: int) -> Iterator[str]:
    words = tokens[step.start : step.end]
    text = " ".join(words if len(words) <= _MOST_WORDS else [*words[:3], "…", *words[-2:]])
    focus = f"[{step.label} {text}]" if step.label else text
    yield f"{step.number:3} {step.procedure.upper():5} {focus} → {step.action} {_odds(step)}"
    for description, weight in step.contributions[:top]:
        yield f"{weight:+15.2f}  {description}"
    if top and (rest := step.contributions[top:]):
        yield f"{sum(each.weight for each in rest):+15.2f}  {len(rest)} more"


def _odds(step: Step) -> str:
    if step.runner_up is None:
        return "(forced)"
    other = f"{step.runner_up} {math.exp(step.runner_up_log_prob):.3f}"
    if not step.is_possible:
        cause = "not among the tags that this word may take" if step.procedure == "tag" else "not a legal action here"
        return f"({cause}), against {other}"
    return f"{math.exp(step.log_prob):.3f}, against {other}"


def _derivation_record(explanation: Explanation, top: int | None) -> dict[str, Any]:
    log_prob = explanation.log_prob
    return {
        "tree": str(explanation.tree),
        "log_prob": log_prob if math.isfinite(log_prob) else None,
        "steps": [_step_record(step, top) for step in explanation.steps],
    }


def _step_record(step: Step, top: int | None) -> dict[str, Any]:
    runner_up = {"action": step.runner_up, "probability": math.exp(step.runner_up_log_prob)}
    return {
        **{name: getattr(step, name) for name in ("number", "procedure", "label", "start", "end", "action")},
        "probability": math.exp(step.log_prob),
        "runner_up": runner_up if step.runner_up else None,
        "contributions": [each._asdict() for each in step.contributions[:top]],
    }
