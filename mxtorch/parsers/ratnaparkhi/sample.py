"""The training samples of the four models, made by replaying gold derivations through the passes that parse."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, cycle, pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.features.lexicon import Integers, Lexicon, Words
from mxtorch.maxent.counting import KeyCounter
from mxtorch.maxent.events import Events, Sample
from mxtorch.maxent.index import PredicateIndex
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.oracle import Derivation
from mxtorch.parsers.ratnaparkhi.passes import run_passes
from mxtorch.parsers.ratnaparkhi.search import Beam, Derivations
from mxtorch.parsers.ratnaparkhi.state import Arena
from mxtorch.parsers.ratnaparkhi.transitions import Procedure
from mxtorch.runtime.batching import fill
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.distributed import ProcessGroup
from mxtorch.runtime.ragged import Ragged, integers
from mxtorch.runtime.spill import SpilledList, SpillStore

_BATCH_WORDS = 50_000


class DerivedSentence(NamedTuple):
    tokens: list[str]
    derivation: Derivation


class Silver:
    """The derivations of silver trees, in batches on disk.

    All of them train the weights. But the lexicon, the predicates and the embeddings are chosen from the gold trees and
    from the `sampled` batches alone, so that neither memory nor the model grows with the rest.
    """

    def __init__(self, batches: Iterable[list[DerivedSentence]] = (), sample_words: int = 0) -> None:
        self.batches = SpilledList[list[DerivedSentence]]()
        self.words: list[int] = []  # of each batch
        self.trees = 0
        for batch in batches:
            self.batches.append(batch)
            self.words.append(sum(len(sentence.tokens) for sentence in batch))
            self.trees += len(batch)
        total = len(self.words)
        count = min(total, math.ceil(total * sample_words / max(1, sum(self.words))))
        self.sampled = [total * number // count for number in range(count)]  # evenly spaced

    def sample(self) -> list[DerivedSentence]:
        with paused_collector():
            return [sentence for number in self.sampled for sentence in self.batches[number]]


NO_SILVER = Silver()


class GoldSteps(NamedTuple):
    """Some decisions of one procedure."""

    procedure: Procedure
    state: Tensor  # [parts, E]
    action: Tensor  # [E]
    legal: Tensor  # [E, A]


class Replayed(NamedTuple):
    """A batch of sentences, and each procedure's decisions in their gold derivations."""

    words: Words
    decisions: list[GoldSteps]


def tag_numbers(grammar: Grammar, sentences: Iterable[DerivedSentence]) -> Integers:
    tags = chain.from_iterable(sentence.derivation.tags for sentence in sentences)
    return np.fromiter(map(grammar.tag_symbols.__getitem__, tags), np.int32) - 1


def collect_events(
    parser: RatnaparkhiParser, sentences: Sequence[DerivedSentence], silver: Silver, group: ProcessGroup
) -> dict[str, tuple[PredicateIndex, Sample]]:
    """Each procedure's predicates, and this rank's events. Replaying twice spares holding their 64-bit keys."""
    config, (shard, batches) = parser.settings.training, _shard(parser, sentences, silver, group)
    store = SpillStore(parser.device, config.memory * 1e9, config.device_memory and config.device_memory * 1e9)
    counters = {name: KeyCounter(store, group) for name in PROCEDURES}
    sampled = silver_replays(parser, silver, [number for number in silver.sampled if number in batches])
    for name, keys, _, _ in _keyed(parser, chain(replays(parser, sentences, shard), sampled)):
        counters[name].add(keys)
    indexes = {
        name: PredicateIndex(counters.pop(name).frequent(parser.settings.features.cutoff)) for name in PROCEDURES
    }
    samples = {name: Sample(len(parser.grammar.actions[name]), store, group) for name in PROCEDURES}
    for weight, replayed in (
        (config.gold_weight, replays(parser, sentences, shard)),
        (config.silver_weight, silver_replays(parser, silver, batches)),
    ):
        for name, *decisions in _keyed(parser, replayed):
            events = Events.of(indexes[name], *decisions)
            samples[name].add(events._replace(weight=events.weight * weight))
    return {name: (indexes[name], samples[name]) for name in PROCEDURES}


