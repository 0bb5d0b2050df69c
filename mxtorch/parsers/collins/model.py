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
from mxtorch.parsers.collins.config import CollinsSettings
from mxtorch.parsers.collins.estimates import CountTable
from mxtorch.parsers.collins.postprocessing import InnerBrackets, Tags, attach_end_punctuation
from mxtorch.parsers.collins.scores import ChartTables, CollinsGrammar, new_caches
from mxtorch.parsers.collins.search import ChartParse, search
from mxtorch.parsers.collins.tagger import LatticeBuilder, tag
from mxtorch.parsers.common import nest, nested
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
        grammar: CollinsGrammar,
        tables: Mapping[str, CountTable],
        inner: InnerBrackets,
        data: Mapping[str, Any],
    ) -> None:
        self.settings, self.tagger, self.grammar, self.inner, self.data = settings, tagger, grammar, inner, data
        self.lattice_builder = LatticeBuilder(settings, tagger.grammar.tags, HeadRules(grammar.head_rules))
        self.tables = ChartTables(
            **tables,
            relation_parents=grammar.relation_parents(),
            unary_parents=grammar.unary_parents(),
            labels=len(grammar.labels),
            noun_phrase=grammar.numbers[settings.kinds.noun_phrase],
            root=grammar.root,
            questions=distance.questions(settings.model.distance),
            comma_rule=settings.model.comma_rule,
            caches=new_caches(),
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
        tables, restore = self.tables._replace(caches=new_caches()), cache(self.inner.restore)
        analyses = []
        for tokens, distributions in zip(sentences, tag(self.tagger, sentences, tags), strict=True):
            lattice = self.lattice_builder.from_distributions(self.tagger.lexicon.normalise(tokens), distributions)
            analyses.append([self._analysis(search(tables, lattice, settings), distributions.argmax(1), restore)])
        return analyses

    def _analysis(self, parse: ChartParse, best_tags: Array, restore: Callable[[Tags], list[Bracket]]) -> Analysis:
        """Put back what the chart has left out: the punctuation, and the brackets inside base NPs."""
        labels, words = self.grammar.labels, np.flatnonzero(self.lattice_builder.is_word[best_tags]).tolist()
        best_tags[words] = parse.tags
        tags = [labels[number] for number in best_tags.tolist()]
        brackets: list[Bracket] = []
        for phrase in parse.phrases:
            start, end = words[phrase.start], words[phrase.end - 1] + 1
            if phrase.label != self.grammar.root:
                brackets.append((labels[phrase.label], start, end))
            if phrase.is_base_np:
                brackets += [(label, start + i, start + j) for label, i, j in restore(tuple(tags[start:end]))]
        brackets = attach_end_punctuation(brackets, words, len(tags), self.grammar.punctuated)
        return Analysis(tags, brackets, parse.score, fallback=parse.score is None)

    def store(self) -> ModelState:
        description = {
            "system": self.settings.system,
            "data": self.data,
            "config": msgspec.to_builtins(self.settings),
            "grammar": msgspec.to_builtins(self.grammar),
            "inner": self.inner.chains,
        }
        tables = {name: getattr(self.tables, name).pack() for name in _TABLES} | {"inner": self.inner.counts.pack()}
        return nest(ModelState(description, tables), "tagger", self.tagger.store())

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> CollinsParser:
        """The inverse of `store`."""
        description, tagger = stored.description, RatnaparkhiParser.open(nested(stored, "tagger"), device)
        settings = validate(description["config"], CollinsSettings, "config")
        grammar = msgspec.convert(description["grammar"], CollinsGrammar)
        if grammar.labels[: len(tagger.tags)] != tagger.grammar.tags:
            raise ValueError("its labels do not match its tagger")
        tables = {name: CountTable.unpack(stored.tensors[name]) for name in _TABLES}
        inner = InnerBrackets(
            msgspec.convert(description["inner"], list[Chain]), CountTable.unpack(stored.tensors["inner"])
        )
        return cls(settings, tagger, grammar, tables, inner, description["data"])
