"""The trained reranker: a base parser, and one weight for each feature of a whole tree."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import torch
from torch import Tensor

from mxtorch.core.constraints import PhraseRules, SentenceConstraints, constrainable
from mxtorch.core.flat import FlatParses, ranges
from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options, System
from mxtorch.features.lexicon import Lexicon, Sentences
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.common import nest, nested
from mxtorch.parsers.reranker.config import RerankerSettings
from mxtorch.parsers.reranker.features import extract
from mxtorch.parsers.reranker.forest import CandidateForest
from mxtorch.parsers.reranker.nodes import RerankerVocabulary
from mxtorch.parsers.reranker.search import NBestLists, log_softmax, open_base, sums
from mxtorch.runtime.batching import fill
from mxtorch.runtime.config import validate
from mxtorch.runtime.ragged import Ragged
from mxtorch.runtime.storage import ModelState

GivenTags = Sequence[Sequence[str] | None]

# Words × candidates that are scored at a time. On a CPU their fields should fit in the cache.
_CPU_BUDGET, _GPU_BUDGET = 100_000, 2_000_000


@dataclass(eq=False)
class Reranker:
    """Implements `core.system.System`. A tree's score is (1 + `base_weight`) · log q + Σ λ f."""

    settings: RerankerSettings
    base: System
    vocabulary: RerankerVocabulary
    layer: MaxentLayer  # of one action
    base_weight: float
    features: Sequence[str]  # the heaviest, each with its weight, for people to read
    data: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._families = self.settings.families()

    @property
    def searches(self) -> Collection[str]:
        return self.settings.search.keys()

    @property
    def tags(self) -> Collection[str]:
        return self.base.tags

    @property
    def phrase_rules(self) -> PhraseRules | None:
        return getattr(self.base, "phrase_rules", None)

    def batch_words(self, options: Options) -> int:
        return self.base.batch_words(self._base_options(options))

    def parse(
        self, sentences: Sentences, tags: GivenTags, options: Options, constraints: SentenceConstraints | None = None
    ) -> list[list[Analysis]]:
        return self.parse_flat(sentences, tags, options, constraints).analyses()

    def parse_flat(
        self, sentences: Sentences, tags: GivenTags, options: Options, constraints: SentenceConstraints | None = None
    ) -> FlatParses:
        """The preset alone says how long the lists are, so `nbest` cannot change which parse is first."""
        base: Any = constrainable(self.base) if constraints else self.base
        arguments = (sentences, tags, self._base_options(options), *([constraints] if constraints else []))
        found = base.parse_flat(*arguments) if hasattr(base, "parse_flat") else FlatParses.of(base.parse(*arguments))
        return self._rerank(sentences, found, options.nbest)

    def rerank(self, sentences: Sentences, found: Sequence[Sequence[Analysis]]) -> list[list[Analysis]]:
        """Each list, best first, with this model's log-probabilities. A tie keeps the base's order."""
        return self._rerank(sentences, FlatParses.of(found), max(map(len, found), default=1)).analyses()

    def scores(self, forest: CandidateForest) -> Tensor:
        """[C]: one embedding bag scores the parts of all candidates, and each candidate is the sum of its parts."""
        keys, sizes, _, part, candidate = extract(forest, self._families, self.settings.features.binary)
        of_parts = self.layer(self.layer.index(keys), sizes.cumsum(0) - sizes)[:, 0]
        log_prob = forest.lists.log_prob
        return (1 + self.base_weight) * log_prob + sums(of_parts.index_select(0, part), candidate, len(log_prob))

    def store(self) -> ModelState:
        config = msgspec.to_builtins(self.settings)
        del config["lists"]["cache"]  # a path that means nothing on another machine
        description = {
            "system": self.settings.system,
            "data": self.data,
            "config": config,
            "symbols": self.vocabulary.symbols,
            "heads": self.vocabulary.heads,
            "base_weight": self.base_weight,
            "features": self.features,
        }
        tensors = {"lexicon": self.vocabulary.lexicon.pack(), "weights": self.layer.pack()}
        return nest(ModelState(description, tensors), "base", self.base.store())

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> Reranker:
        """The inverse of `store`."""
        description, tensors = stored
        settings = validate(description["config"], RerankerSettings, "config")
        symbols = msgspec.convert(description["symbols"], list[str])
        lexicon = Lexicon.unpack(settings.words.lexicon(), tensors["lexicon"], 1 + len(symbols))
        vocabulary = RerankerVocabulary(
            settings, symbols, msgspec.convert(description["heads"], dict[str, str]), lexicon, device
        )
        layer = MaxentLayer.unpack(tensors["weights"], 1).to(device)
        if not math.isfinite(base_weight := description["base_weight"]):
            raise ValueError("the weight of the base is out of range")
        base = open_base(nested(stored, "base"), device)
        return cls(settings, base, vocabulary, layer, base_weight, description["features"], description["data"])

    @torch.inference_mode()
    def _rerank(self, sentences: Sentences, found: FlatParses, nbest: int) -> FlatParses:
        device, sizes, log_probs = self.vocabulary.device, np.diff(found.parse_offsets), [np.empty(0)]
        budget, costs = _CPU_BUDGET if device.type == "cpu" else _GPU_BUDGET, sizes.tolist()
        for batch in fill(range(len(sentences)), budget, lambda place: len(sentences[place]) * costs[place]):
            lists = NBestLists.of_flat(found, slice(batch[0], batch[-1] + 1), self.vocabulary.numbers)
            forest = CandidateForest(lists.to(device), [sentences[place] for place in batch], self.vocabulary)
            # On the host, since not every device has float64.
            log_probs.append(log_softmax(self.scores(forest).cpu().double(), Ragged.of(lists.sizes)).numpy())
        log_prob = np.concatenate(log_probs)
        order = np.lexsort((-log_prob, np.repeat(np.arange(len(sizes)), sizes)))
        offsets, kept = ranges(found.parse_offsets[:-1], np.minimum(sizes, nbest))
        return found._replace(log_probs=np.where(found.is_fallback(), np.nan, log_prob))._select(offsets, order[kept])

    def _base_options(self, options: Options) -> Options:
        return self.settings.search[options.search].options(options.beam)
