"""The training samples of the four models, made by replaying gold derivations through the passes that parse."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, cycle, pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.core.batching import fill
from mxtorch.core.ragged import Ragged, integers
from mxtorch.maxent.events import Events
from mxtorch.maxent.index import KeyCounter, PredicateIndex
from mxtorch.ratnaparkhi.arena import Arena
from mxtorch.ratnaparkhi.beam import Beam, Derivations
from mxtorch.ratnaparkhi.derivation import Derivation
from mxtorch.ratnaparkhi.grammar import PROCEDURES, Grammar
from mxtorch.ratnaparkhi.lexicon import Integers, Lexicon
from mxtorch.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.ratnaparkhi.passes import run_passes
from mxtorch.ratnaparkhi.procedures import Procedure

_BATCH_WORDS = 50_000


class Example(NamedTuple):
    tokens: list[str]
    derivation: Derivation


class Decisions(NamedTuple):
    """Some decisions of one procedure."""

    procedure: str
    keys: Tensor  # [E, T]
    action: Tensor  # [E]
    legal: Tensor  # [E, A]


def tag_numbers(grammar: Grammar, examples: Iterable[Example]) -> Integers:
    tags = chain.from_iterable(example.derivation.tags for example in examples)
    return np.fromiter(map(grammar.tag_symbols.__getitem__, tags), np.int32) - 1


def collect_events(parser: RatnaparkhiParser, examples: Sequence[Example]) -> dict[str, tuple[PredicateIndex, Events]]:
    """Each procedure's predicates and events. Replaying twice spares holding the 64-bit keys of a whole treebank."""
    counters = {name: KeyCounter() for name in PROCEDURES}
    for name, keys, _, _ in _decisions(parser, examples):
        counters[name].add(keys)
    indexes = {
        name: PredicateIndex(counters.pop(name).frequent(parser.settings.features.cutoff)) for name in PROCEDURES
    }
    parts = defaultdict(list)
    for name, *decisions in _decisions(parser, examples):
        parts[name].append(Events.of(indexes[name], *decisions))
    return {name: (indexes[name], Events.concatenate(parts.pop(name))) for name in PROCEDURES}


def _decisions(parser: RatnaparkhiParser, examples: Sequence[Example]) -> Iterator[Decisions]:
    folds = parser.settings.lexicon.folds
    for start, end in pairwise(len(examples) * fold // folds for fold in range(folds + 1)):
        fold, lexicon = examples[start:end], parser.lexicon
        if folds > 1:
            # A word is then as new to the lexicon as it would be in a new document, so the models learn how far to
            # trust what the lexicon says.
            lexicon = lexicon.without([example.tokens for example in fold], tag_numbers(parser.grammar, fold))
        for batch in fill(fold, _BATCH_WORDS, lambda example: len(example.tokens)):
            yield from replay(parser, lexicon, batch)


def replay(parser: RatnaparkhiParser, lexicon: Lexicon, examples: Sequence[Example]) -> Iterator[Decisions]:
    """The decisions in which there was a choice. A forced move has probability 1, and nothing to teach."""
    words = lexicon.encode([example.tokens for example in examples], None, parser.device)
    # TAG learns against all tags, since a rare word may take any. Only the search uses the tag dictionary.
    words.choices.zero_()
    arena, gold = Arena(parser.device), _Gold(parser.grammar, examples)
    run_passes(arena, parser.tables, words, gold)
    for procedure, steps in gold.steps.items():
        state, action = (torch.cat(column, -1) for column in zip(*steps, strict=True))
        legal = procedure.mask(state) == 0
        choice = legal.sum(1) > 1
        keys = parser.predicates[procedure.name].for_training(arena.cells, state[:, choice])
        yield Decisions(procedure.name, keys.T.contiguous(), action[choice], legal[choice])


class _Gold:
    """A driver for `run_passes` that takes the gold action at each step, and keeps the states that it was in."""

    def __init__(self, grammar: Grammar, examples: Sequence[Example]) -> None:
        self.grammar = grammar
        self.passes = zip(*(example.derivation for example in examples), strict=True)
        self.steps: dict[Procedure, list[tuple[Tensor, Tensor]]] = {}

    def __call__(self, procedures: Sequence[Procedure], beam: Beam) -> Derivations:
        derivations, state = next(self.passes), beam.state
        numbers = {action: n for each in procedures for n, action in enumerate(self.grammar.actions[each.name])}
        gold = integers([numbers[action] for actions in derivations for action in actions], state.device)
        steps = Ragged.of(integers([len(actions) for actions in derivations], state.device))
        focus, places = torch.zeros_like(gold), steps.starts
        # One step more than the longest derivation, so that CHECK is on record even if it never runs.
        for _, procedure in zip(range(max(map(len, derivations)) + 1), cycle(procedures)):
            action, focus[places] = gold[places], state[0]
            self.steps.setdefault(procedure, []).append((state, action))
            state = procedure.apply(state, action)
            live = state[0].nonzero()[:, 0]
            state, places = state.index_select(1, live), places[live] + 1
        return Derivations(beam.sentence, beam.score, steps, focus, gold)
