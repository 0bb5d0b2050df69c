"""From tokens to a lattice of words and tags, the form in which both training and the chart read a sentence.

The tagger is a Ratnaparkhi parser that was trained on flat trees, so that it has learnt only TAG.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mxtorch.core.system import Options, TrainJob
from mxtorch.errors import MxtorchError
from mxtorch.parsers.collins.config import CollinsModelSettings, CollinsSettings, TaggerSettings
from mxtorch.parsers.collins.estimates import symbol
from mxtorch.parsers.ratnaparkhi import train as ratnaparkhi
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.runtime.config import Table, read_config
from mxtorch.runtime.jit import Array
from mxtorch.trees.heads import HeadRules
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import ROOT, Tree

Distributions = NDArray[np.float32]
"""[tokens, tags]: P(t | S) for each token of a sentence."""

_TAG_ONLY = {"heads": "english", **{f"templates.{unused}": ["bias"] for unused in ("chunk", "build", "check")}}
_SEARCH = {"default": {"beam": 20}}


def tagger_config(settings: TaggerSettings) -> Table:
    """The config that `settings` name, cut down to TAG, and checked."""
    config = read_config(settings.config, settings.overrides)
    if config.get("system", "ratnaparkhi") != "ratnaparkhi" or "context" in config:
        raise MxtorchError(
            f"tagger.config: {settings.config} is not a maximum entropy parser without a context network; try paper"
        )
    config = read_config(config, _TAG_ONLY) | {"search": _SEARCH}
    ratnaparkhi.check_config(config, f"the tagger's config {settings.config}")
    return config


def train_tagger(settings: TaggerSettings, job: TrainJob) -> RatnaparkhiParser:
    """Train on flat trees. This takes most of the training time, so only this step is checkpointed and distributed."""
    flat = PackedTrees(Tree(ROOT, [node for node in tree.subtrees() if node.is_leaf]) for tree in job.trees)
    return ratnaparkhi.train(job._replace(config=tagger_config(settings), trees=flat, dev=()))


def tag(
    tagger: RatnaparkhiParser, sentences: Sequence[Sequence[str]], given: Sequence[Sequence[str] | None]
) -> list[Distributions]:
    """Each sentence's distributions. A given tag is certain."""
    untagged = [tokens for tokens, tags in zip(sentences, given, strict=True) if not tags]
    found = iter(tagger.tag_distributions(untagged, Options()) if untagged else ())
    names = np.array(tagger.grammar.tags)
    return [
        np.equal.outer(np.array(tags), names).astype(np.float32) if tags else next(found).cpu().numpy()
        for tags in given
    ]


READING = np.dtype(
    [
        ("word", np.int64),  # a `symbol`
        ("tag", np.int64),
        ("log_prob", np.float64),  # of the tag
        ("commas", np.int32),  # between this word and the one before
        ("rank", np.int32),  # as the head of a base NP: the lower wins
        ("rightmost", np.bool_),  # whether it wins against an earlier word of its rank
        ("verb", np.bool_),
        ("ends_at_comma", np.bool_),  # by the comma rule, a constituent that holds a comma may end at this word
    ],
    align=True,
)
"""A word with one of the tags that it may have."""

WORD_0, TAG_0 = -1, -2
"""What the head of the sentence modifies. They differ, or the levels of an estimate would share their counts."""

INSIDE, WHOLE, WHOLE_BUT_PUNCTUATION = range(3)
"""The places of a constituent: over a part of the sentence, over all of it, and over all but its final punctuation."""

MAX_READINGS = 3
MIN_ODDS = 0.01
"""A word keeps at most `MAX_READINGS` tags, and none whose probability is less than this fraction of its best tag's."""


class TagLattice(NamedTuple):
    """The words of a sentence, each with its readings."""

    readings: Array
    starts: Array  # [words + 1] where each word's readings begin
    place: int  # of a constituent over all these words

    @property
    def words(self) -> int:
        return len(self.starts) - 1


class LatticeBuilder:
    """Turns tokens and tags into readings."""

    def __init__(self, settings: CollinsSettings, tags: Sequence[str], heads: HeadRules) -> None:
        kinds, self._model, self._tags = settings.kinds, settings.model, tags
        self.is_word = np.array([kinds.is_word(tag) for tag in tags])
        self._is_comma = np.array([tag in kinds.commas for tag in tags])
        self._is_closing = np.array([tag in kinds.closing for tag in tags])
        self._of_tag = np.array(
            [(0, n, 0, 0, *heads.rank(kinds.noun_phrase, tag), tag in kinds.verbs, 0) for n, tag in enumerate(tags)],
            READING,
        )

    def from_tags(self, tokens: Sequence[str], tags: Array) -> TagLattice:
        """One reading for each word. `tags` holds the number of each token's."""
        words = np.flatnonzero(self.is_word[tags])
        return self._lattice(tokens, tags, words, tags[words])

    def from_distributions(self, tokens: Sequence[str], distributions: Distributions) -> TagLattice:
        """The best tags say which tokens are words. In model (4), a word has its other likely tags too."""
        best = distributions.argmax(1)
        if not self._model.tag_distributions:
            return self.from_tags(tokens, best)
        words = np.flatnonzero(self.is_word[best])
        probabilities = distributions[words] * self.is_word
        tags = np.argsort(-probabilities, kind="stable")[:, :MAX_READINGS]
        probabilities = np.take_along_axis(probabilities, tags, 1)
        likely = probabilities >= MIN_ODDS * probabilities[:, :1]
        lattice = self._lattice(tokens, best, words.repeat(likely.sum(1)), tags[likely])
        lattice.readings["log_prob"] = np.log(probabilities[likely])
        return lattice

    def _lattice(self, tokens: Sequence[str], best: Array, places: Array, tags: Array) -> TagLattice:
        """Reading r is of the token `places[r]`, with `tags[r]`."""
        words, starts, word_of = np.unique(places, return_index=True, return_inverse=True)
        so_far, closing = self._is_comma[best].cumsum()[words], self._is_closing[best[words]]
        commas = np.diff(so_far, prepend=so_far[:1])
        readings = self._of_tag[tags]
        readings["commas"] = commas[word_of]
        readings["ends_at_comma"] = np.append(closing[:-1] | closing[1:] | (commas[1:] > 0), True)[word_of]
        pairs = zip(places.tolist(), tags.tolist(), strict=True)
        readings["word"] = [word_symbol(tokens[place], self._tags[tag], self._model) for place, tag in pairs]
        return TagLattice(
            readings, np.append(starts, len(places)), WHOLE if self.is_word[best[-1]] else WHOLE_BUT_PUNCTUATION
        )


def word_symbol(word: str, tag: str, model: CollinsModelSettings) -> int:
    """A word as the estimates see it: ⟨w, t⟩; or w alone, as in equation 21; or, in the ablation, t alone."""
    if not model.words:
        return symbol(f" {tag}")
    return symbol(word if model.ignore_tags else f"{word} {tag}")
