"""The trained parser: a lexicon, a grammar and four maximum entropy models, joined to the search."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np
import torch
from torch import Tensor, nn

from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options
from mxtorch.features.lexicon import Lexicon, Sentences, Words
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi import kernels
from mxtorch.parsers.ratnaparkhi.config import RatnaparkhiSettings, SearchSettings
from mxtorch.parsers.ratnaparkhi.context.network import Context
from mxtorch.parsers.ratnaparkhi.features import LogitsFn, Predicates, Scorer, SparseLayer
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar, Tables
from mxtorch.parsers.ratnaparkhi.passes import Decoder, read_analyses, run_passes, run_tagger
from mxtorch.parsers.ratnaparkhi.search import Beam, Derivations, Select, search, select
from mxtorch.parsers.ratnaparkhi.state import Arena
from mxtorch.parsers.ratnaparkhi.templates import STATES
from mxtorch.parsers.ratnaparkhi.transitions import Procedure
from mxtorch.runtime.config import validate
from mxtorch.runtime.storage import ModelState

# Words × K in a batch. A CPU wants a step's tensors in its cache, and a GPU wants them as large as can be.
_CPU_BUDGET, _GPU_BUDGET = 100_000, 4_000_000
_PROJECTIONS = 4  # a word's context vectors take the room of so many hypotheses


class RatnaparkhiParser(nn.Module):
    """Implements `core.system.System`."""

    def __init__(
        self, settings: RatnaparkhiSettings, grammar: Grammar, lexicon: Lexicon, data: Mapping[str, Any]
    ) -> None:
        super().__init__()
        self.settings, self.grammar, self.lexicon, self.data = settings, grammar, lexicon, data
        self.tables = Tables(grammar, settings.kinds, settings.run)
        self.predicates = {name: Predicates(list(STATES[name]), settings.templates_of(name)) for name in PROCEDURES}
        self.layers: dict[str, MaxentLayer] = {}
        self.context: Context | None = None
        self.compiled = kernels.wanted()
        self._fused: dict[str, LogitsFn] = {}  # copies of the layers, made at the first parse on the CPU
        for name, predicates in self.predicates.items():
            self.add_module(f"{name}_predicates", predicates)

    def set_layer(self, procedure: str, layer: MaxentLayer) -> None:
        self.layers[procedure], self._fused = layer, {}
        self.add_module(f"{procedure}_layer", layer)

    @property
    def device(self) -> torch.device:
        return self.tables.kind.device

    @property
    def searches(self) -> Collection[str]:
        return self.settings.search.keys()

    @property
    def tags(self) -> Collection[str]:
        return self.grammar.tag_symbols.keys()

    @torch.inference_mode()
    def parse(
        self, sentences: Sentences, tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        arena, words = Arena(self.device), self._encode(sentences, tags)
        built = run_passes(arena, self.tables, words, self._decoder(words, options))
        return read_analyses(arena, self.grammar, built)

    @torch.inference_mode()
    def tag_distributions(self, sentences: Sentences, options: Options) -> list[Tensor]:
        """The tagger alone: for each sentence, [words, tags] probabilities, summed over its K best tag sequences."""
        words = self._encode(sentences, [None] * len(sentences))
        tagged = run_tagger(Arena(self.device), words, self._decoder(words, options))
        best = tagged.score.new_zeros(len(sentences))
        best.scatter_reduce_(0, tagged.sentence, tagged.score, "amax", include_self=False)
        starts, sequence = words.lengths.cumsum(0) - words.lengths, tagged.steps.owner
        mass = best.new_zeros(len(words.tokens.word), len(self.grammar.tags))
        places = (starts[tagged.sentence[sequence]] + tagged.steps.position, tagged.action.long())
        mass.index_put_(places, (tagged.score - best[tagged.sentence]).exp()[sequence], accumulate=True)
        return list((mass / mass.sum(1, keepdim=True)).split([len(sentence) for sentence in sentences]))

    def search_settings(self, options: Options) -> SearchSettings:
        preset = self.settings.search[options.search]
        return preset if options.beam is None else msgspec.structs.replace(preset, beam=options.beam)

    def batch_words(self, options: Options) -> int:
        budget = _CPU_BUDGET if self.device.type == "cpu" else _GPU_BUDGET
        return budget // max(self.search_settings(options).beam, options.nbest, _PROJECTIONS if self.context else 1)

    def store(self) -> ModelState:
        description = {
            "system": self.settings.system,
            "data": self.data,
            "grammar": msgspec.to_builtins(self.grammar),
            "config": msgspec.to_builtins(self.settings),
        }
        layers = {name: layer.pack() for name, layer in self.layers.items()}
        more, files = self.context.store(self.settings.features.half) if self.context else ({}, {})
        return ModelState({**description, **more}, {"lexicon": self.lexicon.pack(), **layers, **files})

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> RatnaparkhiParser:
        parser = cls.open_predicates(stored)
        if parser.settings.context:
            parser.context = Context.open(parser.settings.context, parser.grammar, stored)
        return parser.to(device)

    @classmethod
    def open_predicates(cls, stored: ModelState) -> RatnaparkhiParser:
        """All but the context network, on the CPU."""
        settings = validate(stored.description["config"], RatnaparkhiSettings, "config")
        grammar = msgspec.convert(stored.description["grammar"], Grammar)
        lexicon = Lexicon.unpack(settings.lexicon, stored.tensors["lexicon"], len(grammar.tags))
        parser = cls(settings, grammar, lexicon, stored.description["data"])
        for name in PROCEDURES:
            parser.set_layer(name, MaxentLayer.unpack(stored.tensors[name], len(grammar.actions[name])))
        return parser

    def _decoder(self, words: Words, options: Options) -> Decoder:
        settings = self.search_settings(options)
        # In training the predicates are scored before there is a network.
        sources, choose = self._step_functions(words, sparse=settings.predicates or not self.context)
        scorer = Scorer({name: [source[name] for source in sources] for name in PROCEDURES})

        def decode(procedures: Sequence[Procedure], start: Beam) -> Derivations:
            # The K best of the first two passes enter the next.
            nbest = options.nbest if procedures[0].name == "build" else settings.beam
            return search(procedures, start, scorer, choose, settings, nbest)

        return decode

    def _step_functions(self, words: Words, sparse: bool) -> tuple[list[Mapping[str, LogitsFn]], Select]:
        """The logits of the predicates, if `sparse`, and of any network; and `select`. A CPU gets them compiled."""
        parts = {name: (self.predicates[name], self.layers[name]) for name in PROCEDURES}
        sources: list[Mapping[str, LogitsFn]] = []
        if not self.compiled or self.device.type != "cpu":
            if sparse:
                sources.append({name: SparseLayer(*each) for name, each in parts.items()})
            if self.context:
                sources.append(self.context.evidence(words))
            return sources, select
        from mxtorch.parsers.ratnaparkhi.kernels import context, scoring, selection

        if sparse:
            self._fused = self._fused or {name: scoring.FusedLayer(*each) for name, each in parts.items()}
            sources.append(self._fused)
        if self.context:
            sources.append(context.evidence(self.context, words))
        return sources, selection.select

    def _encode(self, sentences: Sentences, tags: Sequence[Sequence[str] | None]) -> Words:
        numbers = None
        if any(tags):
            given = chain.from_iterable(tags or [""] * len(words) for words, tags in zip(sentences, tags, strict=True))
            numbers = np.array([self.grammar.tag_symbols.get(tag, 0) - 1 for tag in given], np.int32)
        return self.lexicon.encode(sentences, numbers, self.device)
