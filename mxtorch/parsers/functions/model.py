"""The trained function tagger. Axes: B brackets, E those that may have tags, T templates, A combinations of tags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np
import torch
from torch import Tensor

from mxtorch.core.flat import FlatParses, Integers
from mxtorch.core.parse import Analysis
from mxtorch.features.lexicon import Lexicon, Sentences
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.common import nest
from mxtorch.parsers.functions.attach import KEY
from mxtorch.parsers.functions.config import FunctionSettings
from mxtorch.parsers.reranker.features import FeatureExtractor
from mxtorch.parsers.reranker.forest import CandidateForest
from mxtorch.parsers.reranker.nodes import RerankerVocabulary
from mxtorch.parsers.reranker.search import NBestLists
from mxtorch.runtime.batching import fill
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import Array
from mxtorch.runtime.storage import ModelState
from mxtorch.trees.tree import ROOT, Tree

# Words × parses that are tagged at a time. On a CPU their fields should fit in the cache.
_CPU_BUDGET, _GPU_BUDGET = 25_000, 2_000_000


class TagSet(NamedTuple):
    """Which tags may go where. Labels are the vocabulary's numbers."""

    combinations: Sequence[Sequence[str]]  # [A] as they are written; the first is the empty one
    legal: Tensor  # [labels, A] bool: those seen on each label
    tagged: Tensor  # [labels, labels] bool: whether a label may have tags under a parent's

    def to(self, device: torch.device) -> TagSet:
        return TagSet(self.combinations, self.legal.to(device), self.tagged.to(device))

    def phrases(self, forest: CandidateForest) -> FeatureExtractor:
        """The E phrases that may have tags. The rest, such as most verb phrases, are never scored."""
        every = FeatureExtractor(forest, forest.phrases)
        return FeatureExtractor(forest, every.nodes[self.tagged[every(("parent", "label")), every(("label",))]])

    def gains(self, threshold: float) -> Tensor:
        """[A true, A chosen]: the right tags in a choice, less `threshold` for each of its tags.

        So the best choice by expectation holds the tags whose own probability is above the threshold, as far as they
        can go together. F1 is highest at a threshold of half that F1.

        >>> TagSet([[], ["LOC"], ["LOC", "PRD"]], torch.empty(0), torch.empty(0)).gains(0.5).tolist()
        [[0.0, -0.5, -1.0], [0.0, 0.5, 0.0], [0.0, 0.5, 1.0]]
        """
        sets = list(map(set, self.combinations))
        gains = [[len(true & chosen) - threshold * len(chosen) for chosen in sets] for true in sets]
        return torch.tensor(gains, dtype=torch.float32, device=self.legal.device)


