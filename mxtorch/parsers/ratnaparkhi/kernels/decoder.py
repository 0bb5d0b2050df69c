"""Parsing a batch with the kernels: gives them the model, the words and room to work in."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping

import numpy as np
from torch import Tensor

from mxtorch.core.flat import FlatParses
from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import Token, WordTable
from mxtorch.neural.fixed_point import WeightsCache
from mxtorch.parsers.ratnaparkhi.config import RatnaparkhiSettings, SearchSettings
from mxtorch.parsers.ratnaparkhi.constraints import Goals
from mxtorch.parsers.ratnaparkhi.context.network import Context
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar, Tables
from mxtorch.parsers.ratnaparkhi.kernels import layout
from mxtorch.parsers.ratnaparkhi.kernels.context import KernelContext
from mxtorch.parsers.ratnaparkhi.kernels.structs import (
    LANES,
    STATE_SIZE,
    Arena,
    Batch,
    Heap,
    Hypotheses,
    Procedure,
    Results,
    Scratch,
    Templates,
)
from mxtorch.parsers.ratnaparkhi.state import FIRST_ADDRESS, MAX_ADDRESS, TOO_LARGE
from mxtorch.runtime.native import BUFFERS, aligned, round_up

# First guesses at the room that a search needs. Untouched memory costs nothing, and too little is doubled.
_CELLS = 256  # of the arena, for each word and each hypothesis
_BRACKETS = 2  # for each word of each parse
_MAX_GUESS = 64  # hypotheses or parses

_MEMO_SLOTS, _MAX_MEMO_SLOTS = 32, 4096  # for each hypothesis, and in all
_MAX_WORKSPACES = 4


class _Workspaces(threading.local):
    def __init__(self) -> None:
        self.batches: dict[object, Batch] = {}


class KernelDecoder:
    """One parser's kernels. Threads may share it."""

    def __init__(
        self,
        settings: RatnaparkhiSettings,
        grammar: Grammar,
        tables: Tables,
        packed: Callable[[str], Mapping[str, Tensor]],
    ) -> None:
        """`packed` gives a procedure's `MaxentLayer.pack()`. It is called only once a search uses the predicates."""
        self._settings, self._grammar, self._packed = settings, grammar, packed
        self._tables = layout.tables_of(tables)
        self._masks = {name: layout.masks_of(getattr(tables, f"{name}_mask").numpy()) for name in PROCEDURES[1:]}
        self._templates: dict[str, Templates] = {}
        self._contexts = WeightsCache[KernelContext]()
        self._lock = threading.Lock()
        self._own = _Workspaces()

    def context_of(self, context: Context) -> KernelContext:
        """A copy of `context` as its weights now are."""
        sample = [context.nothing, context.projection.weight, *(context.head(name).output.bias for name in PROCEDURES)]
        return self._contexts.get(sample, lambda: KernelContext(context))

    def parse(
        self,
        words: WordTable,
        context: Context | None,
        search: SearchSettings,
        nbest: int,
        goals: Goals | None = None,
        tags_only: bool = False,
    ) -> FlatParses:
        """With `tags_only` it stops after the first pass, and gives tag sequences with no brackets."""
        network = self.context_of(context) if context else None
        batch, lengths = self._workspace(network, search, nbest), list(map(len, words.sentences))
        batch.tag.update(masks=layout.masks_of(words.masks()))
        batch.scratch.update(projected=network.project(context, words) if context and network else None)
        batch.scratch.memo_contexts.fill(0)
        batch.update(
            tags_only=tags_only,
            sentences=len(lengths),
            lengths=np.array(lengths, np.int32),
            words=words.rows,
            tokens=np.ascontiguousarray(words.fields.T),
            is_constrained=goals is not None,
            goals=layout.goals_of(goals) if goals else None,
        )
        try:
            scale = 1
            while True:
                arena = _arena(max(lengths), min(search.beam, _MAX_GUESS) * scale)
                batch.update(
                    arena=arena, results=_results(len(lengths), len(words.rows), min(nbest, _MAX_GUESS) * scale)
                )
                if layout.LIBRARY.call("parse_batch", batch):
                    return self._flat(batch.results)
                if arena.capacity == MAX_ADDRESS:
                    raise MxtorchError(TOO_LARGE)
                scale *= 2
        finally:  # the workspace is not to keep what may be large
            batch.update(tokens=None, goals=None, arena=None, results=None)
            batch.tag.update(masks=None)
            batch.scratch.update(projected=None)

    def _workspace(self, network: KernelContext | None, search: SearchSettings, nbest: int) -> Batch:
        """A `Batch` with all but its words. That takes longer to make than a parse, so a thread keeps a few."""
        batches, key = self._own.batches, (network, search, nbest)
        if key not in batches:
            if len(batches) == _MAX_WORKSPACES:
                batches.clear()
            procedures = self._procedures(network, search)
            batches[key] = Batch(
                tables=self._tables,
                **procedures,
                beam_size=search.beam,
                mass=search.mass,
                gap=math.inf if search.gap is None else search.gap,
                nbest=nbest,
                beam=_hypotheses(search.beam),
                parents=_hypotheses(search.beam),
                candidates=_heap(search.beam),
                completed=_heap(max(search.beam, nbest)),
                scratch=_scratch(list(procedures.values()), network.width if network else 0, search.beam),
            )
        return batches[key]

    def _procedures(self, network: KernelContext | None, search: SearchSettings) -> dict[str, Procedure]:
        # In training the predicates are scored before there is a network.
        templates = self._all_templates() if search.predicates or not network else {}
        return {
            name: Procedure(
                number=number,
                actions=len(self._grammar.actions[name]),
                width=round_up(len(self._grammar.actions[name]), LANES),
                masks=self._masks.get(name),
                has_templates=name in templates,
                templates=templates.get(name),
                has_network=network is not None,
                network=network.heads[name] if network else None,
            )
            for number, name in enumerate(PROCEDURES)
        }

    def _all_templates(self) -> dict[str, Templates]:
        with self._lock:
            for name in PROCEDURES:
                if name not in self._templates:
                    weights = layout.weights_of(self._packed(name), len(self._grammar.actions[name]))
                    self._templates[name] = layout.templates_of(name, self._settings.templates_of(name), weights)
        return self._templates

    def _flat(self, results: Results) -> FlatParses:
        if (results.parse_offsets[1:] == results.parse_offsets[:-1]).any():
            raise MxtorchError("the model's scores are not numbers; train it again, with a lower learning rate")
        parses = results.parses
        tags, brackets = results.tag_offsets[parses], results.bracket_offsets[parses]
        return FlatParses(
            symbols=self._grammar.symbols,
            parse_offsets=results.parse_offsets,
            log_probs=results.log_probs[:parses],
            tag_offsets=results.tag_offsets[: parses + 1],
            tags=results.tags[:tags],
            bracket_offsets=results.bracket_offsets[: parses + 1],
            labels=results.labels[:brackets],
            starts=results.starts[:brackets],
            ends=results.ends[:brackets],
        )


