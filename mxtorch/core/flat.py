"""The parses of many sentences as flat arrays: the form in which they travel from a search to a table."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import count, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mxtorch.core.parse import Analysis, Confidence

T = TypeVar("T")
Integers = NDArray[np.signedinteger[Any]]


class FlatParses(NamedTuple):
    """Lists of lists as offsets into flat arrays, as Arrow holds them. Each array of offsets starts with 0.

    Sentence s has the parses from `parse_offsets[s]` to `parse_offsets[s + 1]`, best first. Likewise parse p has its
    tags, and its brackets: parents first and left to right, without the root.

    >>> flat = FlatParses.of([[Analysis(["UH"], [], -1.0)], [Analysis(["DT", "NN"], [("NP", 0, 2)], -2.0)]])
    >>> flat.symbols, flat.tags.tolist(), flat.tag_offsets.tolist(), flat.bracket_offsets.tolist()
    (['UH', 'DT', 'NN', 'NP'], [0, 1, 2], [0, 1, 3], [0, 0, 1])
    """

    symbols: Sequence[str]  # the names that `tags` and `labels` number
    parse_offsets: Integers  # [S + 1]
    log_probs: NDArray[np.floating[Any]]  # [P] NaN for a fallback or an empty sentence
    tag_offsets: Integers  # [P + 1]
    tags: Integers
    bracket_offsets: Integers  # [P + 1]
    labels: Integers
    starts: Integers  # in tokens, from the start of the sentence
    ends: Integers
    fallbacks: NDArray[np.bool_] | None = None  # [P], if there are any
    confidences: Sequence[Confidence | None] | None = None  # [P], if there are any

    @classmethod
    def of(cls, lists: Iterable[Sequence[Analysis]]) -> FlatParses:
        """The inverse of `analyses`."""
        lists = list(lists)
        parses = [each for analyses in lists for each in analyses]
        numbers: defaultdict[str, int] = defaultdict(count().__next__)
        tags = np.array([numbers[tag] for each in parses for tag in each.tags], np.int32)
        brackets = [(numbers[label], start, end) for each in parses for label, start, end in each.brackets]
        labels, starts, ends = np.array(brackets, np.int32).reshape(-1, 3).T.copy()
        fallbacks, confidences = [each.fallback for each in parses], [each.confidence for each in parses]
        return cls(
            symbols=list(numbers),
            parse_offsets=offsets_of([len(analyses) for analyses in lists]),
            log_probs=np.array([each.log_prob for each in parses], np.float64),
            tag_offsets=offsets_of([len(each.tags) for each in parses]),
            tags=tags,
            bracket_offsets=offsets_of([len(each.brackets) for each in parses]),
            labels=labels,
            starts=starts,
            ends=ends,
            fallbacks=np.array(fallbacks) if any(fallbacks) else None,
            confidences=confidences if any(confidences) else None,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[FlatParses]) -> FlatParses:
        """The sentences of all the `parts`, which may number their symbols differently."""
        if len(parts) < 2:
            return parts[0] if parts else cls.of([])
        if any(part.symbols is not parts[0].symbols and part.symbols for part in parts):
            symbols = list(dict.fromkeys(name for part in parts for name in part.symbols))
            parts = [part._renumbered(symbols) for part in parts]

        def joined(field: str) -> NDArray[Any]:
            arrays = [getattr(part, field) for part in parts]
            is_offsets = field.endswith("_offsets")
            return offsets_of(np.concatenate(list(map(np.diff, arrays)))) if is_offsets else np.concatenate(arrays)

        arrays: list[Any] = list(map(joined, cls._fields[1:-2]))
        whole = cls(parts[0].symbols, *arrays)
        if any(part.fallbacks is not None for part in parts):
            whole = whole._replace(fallbacks=np.concatenate([part.is_fallback() for part in parts]))
        if any(part.confidences for part in parts):
            whole = whole._replace(confidences=[each for part in parts for each in part.confidence_of_each()])
        return whole

    def is_fallback(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.log_probs), bool) if self.fallbacks is None else self.fallbacks

    def confidence_of_each(self) -> Sequence[Confidence | None]:
        return self.confidences or [None] * len(self.log_probs)

    def take(self, sentences: Integers) -> FlatParses:
        """These sentences, in this order."""
        return self._select(*take_lists(self.parse_offsets, sentences))

    def best(self) -> FlatParses:
        """Each sentence with its first parse alone."""
        if len(self.log_probs) == len(self.parse_offsets) - 1:
            return self
        return self._select(np.arange(len(self.parse_offsets)), self.parse_offsets[:-1])

    def joined(self, sizes: Integers) -> FlatParses:
        """`join_parses` for each run of so many sentences, which have one parse each and no confidences."""
        bounds, group = offsets_of(sizes), np.repeat(np.arange(len(sizes)), sizes)
        tag_offsets, has_tokens = self.tag_offsets[bounds], np.diff(self.tag_offsets) > 0
        shifts = np.repeat(self.tag_offsets[:-1] - tag_offsets[group], np.diff(self.bracket_offsets))
        sums = np.bincount(group, np.where(has_tokens, self.log_probs, 0), len(sizes))
        return self._replace(
            parse_offsets=np.arange(len(bounds)),
            log_probs=np.where(np.diff(tag_offsets) > 0, sums, np.nan),
            tag_offsets=tag_offsets,
            bracket_offsets=self.bracket_offsets[bounds],
            starts=self.starts + shifts,
            ends=self.ends + shifts,
            fallbacks=None if self.fallbacks is None else np.bincount(group, self.fallbacks, len(sizes)) > 0,
        )

    def analyses(self) -> list[list[Analysis]]:
        """Each sentence's parses as Python objects."""
        return _cut(self._analyses(0, len(self.log_probs)), self.parse_offsets.tolist())

    def analyses_of(self, sentence: int) -> list[Analysis]:
        return self._analyses(*self.parse_offsets[sentence : sentence + 2].tolist())

    def _analyses(self, first: int, last: int) -> list[Analysis]:
        parses, name = slice(first, last), self.symbols.__getitem__

        def brackets(own: slice) -> Iterable[tuple[str, int, int]]:
            labels = map(name, self.labels[own].tolist())
            return zip(labels, self.starts[own].tolist(), self.ends[own].tolist(), strict=True)

        fields: list[Sequence[Any]] = [
            _lists(self.tag_offsets[first : last + 1], lambda own: map(name, self.tags[own].tolist())),
            _lists(self.bracket_offsets[first : last + 1], brackets),
            [None if math.isnan(each) else each for each in self.log_probs[parses].tolist()],
            [False] * (last - first) if self.fallbacks is None else self.fallbacks[parses].tolist(),
            self.confidences[parses] if self.confidences else [None] * (last - first),
        ]
        return list(map(Analysis, *fields))

    def _select(self, parse_offsets: Integers, parses: Integers) -> FlatParses:
        tag_offsets, tags = take_lists(self.tag_offsets, parses)
        bracket_offsets, brackets = take_lists(self.bracket_offsets, parses)
        return FlatParses(
            symbols=self.symbols,
            parse_offsets=parse_offsets,
            log_probs=self.log_probs[parses],
            tag_offsets=tag_offsets,
            tags=self.tags.take(tags),
            bracket_offsets=bracket_offsets,
            labels=self.labels.take(brackets),
            starts=self.starts.take(brackets),
            ends=self.ends.take(brackets),
            fallbacks=None if self.fallbacks is None else self.fallbacks[parses],
            confidences=[self.confidences[parse] for parse in parses.tolist()] if self.confidences else None,
        )

    def _renumbered(self, symbols: Sequence[str]) -> FlatParses:
        numbers = {name: number for number, name in enumerate(symbols)}
        new = np.array([numbers[name] for name in self.symbols], np.int32)
        return self._replace(symbols=symbols, tags=new[self.tags], labels=new[self.labels])


