"""A sentence as arrays, in the one form that both counting and the chart read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mxtorch.parsers.collins.config import CollinsSettings, ModelSettings
from mxtorch.parsers.collins.counts import symbol
from mxtorch.parsers.collins.tagger import Distributions
from mxtorch.runtime.jit import Array
from mxtorch.trees.heads import HeadRules

READING = np.dtype(
    [
        ("word", np.int64),  # a `symbol`
        ("tag", np.int64),
        ("log_prob", np.float64),  # of the tag
        ("commas", np.int32),  # between this word and the one before
        ("rank", np.int32),  # as the head of a base NP: the lower wins
        ("rightmost", np.bool_),  # whether it wins against an earlier word of its rank
        ("verb", np.bool_),
        ("pause", np.bool_),  # whether the comma rule lets a constituent with a comma in it end with this word
    ],
    align=True,
)
"""A word with one of the tags that it may have."""

WORD_0, TAG_0 = -1, -2
"""What the head of the sentence modifies. They differ, or the levels of an estimate would share their counts."""

INSIDE, WHOLE, WHOLE_STOPPED = range(3)
"""The places of a constituent: over a part of the sentence, over all of it, and over all but its final punctuation."""

MAX_READINGS = 3
LEAST_ODDS = 0.01
"""A word keeps at most so many tags, and none that is less likely than this against its best."""


class Lattice(NamedTuple):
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

    def tagged(self, tokens: Sequence[str], tags: Array) -> Lattice:
        """One reading for each word. `tags` holds the number of each token's."""
        words = np.flatnonzero(self.is_word[tags])
        return self._lattice(tokens, tags, words, tags[words])

    def guessed(self, tokens: Sequence[str], distributions: Distributions) -> Lattice:
        """The best tags say which tokens are words. In model (4), a word has its other likely tags too."""
        best = distributions.argmax(1)
        if not self._model.tag_distributions:
            return self.tagged(tokens, best)
        words = np.flatnonzero(self.is_word[best])
        probabilities = distributions[words] * self.is_word
        tags = np.argsort(-probabilities, kind="stable")[:, :MAX_READINGS]
        probabilities = np.take_along_axis(probabilities, tags, 1)
        likely = probabilities >= LEAST_ODDS * probabilities[:, :1]
        lattice = self._lattice(tokens, best, words.repeat(likely.sum(1)), tags[likely])
        lattice.readings["log_prob"] = np.log(probabilities[likely])
        return lattice

    def _lattice(self, tokens: Sequence[str], best: Array, places: Array, tags: Array) -> Lattice:
        """Reading r is of the token `places[r]`, with `tags[r]`."""
        words, starts, word_of = np.unique(places, return_index=True, return_inverse=True)
        so_far, closing = self._is_comma[best].cumsum()[words], self._is_closing[best[words]]
        commas = np.diff(so_far, prepend=so_far[:1])
        readings = self._of_tag[tags]
        readings["commas"] = commas[word_of]
        readings["pause"] = np.append(closing[:-1] | closing[1:] | (commas[1:] > 0), True)[word_of]
        pairs = zip(places.tolist(), tags.tolist(), strict=True)
        readings["word"] = [word_symbol(tokens[place], self._tags[tag], self._model) for place, tag in pairs]
        return Lattice(readings, np.append(starts, len(places)), WHOLE if self.is_word[best[-1]] else WHOLE_STOPPED)


def word_symbol(word: str, tag: str, model: ModelSettings) -> int:
    """What the estimates know a word by: ⟨w, t⟩; or w alone, which is equation 21; or in the ablation t alone."""
    if not model.words:
        return symbol(f" {tag}")
    return symbol(word if model.ignore_tags else f"{word} {tag}")
