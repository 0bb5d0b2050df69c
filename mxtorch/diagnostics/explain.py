"""Replays a derivation, and splits each action's log-odds against its runner-up among the predicates and the encoder.

`explain` gives the steps. `derivation_lines` and `gold_lines` write them as text, and `record` as JSON.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mxtorch.diagnostics.wording import describe
from mxtorch.parsers.ratnaparkhi.oracle import derive
from mxtorch.parsers.reference.model import ReferenceModel
from mxtorch.parsers.reference.states import BuildState, ChunkState, State, TagState
from mxtorch.trees.tree import Tree

_ENCODER = "the encoder, which reads the whole sentence"


class Contribution(NamedTuple):
    description: str
    weight: float  # for the action, less that for the runner-up


class Step(NamedTuple):
    number: int  # from 1
    procedure: str
    label: str | None  # of the word or tree that the action is about, which TAG does not know yet
    start: int
    end: int
    action: str
    log_prob: float  # minus infinity if the model cannot take the action
    runner_up: str | None  # the likeliest other action, which may be the likelier; None if the move is forced
    runner_up_log_prob: float
    contributions: list[Contribution]  # heaviest first; they sum to log_prob - runner_up_log_prob

    @property
    def is_possible(self) -> bool:
        return self.log_prob > -math.inf

    @property
    def predicates(self) -> list[Contribution]:
        return [each for each in self.contributions if each.description != _ENCODER]

    @property
    def encoder_weight(self) -> float:
        return math.fsum(each.weight for each in self.contributions if each.description == _ENCODER)


class Explanation(NamedTuple):
    tree: Tree
    steps: list[Step]

    @property
    def log_prob(self) -> float:
        return sum(step.log_prob for step in self.steps)

    @property
    def encoder_share(self) -> float:
        """From 0 to 1: how far the encoder moves the steps' log-odds, either way, against the sum of the predicates."""
        encoder = sum(abs(step.encoder_weight) for step in self.steps)
        predicates = sum(abs(sum(each.weight for each in step.predicates)) for step in self.steps)
        return encoder and encoder / (encoder + predicates)


def explain(model: ReferenceModel, tree: Tree, rival: Explanation | None = None) -> Explanation:
    """The derivation of `tree`. Where it first parts from a `rival` derivation, the runner-up is the rival's action."""
    return Explanation(tree, list(_steps(model, tree, [step.action for step in rival.steps] if rival else [])))


def parting(one: Explanation, other: Explanation) -> int | None:
    """The number of the first step at which two derivations of a sentence differ."""
    pairs = zip(one.steps, other.steps, strict=False)
    return next((mine.number for mine, theirs in pairs if mine.action != theirs.action), None)


def contributions(model: ReferenceModel, state: State, action: str, runner_up: str) -> list[Contribution]:
    weights, columns = model.weights[state.procedure], model.grammar.actions[state.procedure]
    mine, theirs = columns.index(action), columns.index(runner_up)
    found = [
        Contribution(describe([(atom, model.value(state, atom)) for atom in template.atoms]), weight)
        for template, key in model.predicates(state)
        if key in weights and (weight := weights[key][mine] - weights[key][theirs])
    ]
    dense = model.encoder_logits(state)
    if weight := dense[mine] - dense[theirs]:
        found.append(Contribution(_ENCODER, weight))
    return sorted(found, key=lambda each: -abs(each.weight))


def _steps(model: ReferenceModel, tree: Tree, rivals: Sequence[str]) -> Iterator[Step]:
    derivation = derive(tree)
    state: State | None = model.start(tree.tokens)
    for place, action in enumerate((*derivation.tags, *derivation.chunks, *derivation.steps)):
        assert state is not None  # only the last action completes the root
        rival = None
        if place < len(rivals) and rivals[place] != action:
            rival, rivals = rivals[place], []
        step = _step(model, state, place + 1, action, rival)
        yield step
        # The tag dictionary's refusal leaves a state from which to go on. No other does.
        if not step.is_possible and not (isinstance(state, TagState) and action in model.grammar.tags):
            return
        state = state.after(action)


def _step(model: ReferenceModel, state: State, number: int, action: str, rival: str | None) -> Step:
    others = model.log_probs(state)
    log_prob = others.pop(action, -math.inf)
    runner_up = rival if rival in others else max(others, key=others.__getitem__, default=None)
    if runner_up is None:
        return Step(number, state.procedure, *_focus(state), action, log_prob, None, -math.inf, [])
    weighed = contributions(model, state, action, runner_up) if log_prob > -math.inf else []
    return Step(number, state.procedure, *_focus(state), action, log_prob, runner_up, others[runner_up], weighed)


def _focus(state: State) -> tuple[str | None, int, int]:
    if isinstance(state, TagState | ChunkState):
        return state.w0.tag if isinstance(state, ChunkState) else None, state.w0.position, state.w0.position + 1
    node = state.t0 if isinstance(state, BuildState) else state.proposed
    return node.label, node.first.position, node.last.position + 1


_MAX_WORDS = 6  # of a tree, in the line of a step


def derivation_lines(parse: Explanation, top: int) -> Iterator[str]:
    """Every step, with the encoder's weight and its `top` heaviest predicates."""
    yield from (str(parse.tree), f"log-probability {parse.log_prob:.2f}")
    if share := parse.encoder_share:
        yield f"The encoder has {share:.0%} of the weight, and the predicates have the rest."
    yield ""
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
    text = " ".join(words if len(words) <= _MAX_WORDS else [*words[:3], "…", *words[-2:]])
    focus = f"[{step.label} {text}]" if step.label else text
    yield f"{step.number:3} {step.procedure.upper():5} {focus} → {step.action} {_odds(step)}"
    if top and step.encoder_weight:
        yield f"{step.encoder_weight:+15.2f}  {_ENCODER}"
    for description, weight in step.predicates[:top]:
        yield f"{weight:+15.2f}  {description}"
    if top and (rest := step.predicates[top:]):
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
        "encoder_share": explanation.encoder_share,
        "steps": [_step_record(step, top) for step in explanation.steps],
    }


def _step_record(step: Step, top: int | None) -> dict[str, Any]:
    runner_up = {"action": step.runner_up, "probability": math.exp(step.runner_up_log_prob)}
    return {
        **{name: getattr(step, name) for name in ("number", "procedure", "label", "start", "end", "action")},
        "probability": math.exp(step.log_prob),
        "runner_up": runner_up if step.runner_up else None,
        "encoder_weight": step.encoder_weight,
        "contributions": [each._asdict() for each in step.contributions[:top]],
    }
