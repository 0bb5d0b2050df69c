"""The first step of a parse: words become nodes, and the tag dictionary says which tags each may take (8.1)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mxtorch.features.lexicon import Lexicon, Sentences
from mxtorch.parsers.spatter.nodes import MANY, NODE
from mxtorch.parsers.spatter.spelling import Spellings
from mxtorch.runtime.jit import Array

UNKNOWN = 1
"""The value of the field `word` for one that is too rare to have a class."""

_KNOWN = 3  # occurrences
_OTHER_CASES = 0.2  # what an occurrence counts for, if it was capitalised otherwise
_RIVAL = 0.01  # the least probability of a rival tag


@dataclass(frozen=True)
class Words:
    lexicon: Lexicon  # the counts of words with tags
    values: Array  # [1 + forms] the field `word` of each of its lower-case forms
    spellings: Mapping[str, Spellings]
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
        lexicon, suffixes, shapes = self.lexicon, self.spellings["suffixes"], self.spellings["shapes"]
        forms = [lexicon.form_rows.get(word.lower(), 0) for word in words]
        counts = lexicon.counts[[lexicon.word_rows.get(word, 0) for word in words]]
        suffix, shape, in_any_case = suffixes.numbers(words), shapes.numbers(words), lexicon.form_counts[forms]

        # The word's look counts for half an occurrence, and so decides only for a new word.
        guess = suffixes.prior * suffixes.evidence(suffix) * shapes.evidence(shape)
        weights = counts + _OTHER_CASES * (in_any_case - counts) + 0.5 * guess / guess.sum(1, keepdims=True)
        shares = np.c_[np.full(len(words), _RIVAL), weights / weights.sum(1, keepdims=True)]  # NULL is column 0

        nodes = np.zeros(len(words), NODE)
        nodes["word"] = np.where(in_any_case.sum(1) >= _KNOWN, self.values[forms], UNKNOWN)
        nodes["suffix"], nodes["shape"], nodes["seen"] = 1 + suffix, 1 + shape, counts.sum(1).clip(max=MANY)
        nodes["usual"] = 1 + shares[:, 1:].argmax(1)
        shares[np.arange(len(words)), nodes["usual"]] = 0
        nodes["rival"] = shares.argmax(1)
        return nodes, (counts > 0) | (counts.sum(1, keepdims=True) < lexicon.settings.dictionary)

    def _look_ahead(self, nodes: Array, lengths: Array) -> None:
        """Answer the questions about the rest of the sentence (6.2.1)."""
        places, ends = np.arange(len(nodes)), lengths.cumsum().repeat(lengths)
        nodes["remaining"] = (ends - 1 - places).clip(max=MANY)
        verbs = self.kinds["verb"][nodes["usual"]].cumsum()
        nodes["verbs_ahead"] = (verbs[ends - 1] - verbs).clip(max=MANY)
