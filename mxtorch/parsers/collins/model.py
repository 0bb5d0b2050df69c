"""The trained parser: a tagger and four tables of counts, joined to the chart."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import Any

import msgspec
import numpy as np
import torch

from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options
from mxtorch.errors import MxtorchError
from mxtorch.parsers.collins import distance
from mxtorch.parsers.collins.chart.readout import Found
from mxtorch.parsers.collins.chart.scores import Model, new_memos
from mxtorch.parsers.collins.chart.search import search
from mxtorch.parsers.collins.config import CollinsSettings
from mxtorch.parsers.collins.counts import Counts
from mxtorch.parsers.collins.grammar import Grammar
from mxtorch.parsers.collins.inner import InnerBrackets, Tags
from mxtorch.parsers.collins.punctuation import take_in_ends
from mxtorch.parsers.collins.tagger import open_tagger, store_tagger, tag
from mxtorch.parsers.collins.words import LatticeBuilder
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.span.scorer import Chain
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import Array
from mxtorch.runtime.storage import ModelState
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.tree import Bracket

_TABLES = ("dependencies", "gaps", "unaries")


class CollinsParser:
    """Implements `core.system.System`. Only the tagger runs on the device; the chart is filled on the CPU."""

    def __init__(
        self,
        settings: CollinsSettings,
        tagger: RatnaparkhiParser,
        grammar: Grammar,
        tables: Mapping[str, Counts],
        inner: InnerBrackets,
        data: Mapping[str, Any],
    ) -> None:
        self.settings, self.tagger, self.grammar, self.inner, self.data = settings, tagger, grammar, inner, data
        self.reader = LatticeBuilder(settings, tagger.grammar.tags, HeadRules(grammar.head_rules))
        self.model = Model(
            **tables,
            relation_parents=grammar.relation_parents(),
            unary_parents=grammar.unary_parents(),
            labels=len(grammar.labels),
            noun_phrase=grammar.numbers[settings.kinds.noun_phrase],
            root=grammar.root,
            questions=distance.questions(settings.model.distance),
            comma_rule=settings.model.comma_rule,
            memos=new_memos(),
        )

    @property
    def searches(self) -> Collection[str]:
        return self.settings.search.keys()

    @property
    def tags(self) -> Collection[str]:
        return self.tagger.tags

    def batch_words(self, options: Options) -> int:
        if options.nbest > 1:
            raise MxtorchError("a collins model's chart keeps only the best parse, and takes no nbest; leave it out")
        return self.tagger.batch_words(Options())

    def parse(
        self, sentences: Sequence[Sequence[str]], tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        settings = self.settings.search[options.search]
        if options.beam is not None:
            settings = msgspec.structs.replace(settings, beam=options.beam)
        # Each call has caches of its own, since several threads may parse at once.
        model, restore = self.model._replace(memos=new_memos()), cache(self.inner.restore)
        analyses = []
        for tokens, distributions in zip(sentences, tag(self.tagger, sentences, tags), strict=True):
            lattice = self.reader.guessed(self.tagger.lexicon.normalise(tokens), distributions)
            analyses.append([self._analysis(search(model, lattice, settings), distributions.argmax(1), restore)])
        return analyses

    def _analysis(self, found: Found, best_tags: Array, restore: Callable[[Tags], list[Bracket]]) -> Analysis:
        """Put back what the chart has left out: the punctuation, and the brackets inside base NPs."""
        labels, words = self.grammar.labels, np.flatnonzero(self.reader.is_word[best_tags]).tolist()
        best_tags[words] = found.tags
        tags = [labels[number] for number in best_tags.tolist()]
        brackets: list[Bracket] = []
        for phrase in found.phrases:
            start, end = words[phrase.start], words[phrase.end - 1] + 1
            if phrase.label != self.grammar.root:
                brackets.append((labels[phrase.label], start, end))
            if phrase.is_base_np:
                brackets += [(label, start + i, start + j) for label, i, j in restore(tuple(tags[start:end]))]
        brackets = take_in_ends(brackets, words, len(tags), self.grammar.punctuated)
        return Analysis(tags, brackets, found.score, fallback=found.score is None)

    def store(self) -> ModelState:
        description = {
            "system": self.settings.system,
            "data": self.data,
            "config": msgspec.to_builtins(self.settings),
            "grammar": msgspec.to_builtins(self.grammar),
            "inner": self.inner.chains,
        }
        tables = {name: getattr(self.model, name).pack() for name in _TABLES} | {"inner": self.inner.counts.pack()}
        tagger = store_tagger(self.tagger)
        return ModelState({**description, **tagger.description}, {**tables, **tagger.tensors})

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> CollinsParser:
        description, tagger = stored.description, open_tagger(stored, device)
        settings = validate(description["config"], CollinsSettings, "config")
        grammar = msgspec.convert(description["grammar"], Grammar)
        if grammar.labels[: len(tagger.tags)] != tagger.grammar.tags:
            raise ValueError("its labels do not fit its tagger")
        tables = {name: Counts.unpack(stored.tensors[name]) for name in _TABLES}
        inner = InnerBrackets(
            msgspec.convert(description["inner"], list[Chain]), Counts.unpack(stored.tensors["inner"])
        )
        return cls(settings, tagger, grammar, tables, inner, description["data"])