def _arena(words: int, hypotheses: int) -> Arena:
    capacity = min(FIRST_ADDRESS + words * (len(Token._fields) + _CELLS * hypotheses), MAX_ADDRESS)
    cells = BUFFERS.empty("arena", (capacity,), np.int32)
    cells[:FIRST_ADDRESS] = 0
    return Arena(cells=cells, size=0, capacity=capacity)


def _hypotheses(room: int) -> Hypotheses:
    states = np.zeros((room, STATE_SIZE), np.int32)
    return Hypotheses(size=0, scores=np.empty(room, np.float32), steps=np.empty(room, np.int32), states=states)


def _heap(room: int) -> Heap:
    sources, actions = np.empty((2, room), np.int32)
    return Heap(size=0, capacity=room, threshold=0, scores=np.empty(room, np.float32), sources=sources, actions=actions)


def _scratch(procedures: list[Procedure], projected_width: int, beam: int) -> Scratch:
    templates = [each.templates for each in procedures if each.has_templates]
    networks = [each.network for each in procedures if each.has_network]
    width = max(each.width for each in procedures)
    # One size, that is enough for every row of the scratch, keeps this simple.
    sizes = [width, *(each.paths.steps + each.paths.atoms + len(each.addends) + len(each.seeds) for each in templates)]
    sizes += [each.paths.steps + each.paths.atoms + each.hidden for each in networks]
    size = round_up(max(sizes), LANES)
    slots = min(1 << (_MEMO_SLOTS * beam - 1).bit_length(), _MAX_MEMO_SLOTS)
    ones, zeros, scales, hidden, sums, log_probs = aligned((6, size), np.float32)
    ones[:] = 1
    terms, keys, rows, contexts = np.empty((4, size), np.int64)
    return Scratch(
        projected_width=projected_width,
        values=np.empty(size, np.int32),
        terms=terms,
        keys=keys,
        entries=np.empty((3, size), np.int32),
        found=np.empty(size, np.int32),
        rows=rows,
        scales=scales,
        ones=ones,
        zeros=zeros,
        hidden=hidden,
        sums=sums,
        log_probs=log_probs,
        contexts=contexts,
        templates=size,
        memo_mask=slots - 1,
        memo_width=width,
        memo_contexts=np.zeros(slots, np.int64),
        memo_sums=aligned((slots, width), np.float32, np.empty),
    )


def _results(sentences: int, words: int, parses_each: int) -> Results:
    parses, tags, brackets = (min(size * parses_each, MAX_ADDRESS) for size in (sentences, words, _BRACKETS * words))
    return Results(
        parses=0,
        parse_capacity=parses,
        tag_capacity=tags,
        bracket_capacity=brackets,
        parse_offsets=np.zeros(sentences + 1, np.int32),
        log_probs=np.empty(parses, np.float32),
        tag_offsets=np.zeros(parses + 1, np.int32),
        tags=np.empty(tags, np.int32),
        bracket_offsets=np.zeros(parses + 1, np.int32),
        labels=np.empty(brackets, np.int32),
        starts=np.empty(brackets, np.int32),
        ends=np.empty(brackets, np.int32),
    )