def offsets_of(lengths: ArrayLike) -> NDArray[np.int64]:
    """Where each of some lists starts if they are laid end to end, and where the last ends.

    >>> offsets_of([2, 0, 3]).tolist()
    [0, 2, 2, 5]
    """
    offsets = np.zeros(np.size(lengths) + 1, np.int64)
    np.cumsum(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(starts: Integers, lengths: Integers) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Ranges of numbers, end to end: their offsets, and the numbers.

    >>> [each.tolist() for each in ranges(np.array([7, 2]), np.array([2, 3]))]
    [[0, 2, 5], [7, 8, 2, 3, 4]]
    """
    offsets = offsets_of(lengths)
    return offsets, np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def take_lists(offsets: Integers, chosen: Integers) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The new offsets of the `chosen` lists, and the places of their items."""
    return ranges(offsets[chosen], offsets[chosen + 1] - offsets[chosen])


def _lists(offsets: Integers, items: Callable[[slice], Iterable[T]]) -> list[list[T]]:
    bounds = offsets.tolist()
    found = list(items(slice(bounds[0], bounds[-1])))
    return [found] if len(bounds) == 2 else _cut(found, [bound - bounds[0] for bound in bounds])


def _cut(items: list[T], bounds: list[int]) -> list[list[T]]:
    return [items[start:end] for start, end in pairwise(bounds)]
