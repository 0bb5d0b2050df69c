"""The trained parser: a lexicon, a grammar and four maximum entropy models, joined to the search."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, chain
from typing import Any

import msgspec
import numpy as np
import torch
from torch import Tensor, nn

from mxtorch.core.constraints import PhraseRules, SentenceConstraints
from mxtorch.core.flat import FlatParses
from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options
from mxtorch.features.lexicon import Lexicon, Sentences, Words, WordTable
from mxtorch.maxent.layer import MaxentLayer, check_packed
from mxtorch.parsers.ratnaparkhi.config import RatnaparkhiSettings, SearchSettings
from mxtorch.parsers.ratnaparkhi.constraints import Goals
from mxtorch.parsers.ratnaparkhi.context.network import Context
from mxtorch.parsers.ratnaparkhi.features import LogitsFn, Predicates, Scorer, SparseLayer
from mxtorch.parsers.ratnaparkhi.fused.search import fused_search, has_kernels
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar, Tables
from mxtorch.parsers.ratnaparkhi.kernels.decoder import KernelDecoder
from mxtorch.parsers.ratnaparkhi.passes import Decoder, read_parses, run_passes, run_tagger
from mxtorch.parsers.ratnaparkhi.search import Beam, Derivations, search
from mxtorch.parsers.ratnaparkhi.state import Arena
from mxtorch.parsers.ratnaparkhi.templates import STATES
from mxtorch.parsers.ratnaparkhi.transitions import Procedure
from mxtorch.runtime.batching import fill
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import kernels_enabled
from mxtorch.runtime.ragged import Ragged
from mxtorch.runtime.storage import ModelState
from mxtorch.text.tags import EMOJI_TAGS

GivenTags = Sequence[Sequence[str] | None]

# Words × K in a batch. A CPU wants a step's tensors in its cache, and a GPU wants them as large as can be.
_CPU_BUDGET, _GPU_BUDGET = 100_000, 4_000_000
_MAX_BUDGETS = 8  # for one batch that threads share
_PROJECTIONS = 4  # a word's context vectors take the room of so many hypotheses

_PART = 2048  # words in one call of the kernels, where threads share a batch or context vectors must stay in the cache


class RatnaparkhiParser(nn.Module):
    """Implements `core.system.System`. On a CPU the kernels parse, and elsewhere the torch engine."""

    def __init__(
        self, settings: RatnaparkhiSettings, grammar: Grammar, lexicon: Lexicon, data: Mapping[str, Any]
    ) -> None:
        super().__init__()
        self.settings, self.grammar, self.lexicon, self.data = settings, grammar, lexicon, data
        lexicon.emoji_tags = [number for number, tag in enumerate(grammar.tags) if tag in EMOJI_TAGS]
        self.tables = Tables(grammar, settings.kinds, settings.run)
        self.predicates = {name: Predicates(list(STATES[name]), settings.templates_of(name)) for name in PROCEDURES}
        self.context: Context | None = None
        self.compiled = kernels_enabled()
        # A layer's dense matrix is ten times the size of its features, and the kernels need only those. So a layer
        # stays as it was stored until someone asks for it.
        self._packed: dict[str, Mapping[str, Tensor]] = {}
        self._layers: dict[str, MaxentLayer] = {}
        self._kernels: KernelDecoder | None = None
        for name, predicates in self.predicates.items():
            self.add_module(f"{name}_predicates", predicates)

    @property
    def layers(self) -> Mapping[str, MaxentLayer]:
        """Each procedure's model. After changing one, give it to `set_layer`."""
        self._unpack()
        return self._layers

    def set_layer(self, procedure: str, layer: MaxentLayer) -> None:
        self._keep(procedure, layer)
        self._kernels = None

    @property
    def device(self) -> torch.device:
        return self.tables.kind.device

    @property
    def searches(self) -> Collection[str]:
        return self.settings.search.keys()

    @property
    def tags(self) -> Collection[str]:
        return self.grammar.tag_symbols.keys()

    @property
    def releases_gil(self) -> bool:
        """Whether the kernels take most of the time. A pretrained encoder takes more, and has threads of its own."""
        return self._uses_kernels and not (self.context and self.context.encoder.pretrained)

    @property
    def phrase_rules(self) -> PhraseRules:
        return self.grammar.phrase_rules

    def parse(
        self, sentences: Sentences, tags: GivenTags, options: Options, constraints: SentenceConstraints | None = None
    ) -> list[list[Analysis]]:
        return self.parse_flat(sentences, tags, options, constraints).analyses()

    def parse_flat(
        self, sentences: Sentences, tags: GivenTags, options: Options, constraints: SentenceConstraints | None = None
    ) -> FlatParses:
        """`parse`, with no Python object for a tag or a bracket.

        The kernels release the GIL, so as many threads as torch may use each take parts of a large batch.
        """

        def parse_part(places: list[int]) -> FlatParses:
            part = slice(places[0], places[-1] + 1)
            return self._parse_part(sentences[part], tags[part], options, constraints and constraints[part])

        threads = torch.get_num_threads()
        if not (self.releases_gil and (self.context or threads > 1)) or sum(map(len, sentences)) <= _PART:
            return self._parse_part(sentences, tags, options, constraints)
        parts = list(fill(range(len(sentences)), _PART, lambda place: len(sentences[place])))
        if threads == 1:
            return FlatParses.concatenate(list(map(parse_part, parts)))
        self._kernel_decoder()
        with ThreadPoolExecutor(threads) as pool:  # one that outlived the call would not survive a fork
            return FlatParses.concatenate(list(pool.map(parse_part, parts)))

    @torch.inference_mode()
    def tag_distributions(self, sentences: Sentences, options: Options) -> list[Tensor]:
        """The tagger alone: for each sentence, [words, tags] probabilities, summed over its K best tag sequences."""
        table, settings = self.lexicon.look_up(sentences, None), self.search_settings(options)
        if self._uses_kernels:
            found = self._kernel_decoder().parse(table, self.context, settings, settings.beam, tags_only=True)
            lists, steps = (
                Ragged.of(torch.from_numpy(each).diff()) for each in (found.parse_offsets, found.tag_offsets)
            )
            sentence, score, tag = lists.owner, torch.from_numpy(found.log_probs), torch.from_numpy(found.tags) - 1
        else:
            words = table.to(self.device)
            decode = self._torch_decoder(words, settings, settings.beam)
            sentence, score, steps, _, tag = run_tagger(Arena(self.device), self.tables, words, decode)
        lengths = [len(each) for each in sentences]
        best = score.new_zeros(len(sentences)).scatter_reduce_(0, sentence, score, "amax", include_self=False)
        starts = sentence.new_tensor([0, *accumulate(lengths)])
        mass = score.new_zeros(sum(lengths), len(self.grammar.tags))
        places = (starts[sentence[steps.owner]] + steps.position, tag.long())
        mass.index_put_(places, (score - best[sentence]).exp()[steps.owner], accumulate=True)
        return list((mass / mass.sum(1, keepdim=True)).split(lengths))

    @torch.inference_mode()
    def context_vectors(self, sentence: Sequence[str]) -> Tensor:
        """[1 + N, R, U]: `Context.forward`, in the precision in which this parser's search gets it."""
        assert self.context is not None
        table = self.lexicon.look_up([sentence], None)
        if not self._uses_kernels:
            return self.context.infer(table.to(self.device)).float()
        projected = self._kernel_decoder().context_of(self.context).project(self.context, table)
        return torch.from_numpy(projected[:, :, : self.context.settings.hidden].copy())

    def search_settings(self, options: Options) -> SearchSettings:
        preset = self.settings.search[options.search]
        return preset if options.beam is None else msgspec.structs.replace(preset, beam=options.beam)

    def batch_words(self, options: Options) -> int:
        budget = _CPU_BUDGET if self.device.type == "cpu" else _GPU_BUDGET
        if self.releases_gil:  # each thread needs many parts, or it waits too long for the last of another's
            budget *= min(torch.get_num_threads(), _MAX_BUDGETS)
        return budget // max(self.search_settings(options).beam, options.nbest, _PROJECTIONS if self.context else 1)

    def store(self) -> ModelState:
        description = {
            "system": self.settings.system,
            "data": self.data,
            "grammar": msgspec.to_builtins(self.grammar),
            "config": msgspec.to_builtins(self.settings),
        }
        layers = {name: dict(self._pack(name)) for name in PROCEDURES if name in self._layers or name in self._packed}
        more, files = self.context.store(self.settings.features.half) if self.context else ({}, {})
        return ModelState({**description, **more}, {"lexicon": self.lexicon.pack(), **layers, **files})

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> RatnaparkhiParser:
        parser = cls.open_predicates(stored)
        if parser.settings.context:
            parser.context = Context.open(parser.settings.context, parser.grammar, stored)
        parser.to(device)
        if not parser._uses_kernels:
            parser._unpack()
        return parser

    @classmethod
    def open_predicates(cls, stored: ModelState) -> RatnaparkhiParser:
        """All but the context network, on the CPU."""
        settings = validate(stored.description["config"], RatnaparkhiSettings, "config")
        grammar = msgspec.convert(stored.description["grammar"], Grammar)
        lexicon = Lexicon.unpack(settings.lexicon, stored.tensors["lexicon"], len(grammar.tags))
        parser = cls(settings, grammar, lexicon, stored.description["data"])
        for name in PROCEDURES:
            check_packed(stored.tensors[name], len(grammar.actions[name]))
            parser._packed[name] = stored.tensors[name]
        return parser

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_kernels": None}  # they point into this process's memory

    @property
    def _uses_kernels(self) -> bool:
        return self.compiled and self.device.type == "cpu"

    @torch.inference_mode()
    def _parse_part(
        self, sentences: Sentences, tags: GivenTags, options: Options, constraints: SentenceConstraints | None
    ) -> FlatParses:
        table, settings, goals = self._look_up(sentences, tags), self.search_settings(options), None
        if constraints and any(constraints):
            goals = Goals.of(constraints, list(map(len, sentences)), self.grammar).to(self.device)
        if self._uses_kernels:
            return self._kernel_decoder().parse(table, self.context, settings, options.nbest, goals)
        arena, words = Arena(self.device), table.to(self.device)
        built = run_passes(arena, self.tables, words, self._torch_decoder(words, settings, options.nbest), goals)
        return read_parses(arena, self.grammar, built)

    def _kernel_decoder(self) -> KernelDecoder:
        decoder = self._kernels = self._kernels or KernelDecoder(self.settings, self.grammar, self.tables, self._pack)
        return decoder

    def _torch_decoder(self, words: Words, settings: SearchSettings, nbest: int) -> Decoder:
        sources: list[Mapping[str, LogitsFn]] = []
        if settings.predicates or not self.context:  # in training the predicates are scored before there is a network
            sources.append({name: SparseLayer(self.predicates[name], self.layers[name]) for name in PROCEDURES})
        if self.context:
            sources.append(self.context.logits_fns(words))
        scorer = Scorer({name: [source[name] for source in sources] for name in PROCEDURES})
        run = fused_search if self.compiled and has_kernels(self.device) else search

        def decode(procedures: Sequence[Procedure], start: Beam) -> Derivations:
            # The K best of the first two passes enter the next.
            return run(procedures, start, scorer, settings, nbest if procedures[0].name == "build" else settings.beam)

        return decode

    def _unpack(self) -> None:
        for name, tensors in self._packed.items():
            if name not in self._layers:
                self._keep(name, MaxentLayer.unpack(tensors, len(self.grammar.actions[name])).to(self.device))

    def _keep(self, procedure: str, layer: MaxentLayer) -> None:
        self._layers[procedure] = layer
        self.add_module(f"{procedure}_layer", layer)

    def _pack(self, procedure: str) -> Mapping[str, Tensor]:
        return self._layers[procedure].pack() if procedure in self._layers else self._packed[procedure]

    def _look_up(self, sentences: Sentences, tags: GivenTags) -> WordTable:
        numbers = None
        if any(tags):
            given = chain.from_iterable(tags or [""] * len(words) for words, tags in zip(sentences, tags, strict=True))
            numbers = np.array([self.grammar.tag_symbols.get(tag, 0) - 1 for tag in given], np.int32)
        return self.lexicon.look_up(sentences, numbers)
