"""Parsed rows, and their results as columns. No Python object is built for a tag, a span or a node."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mxtorch.core.flat import FlatParses, Integers, offsets_of
from mxtorch.core.parse import Parse
from mxtorch.core.strings import Strings, lengths_of, write_trees
from mxtorch.core.views import views
from mxtorch.pipeline.arrays import Column, Lists, Names, Nullable
from mxtorch.text.sentence import Sentence


@dataclass
class Rows:
    """One sentence for each row, which for a cell of several is all of them joined. A null has an empty one."""

    sentences: Sequence[Sentence]
    parses: FlatParses
    present: NDArray[np.bool_]  # False for a null cell or a skipped row
    errors: Sequence[str | None]  # why a row was skipped
    file: str | None = None

    def __len__(self) -> int:
        return len(self.sentences)

    def __iter__(self) -> Iterator[Parse]:
        return views(self.parses, self.sentences)

    def part(self, start: int, stop: int, file: str | None) -> Rows:
        """Some of the rows, which came from `file`."""
        parses = self.parses if stop - start == len(self) else self.parses.take(np.arange(start, stop))
        return Rows(self.sentences[start:stop], parses, self.present[start:stop], self.errors[start:stop], file)

    @cached_property
    def has_markup(self) -> bool:
        return any(sentence.source_offsets is not None for sentence in self.sentences)

    def tokens(self) -> Column:
        return Lists(self._token_offsets, self._words)

    def offsets(self) -> Column:
        return Lists(self._token_offsets, self._in_source)

    def tags(self) -> Column:
        return Lists(self._best.tag_offsets, Names(self._best.symbols, self._best.tags))

    def trees(self, end: str = "") -> Strings:
        """Each row's tree in brackets, and then `end`."""
        return write_trees(self._best, self._words, self._token_offsets[:-1], end)

    def spans(self, **more: Column) -> Column:
        """Where there was markup, a span's characters are counted in the source, and its text is the visible text."""
        best = self._best
        row = np.repeat(np.arange(len(self)), np.diff(best.bracket_offsets))
        first, last = self._token_offsets[row] + best.starts, self._token_offsets[row] + best.ends - 1
        fields = {
            "label": Names(best.symbols, best.labels),
            "start": best.starts,
            "end": best.ends,
            "start_char": self._in_source[first, 0],
            "end_char": self._in_source[last, 1],
            "text": self._text_between(first, last),
        }
        return Lists(best.bracket_offsets, fields | more)

    def rated_spans(self) -> Column:
        confidences = chain.from_iterable(each.confidences for each in self._best.confidences or () if each)
        return self.spans(confidence=np.fromiter(confidences, np.float64))

    def log_probs(self) -> Column:
        return _numbers(self._best.log_probs)

    def fallbacks(self) -> NDArray[np.bool_]:
        return self._best.is_fallback()

    def expected_f1(self) -> Column:
        return _numbers(np.array([each and each.expected_f1 for each in self._best.confidence_of_each()], np.float64))

    def calibrated(self) -> Column:
        found = self._best.confidence_of_each()
        flags = np.array([each is not None and each.calibrated for each in found], bool)
        return Nullable(flags, np.array([each is not None for each in found], bool))

    def nbest(self) -> Column:
        sizes, parses = (
            np.diff(self.parses.parse_offsets) * self.present,
            self.parses.take(np.flatnonzero(self.present)),
        )
        trees = write_trees(parses, self._words, np.repeat(self._token_offsets[:-1], sizes))
        return Lists(offsets_of(sizes), {"tree": trees, "log_prob": _numbers(parses.log_probs)})

    def texts(self) -> Column:
        return Strings.of(self._texts)

    def messages(self) -> Column:
        return _optional(self.errors)

    def files(self) -> Column:
        return _optional([self.file] * len(self))

    @cached_property
    def _best(self) -> FlatParses:
        return self.parses.best()

    @cached_property
    def _texts(self) -> list[str]:
        return [" ".join(each.tokens) if each.text is None else each.text for each in self.sentences]

    @cached_property
    def _token_lists(self) -> list[list[str]]:
        return [sentence.tokens for sentence in self.sentences]

    @cached_property
    def _token_offsets(self) -> Integers:
        return offsets_of(lengths_of(self._token_lists))

    @cached_property
    def _words(self) -> Strings:
        return Strings.of_lists(self._token_lists, self._token_offsets[-1])

    @cached_property
    def _bases(self) -> Integers:
        return np.array([sentence.base for sentence in self.sentences], np.int64)

    @cached_property
    def _in_text(self) -> Integers:
        """[N, 2] `Parse.offsets`: where each token starts and ends in its document."""
        lengths = np.fromiter(map(len, chain.from_iterable(self._token_lists)), np.int64)
        spaced = offsets_of(lengths + 1)  # as given tokens are joined
        starts = spaced[:-1] + self._for_tokens(self._bases - spaced[self._token_offsets[:-1]])
        known = [sentence.starts or () for sentence in self.sentences]
        starts[self._for_tokens(lengths_of(known) > 0)] = np.fromiter(chain.from_iterable(known), np.int64)
        return np.stack([starts, starts + lengths], axis=1)

    @cached_property
    def _in_source(self) -> Integers:
        """[N, 2] the same, but before any markup was taken out."""
        if not self.has_markup:
            return self._in_text
        known, pairs = [sentence.source_offsets or () for sentence in self.sentences], self._in_text.copy()
        numbers = np.fromiter(chain.from_iterable(chain.from_iterable(known)), np.int64)
        pairs[self._for_tokens(lengths_of(known) > 0)] = numbers.reshape(-1, 2)
        return pairs

    def _text_between(self, first: Integers, last: Integers) -> Strings:
        """The text from the start of each `first` token to the end of each `last`."""
        bounds = offsets_of(lengths_of(self._texts))
        places = self._in_text + self._for_tokens(bounds[:-1] - self._bases)[:, None]
        text = Strings.encoded("".join(self._texts), places.ravel().clip(0, bounds[-1]))  # a token, a gap, and so on
        starts = text.offsets[2 * first]
        return text.slices(starts, (text.offsets[2 * last + 1] - starts).clip(0))

    def _for_tokens(self, of_rows: NDArray[np.generic]) -> Integers:
        return np.repeat(of_rows, np.diff(self._token_offsets))


def _numbers(values: NDArray[np.floating]) -> Column:
    return Nullable(values, ~np.isnan(values))


def _optional(strings: Sequence[str | None]) -> Column:
    return Nullable(
        Strings.of([each or "" for each in strings]), np.array([each is not None for each in strings], bool)
    )
