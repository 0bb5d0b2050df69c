"""Section 3: from a state to its contextual predicates, and from those to the probability of each action."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import torch

from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.oracle import Derivation
from mxtorch.parsers.ratnaparkhi.templates import Atom, Template
from mxtorch.parsers.reference.nodes import Syntax
from mxtorch.parsers.reference.states import State, TagState
from mxtorch.parsers.reference.values import Numbering, Value, signed
from mxtorch.parsers.reference.words import read_tokens
from mxtorch.trees.heads import HeadRules


class Weights:
    """A layer as a dictionary from a predicate's key to its weights. A row is copied when it is first asked for."""

    def __init__(self, layer: MaxentLayer) -> None:
        self._layer = layer
        self._copied: dict[int, list[float]] = {}

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {key: row for row, key in enumerate(self._layer.index.keys.tolist(), 1)}

    def __contains__(self, key: int) -> bool:
        return key in self._rows

    def __getitem__(self, key: int) -> list[float]:
        """log α for each of the procedure's actions, and 0 for those with which the predicate makes no feature."""
        if key not in self._copied:
            self._copied[key] = self._layer.weight.data[self._rows[key]].tolist()
        return self._copied[key]


class ReferenceModel:
    """The data of a trained parser, scored one state at a time."""

    def __init__(self, parser: RatnaparkhiParser, preset: str | None = None) -> None:
        """With the name of a search `preset`, it has predicates only if this search uses them."""
        self.grammar, self.lexicon = parser.grammar, parser.lexicon
        heads = HeadRules(self.grammar.head_rules)
        self.syntax = Syntax(self.grammar, heads, parser.settings.kinds, parser.settings.run)
        self.number = Numbering(self.grammar, list(self.syntax.kinds), self.lexicon.tag_codes.tolist())
        sparse = preset is None or parser.settings.search[preset].predicates
        self.templates = {name: parser.settings.templates_of(name) if sparse else [] for name in PROCEDURES}
        self.weights = {name: Weights(layer) for name, layer in parser.layers.items()}
        self._context, self._project = parser.context, parser.context_vectors
        self._seeds = {name: [template.seed for template in each] for name, each in self.templates.items()}
        self._atoms = {
            name: {atom: atom.multiplier for template in each for atom in template.atoms}
            for name, each in self.templates.items()
        }

    def start(self, words: Sequence[str], choices: Sequence[Sequence[str]] | None = None) -> TagState:
        """The state before any action. `choices` lists each word's legal tags, in place of the tag dictionary."""
        if self._context:
            self._projected = self._project(words)
        return TagState(self.syntax, read_tokens(words, self.lexicon, self.grammar.tags, choices))

    def legal(self, state: State) -> list[str]:
        return [action for action in self.grammar.actions[state.procedure] if state.allows(action)]

    def value(self, state: State, atom: Atom) -> Value:
        """What lies at the end of the atom's path, or None if the path runs off the sentence."""
        found: Any = state
        for name in atom.path:
            found = getattr(found, name.replace("-", "_"))
            if found is None:
                return None
        if atom.kind is None:
            return found
        kind = list(self.syntax.kinds)[atom.kind]
        if isinstance(found, Counter):
            return Counter(each for each in found.elements() if each == kind)
        return frozenset(each for each in found if each == kind)

    def predicates(self, state: State) -> list[tuple[Template, int]]:
        """The context b: each template that fires in `state`, with the key of its predicate."""
        atoms = self._atoms[state.procedure]
        terms = {atom.name: self.number(self.value(state, atom)) * multiplier for atom, multiplier in atoms.items()}
        return [
            (template, signed(seed + sum(terms[atom.name] for atom in template.atoms), 64))
            for template, seed in zip(self.templates[state.procedure], self._seeds[state.procedure], strict=True)
            if all(terms[guard.name] for guard in template.guards)
        ]

    def encoder_logits(self, state: State) -> list[float]:
        """What a context network adds for each action, in a state of the sentence last started.

        The network has no reference implementation, but its inputs are read from the plain state.
        """
        if not self._context:
            return [0.0] * len(self.grammar.actions[state.procedure])
        words, labels = self._context.settings.atoms_of(state.procedure)
        atoms = [[self.number(self.value(state, atom)) for atom in words + labels]]
        with torch.inference_mode():
            logits = self._context.head(state.procedure)(self._projected, self._projected.new_tensor(atoms).long())
        return (self._context.settings.weight * logits[0]).tolist()

    def log_probs(self, state: State) -> dict[str, float]:
        """log q(a | b) for each legal action: equation 1, normalised over those actions."""
        weights = self.weights[state.procedure]
        rows = [weights[key] for _, key in self.predicates(state) if key in weights]
        rows.append(self.encoder_logits(state))
        logits = {
            action: sum([row[column] for row in rows])
            for column, action in enumerate(self.grammar.actions[state.procedure])
            if state.allows(action)
        }
        highest = max(logits.values())  # taken out first, so that no power overflows
        total = math.log(sum(math.exp(logit - highest) for logit in logits.values()))
        return {action: logit - highest - total for action, logit in logits.items()}

    def score(self, first: TagState, derivation: Derivation) -> float:
        """The logarithm of the paper's score(T); minus infinity if an action is illegal."""
        return sum(self.log_probs(state).get(action, -math.inf) for state, action in decisions(first, derivation))


def decisions(first: TagState, derivation: Derivation) -> Iterator[tuple[State, str]]:
    """Each action of a derivation, with the state in which it is taken. An illegal action is the last."""
    state: State | None = first
    for action in (*derivation.tags, *derivation.chunks, *derivation.steps):
        if state is None:
            return
        yield state, action
        state = state.after(action) if state.allows(action) else None
