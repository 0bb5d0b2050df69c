"""Replays a derivation, and splits the log-odds of each action against its runner-up among the predicates."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mxtorch.explanation.wording import describe
from mxtorch.ratnaparkhi.derivation import derive
from mxtorch.reference.model import Model
from mxtorch.reference.states import BuildState, ChunkState, State, TagState
from mxtorch.trees.tree import Tree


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


class Explanation(NamedTuple):
    tree: Tree
    steps: list[Step]

    @property
    def log_prob(self) -> float:
        return sum(step.log_prob for step in self.steps)


def explain(model: Model, tree: Tree, rival: Explanation | None = None) -> Explanation:
    """The derivation of `tree`. Where it first parts from a `rival` derivation, the runner-up is the rival's action."""
    return Explanation(tree, list(_steps(model, tree, [step.action for step in rival.steps] if rival else [])))


def parting(one: Explanation, other: Explanation) -> int | None:
    """The number of the first step at which two derivations of a sentence differ."""
    pairs = zip(one.steps, other.steps, strict=False)
    return next((mine.number for mine, theirs in pairs if mine.action != theirs.action), None)


def contributions(model: Model, state: State, action: str, runner_up: str) -> list[Contribution]:
    weights, columns = model.weights[state.procedure], model.grammar.actions[state.procedure]
    mine, theirs = columns.index(action), columns.index(runner_up)
    found = [
        Contribution(describe([(atom, model.value(state, atom)) for atom in template.atoms]), weight)
        for template, key in model.predicates(state)
        if key in weights and (weight := weights[key][mine] - weights[key][theirs])
    ]
    dense = model.encoder_logits(state)
    if weight := dense[mine] - dense[theirs]:
        found.append(Contribution("the encoder, which reads the whole sentence", weight))
    return sorted(found, key=lambda each: -abs(each.weight))


def _steps(model: Model, tree: Tree, rivals: Sequence[str]) -> Iterator[Step]:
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


def _step(model: Model, state: State, number: int, action: str, rival: str | None) -> Step:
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