def _shard(
    parser: RatnaparkhiParser, sentences: Sequence[DerivedSentence], silver: Silver, group: ProcessGroup
) -> tuple[range, range]:
    """The gold sentences and the silver batches that this rank replays: together, about its share of the words."""
    words = [0, *accumulate(chain((len(sentence.tokens) for sentence in sentences), silver.words))]
    gold, cuts = len(sentences), list(range(len(words)))
    if parser.settings.training.optimizer == "adagrad":
        # The order of the events matters to it, and stays that of a single process if no batch is cut.
        cuts[1 : gold + 1] = (
            batch[-1] + 1 for fold in _folds(parser, sentences) for batch in _batches(sentences, fold)
        )

    def cut(rank: int) -> int:
        return min(cuts, key=lambda place: abs(words[place] - words[-1] * rank / group.size))

    start, stop = cut(group.rank), cut(group.rank + 1)
    return range(start, min(stop, gold)), range(max(start, gold) - gold, stop - gold)


def _folds(parser: RatnaparkhiParser, sentences: Sequence[DerivedSentence]) -> list[range]:
    folds = parser.settings.lexicon.folds
    return [range(*ends) for ends in pairwise(len(sentences) * fold // folds for fold in range(folds + 1))]


def _batches(sentences: Sequence[DerivedSentence], places: range) -> Iterator[list[int]]:
    return fill(places, _BATCH_WORDS, lambda place: len(sentences[place].tokens))


def _keyed(parser: RatnaparkhiParser, batches: Iterable[Replayed]) -> Iterator[tuple[str, Tensor, Tensor, Tensor]]:
    """GoldSteps, with the procedure's name and the keys [E, T] of their predicates in place of their states."""
    for replayed in batches:
        for procedure, state, action, legal in replayed.decisions:
            keys = parser.predicates[procedure.name].for_training(procedure.arena.cells, state)
            yield procedure.name, keys.T.contiguous(), action, legal


def replays(parser: RatnaparkhiParser, sentences: Sequence[DerivedSentence], shard: range) -> Iterator[Replayed]:
    for fold in _folds(parser, sentences):
        if own := range(max(fold.start, shard.start), min(fold.stop, shard.stop)):
            lexicon = _lexicon_without(parser, sentences[fold.start : fold.stop])  # whichever ranks replay the fold
            for batch in _batches(sentences, own):
                yield replay(parser, lexicon, [sentences[place] for place in batch])


def silver_replays(parser: RatnaparkhiParser, silver: Silver, numbers: Iterable[int]) -> Iterator[Replayed]:
    """A sampled batch is a fold of its own. The lexicon has not seen the others."""
    for number in numbers:
        batch = silver.batches[number]
        yield replay(parser, _lexicon_without(parser, batch) if number in silver.sampled else parser.lexicon, batch)


def _lexicon_without(parser: RatnaparkhiParser, fold: Sequence[DerivedSentence]) -> Lexicon:
    """A word is then as new to the lexicon as in a new document, so the models learn how far to trust what it says."""
    if parser.settings.lexicon.folds == 1:
        return parser.lexicon
    return parser.lexicon.without([sentence.tokens for sentence in fold], tag_numbers(parser.grammar, fold))


def replay(parser: RatnaparkhiParser, lexicon: Lexicon, sentences: Sequence[DerivedSentence]) -> Replayed:
    """The decisions in which there was a choice. A forced move has probability 1, and nothing to teach."""
    words = lexicon.encode([sentence.tokens for sentence in sentences], None, parser.device)
    # TAG learns against all tags, since a rare word may take any. Only the search uses the tag dictionary.
    words.choices.zero_()
    arena, gold = Arena(parser.device), _Gold(parser.grammar, sentences)
    run_passes(arena, parser.tables, words, gold)
    decisions = []
    for procedure, steps in gold.steps.items():
        state, action = (torch.cat(column, -1) for column in zip(*steps, strict=True))
        legal = procedure.mask(state) == 0
        choice = legal.sum(1) > 1
        decisions.append(GoldSteps(procedure, state[:, choice], action[choice], legal[choice]))
    return Replayed(words, decisions)


class _Gold:
    """A decoder for `run_passes` that takes the gold action at each step, and keeps the states that it was in."""

    def __init__(self, grammar: Grammar, sentences: Sequence[DerivedSentence]) -> None:
        self.grammar = grammar
        self.passes = zip(*(sentence.derivation for sentence in sentences), strict=True)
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