class FunctionTagger:
    """Implements `core.functions.Tagger`."""

    def __init__(
        self,
        settings: FunctionSettings,
        vocabulary: RerankerVocabulary,
        tag_set: TagSet,
        layer: MaxentLayer,
        data: Mapping[str, Any],
    ) -> None:
        self.settings, self.vocabulary, self.tag_set, self.layer, self.data = settings, vocabulary, tag_set, layer, data
        self._templates, self._gains = settings.shared(), tag_set.gains(settings.threshold)
        # Every label that it can write, and the place among them of each pair of bare label and combination.
        pairs = tag_set.legal.nonzero().tolist()
        self._labels = ["-".join([vocabulary.names[label], *tag_set.combinations[action]]) for label, action in pairs]
        self._places = tag_set.legal.view(-1).cumsum(0).view_as(tag_set.legal) - 1

    def tag(self, sentences: Sentences, parses: FlatParses) -> tuple[list[str], Integers]:
        """New `symbols` and `labels` for the parses, with function tags. The old symbols keep their numbers."""
        budget = _CPU_BUDGET if self.vocabulary.device.type == "cpu" else _GPU_BUDGET
        sizes, found = np.diff(parses.tag_offsets[parses.parse_offsets]).tolist(), [parses.labels[:0]]
        for batch in fill((place for place, size in enumerate(sizes) if size), budget, sizes.__getitem__):
            part = parses if len(batch) == len(sizes) else parses.take(np.array(batch))
            lists, is_bracket = _as_lists(part, self.vocabulary.numbers)
            chosen = self._choose([sentences[place] for place in batch], lists)[is_bracket]
            found.append(np.where(chosen < 0, part.labels, len(parses.symbols) + chosen))
        return [*parses.symbols, *self._labels], np.concatenate(found)

    def tag_trees(self, trees: Sequence[Tree]) -> list[Tree]:
        """Trees that have words and bare labels, with function tags and under the root TOP."""
        sentences = [tree.tokens for tree in trees]
        parses = FlatParses.of([Analysis(tree.tags, tree.brackets()[tree.label == ROOT :], None)] for tree in trees)
        symbols, labels = self.tag(sentences, parses)
        found = parses._replace(symbols=symbols, labels=labels).analyses()
        return [
            Tree.from_brackets(tokens, each.tags, [(ROOT, 0, len(tokens)), *each.brackets])
            for tokens, (each,) in zip(sentences, found, strict=True)
        ]

    @torch.inference_mode()
    def _choose(self, sentences: Sentences, lists: NBestLists) -> Integers:
        """[B]: each bracket's place among `_labels`, or -1 if it gets no tag."""
        forest = CandidateForest(lists.to(self.vocabulary.device), sentences, self.vocabulary)
        phrases = self.tag_set.phrases(forest)
        chosen = forest.number.new_full((len(lists.brackets),), -1)
        if len(phrases.nodes):
            labels = phrases(("label",))
            illegal = ~self.tag_set.legal.index_select(0, labels)
            logits = self.layer(self.layer.index(phrases.keys(self._templates))).masked_fill_(illegal, -torch.inf)
            # The clamp keeps denormal numbers, which CPUs take slowly, out of the product.
            gains = logits.log_softmax(1).clamp_min_(-30).exp_() @ self._gains
            actions = gains.masked_fill_(illegal, -torch.inf).argmax(1)
            chosen[phrases(("bracket",))] = torch.where(actions > 0, self._places[labels, actions], -1)
        return chosen.int().cpu().numpy()

    def store(self) -> ModelState:
        description = {
            "data": self.data,
            "config": msgspec.to_builtins(self.settings),
            "symbols": self.vocabulary.symbols,
            "heads": self.vocabulary.heads,
            "combinations": self.tag_set.combinations,
        }
        tensors = {
            "lexicon": self.vocabulary.lexicon.pack(),
            "weights": self.layer.pack(),
            "tags": {"legal": self.tag_set.legal, "tagged": self.tag_set.tagged},
        }
        on_host = {name: {key: tensor.cpu() for key, tensor in file.items()} for name, file in tensors.items()}
        return ModelState(description, on_host)

    def added_to(self, stored: ModelState) -> ModelState:
        return nest(stored, KEY, self.store())

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> FunctionTagger:
        """The inverse of `store`."""
        description, tensors = stored
        settings = validate(description["config"], FunctionSettings, "config")
        symbols = msgspec.convert(description["symbols"], list[str])
        combinations = msgspec.convert(description["combinations"], list[list[str]])
        legal, tagged, labels = tensors["tags"]["legal"], tensors["tags"]["tagged"], 1 + len(symbols)
        if (legal.shape, tagged.shape) != ((labels, len(combinations)), (labels, labels)):
            raise ValueError("its function tags and labels differ in number")
        lexicon = Lexicon.unpack(settings.words.lexicon(), tensors["lexicon"], 1)
        heads = msgspec.convert(description["heads"], dict[str, str])
        vocabulary = RerankerVocabulary(settings, symbols, heads, lexicon, device)
        layer = MaxentLayer.unpack(tensors["weights"], len(combinations)).to(device)
        return cls(settings, vocabulary, TagSet(combinations, legal, tagged).to(device), layer, description["data"])


def _as_lists(parses: FlatParses, numbers: Mapping[str, int]) -> tuple[NBestLists, Array]:
    """The parses with roots and in the tagger's numbers; and which of their brackets are then no roots."""
    own = np.fromiter(map(numbers.get, parses.symbols, repeat(0)), np.int32)
    lengths, phrases = (
        np.diff(parses.tag_offsets).astype(np.int64),
        1 + np.diff(parses.bracket_offsets).astype(np.int64),
    )
    is_bracket = np.ones(phrases.sum(), bool)
    is_bracket[phrases.cumsum() - phrases] = False
    brackets = np.zeros((3, len(is_bracket)), np.int32)
    brackets[0, ~is_bracket], brackets[2, ~is_bracket] = numbers[ROOT], lengths
    for row, values in zip(brackets, (own[parses.labels], parses.starts, parses.ends), strict=True):
        row[is_bracket] = values
    words, sizes = lengths[parses.parse_offsets[:-1]], np.diff(parses.parse_offsets).astype(np.int64)
    columns = words, sizes, np.zeros(len(phrases), np.float32), phrases, own[parses.tags], brackets.T
    return NBestLists(*map(torch.from_numpy, columns)), is_bracket
