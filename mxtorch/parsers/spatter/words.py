"""The first step of a parse: words become nodes, and the tag dictionary says which tags each may take (8.1).

The thesis has one unknown word, which is too few for open text. Here a word's suffix and shape also predict its tag.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mxtorch.features.lexicon import Lexicon, Sentences, spelling
from mxtorch.parsers.spatter.nodes import MAX_COUNT, NODE
from mxtorch.runtime.jit import Array

PatternsFn = Callable[[str], list[str]]
"""Gives the spelling patterns of a word, the most specific first."""

_MIN_WORDS = 8  # that must share a pattern
_MAX_PATTERNS = 400  # in a vocabulary


def suffixes(word: str) -> list[str]:
    """The word's last four, three, two and one letters, short of the whole word.

    >>> suffixes("Binding"), suffixes("is")
    (['ding', 'ing', 'ng', 'g'], ['s'])
    """
    return [word[-size:].lower() for size in (4, 3, 2, 1) if size < len(word)]


def shapes(word: str) -> list[str]:
    """The word's shape, and two coarser forms of it.

    >>> shapes("Bmp-247")
    ['Xxx-dd', 'X*d', '*d']
    """
    shape = str(spelling(word)[2])
    return [shape, f"{shape[0]}*{shape[-1]}", f"*{shape[-1]}"]


PATTERNS = {"suffixes": suffixes, "shapes": shapes}


class SpellingVocabulary:
    """A vocabulary of spelling patterns. A word gets the first of its `patterns` that is known, or else number 0."""

    def __init__(self, patterns: PatternsFn, known: Sequence[str], counts: Array) -> None:
        self.patterns, self.known = patterns, known
        self.counts = counts  # [1 + known, tags] of distinct words
        self._numbers = {pattern: number for number, pattern in enumerate(known, 1)}

    @classmethod
    def of(cls, patterns: PatternsFn, words: Sequence[str], counts: Array) -> SpellingVocabulary:
        """From distinct `words`, and the `counts` [words, tags] of their tags."""
        common = Counter(chain.from_iterable(map(patterns, words))).most_common(_MAX_PATTERNS)
        known = [pattern for pattern, count in common if count >= _MIN_WORDS]
        spellings = cls(patterns, known, np.zeros((1 + len(known), counts.shape[1]), np.float32))
        np.add.at(spellings.counts, spellings.numbers(words), counts / counts.sum(1, keepdims=True))
        return spellings

    def numbers(self, words: Sequence[str]) -> Array:
        """[words]: the number of each word's pattern."""
        found = (next(filter(None, map(self._numbers.get, self.patterns(word))), 0) for word in words)
        return np.fromiter(found, np.int64, len(words))

    @property
    def prior(self) -> Array:
        """[tags]: p(tag) of a new word."""
        return self.counts.sum(0) / self.counts.sum()

    def likelihoods(self, numbers: Array) -> Array:
        """[words, tags]: in proportion to p(pattern | tag)."""
        return self.counts[numbers] / self.prior + 1


UNKNOWN = 1
"""The value of the field `word` for one that is too rare to have a class."""

_MIN_OCCURRENCES = 3  # for a word to have a class
_OTHER_CASE_WEIGHT = 0.2  # what an occurrence counts for, if it was capitalised otherwise
_MIN_RIVAL = 0.01  # the least probability of a rival tag


@dataclass(frozen=True)
class WordEncoder:
    """Turns tokens into nodes, and looks up the tags that each may take."""

    lexicon: Lexicon  # the counts of words with tags
    values: Array  # [1 + forms] the field `word` of each of its lower-case forms
    spellings: Mapping[str, SpellingVocabulary]
    kinds: Array  # [1 + tags]

    def encode(self, sentences: Sentences) -> tuple[Array, Array]:
        """The node [N] of each word, and its entry [N, tags] in the tag dictionary."""
        text = list(chain.from_iterable(map(self.lexicon.normalise, sentences)))
        distinct = {word: row for row, word in enumerate(dict.fromkeys(text))}
        rows = np.fromiter(map(distinct.__getitem__, text), np.int64, len(text))
        nodes, allowed = (each.take(rows, axis=0) for each in self._describe(list(distinct)))
        self._look_ahead(nodes, np.array([len(sentence) for sentence in sentences]))
        return nodes, allowed

    def _describe(self, words: Sequence[str]) -> tuple[Array, Array]:
        """The nodes and the allowed tags of distinct `words`, without the fields that depend on the sentence."""
        lexicon, suffixes, shapes = self.lexicon, self.spellings["suffixes"], self.spellings["shapes"]
        forms = [lexicon.form_rows.get(word.lower(), 0) for word in words]
        counts = lexicon.counts[[lexicon.word_rows.get(word, 0) for word in words]]
        suffix, shape, in_any_case = suffixes.numbers(words), shapes.numbers(words), lexicon.form_counts[forms]

        # The word's spelling counts for half an occurrence, and so decides only for a new word.
        guess = suffixes.prior * suffixes.likelihoods(suffix) * shapes.likelihoods(shape)
        weights = counts + _OTHER_CASE_WEIGHT * (in_any_case - counts) + 0.5 * guess / guess.sum(1, keepdims=True)
        shares = np.c_[np.full(len(words), _MIN_RIVAL), weights / weights.sum(1, keepdims=True)]  # NULL is column 0

        nodes = np.zeros(len(words), NODE)
        nodes["word"] = np.where(in_any_case.sum(1) >= _MIN_OCCURRENCES, self.values[forms], UNKNOWN)
        nodes["suffix"], nodes["shape"], nodes["seen"] = 1 + suffix, 1 + shape, counts.sum(1).clip(max=MAX_COUNT)
        nodes["usual"] = 1 + shares[:, 1:].argmax(1)
        shares[np.arange(len(words)), nodes["usual"]] = 0
        nodes["rival"] = shares.argmax(1)
        return nodes, (counts > 0) | (counts.sum(1, keepdims=True) < lexicon.settings.dictionary)

    def _look_ahead(self, nodes: Array, lengths: Array) -> None:
        """Answer the questions about the rest of the sentence (6.2.1)."""
        places, ends = np.arange(len(nodes)), lengths.cumsum().repeat(lengths)
        nodes["remaining"] = (ends - 1 - places).clip(max=MAX_COUNT)
        verbs = self.kinds["verb"][nodes["usual"]].cumsum()
        nodes["verbs_ahead"] = (verbs[ends - 1] - verbs).clip(max=MAX_COUNT)
