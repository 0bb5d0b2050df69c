"""A `Parse` for each sentence of a batch, as a view of its arrays: nothing is built until someone asks for it."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mxtorch.core.flat import FlatParses, offsets_of
from mxtorch.core.parse import Analysis, Parse
from mxtorch.core.strings import Strings, lengths_of, write_trees
from mxtorch.text.sentence import Sentence

_MIN_TOGETHER = 32  # trees; fewer are written quicker one by one
_SPARSE = 4  # if fewer than one parse in so many is kept, their objects take less room than their batch


def views(parses: FlatParses, sentences: Sequence[Sentence]) -> Iterator[Parse]:
    """Once all have been given, the few that a filter has kept let go of the batch."""
    batch, given = _Batch(parses, sentences), []
    for number, sentence in enumerate(sentences):
        view = _View(batch, number)
        given.append(weakref.ref(view))
        yield Parse(sentence, view)
    kept = [each for reference in given if (each := reference()) is not None]
    if len(kept) * _SPARSE < len(given):
        for each in kept:
            each.built()


class _Batch:
    def __init__(self, parses: FlatParses, sentences: Sequence[Sentence]) -> None:
        self.parses, self._sentences = parses, sentences
        self.trees: Sequence[str | None] = ()

    def write(self) -> None:
        """Fill in `trees`, with None for those that are left to `Parse`."""
        lists = [sentence.tokens for sentence in self._sentences]
        offsets = offsets_of(lengths_of(lists))
        best = self.parses.best()
        if len(lists) >= _MIN_TOGETHER and np.array_equal(offsets, best.tag_offsets):
            try:
                self.trees = write_trees(best, Strings.of_lists(lists, offsets[-1]), offsets[:-1]).decode(0, len(lists))
                return
            except UnicodeEncodeError:  # a lone surrogate, which a Python string may hold
                pass
        self.trees = [None] * len(lists)


class _View(Sequence[Analysis]):
    """One sentence's analyses. Their first use makes them Python objects, and lets go of the batch."""

    __slots__ = ("__weakref__", "_found", "_sentence")

    def __init__(self, batch: _Batch, sentence: int) -> None:
        self._found: _Batch | list[Analysis] = batch
        self._sentence = sentence

    @property
    def written(self) -> str | None:
        """The best tree in brackets, if it can be had from the batch, where all are written at once."""
        found = self._found  # read once, since another thread may replace it
        if isinstance(found, list):
            return None
        if not found.trees:
            found.write()
        return found.trees[self._sentence]

    def built(self) -> list[Analysis]:
        found = self._found
        if not isinstance(found, list):
            found = self._found = found.parses.analyses_of(self._sentence)
        return found

    def __getitem__(self, place: Any) -> Any:
        return self.built()[place]

    def __iter__(self) -> Iterator[Analysis]:
        return iter(self.built())

    def __len__(self) -> int:
        return len(self.built())

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self.built(),)
