"""What the training text says of each word, and the first step of a parse: words become `Token` records.

This is the one part of the parser that runs on the host. It describes a word once, and keeps that for later batches.
"""

from __future__ import annotations

import copy
import re
import struct
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, chain, count, islice, repeat
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from mxtorch.features.clusters import cluster_words
from mxtorch.runtime.config import Count, Natural, Section
from mxtorch.text.spelling import normalise_tokens, plain_spelling
from mxtorch.text.tags import is_emoji

Sentences = Sequence[Sequence[str]]
Integers = NDArray[np.int32]

_MAX_REMEMBERED = 1 << 16  # tokens, at about 300 bytes each
_LOWER, _QUOTE, _RESPELT = 1, 2, 4  # marks: a word has a small letter, is a straight quote, or is not as it was typed


class LexiconSettings(Section, frozen=True):
    rare: Count = 5  # a word seen fewer times is rare
    dictionary: Count = 5  # a word seen this often keeps to the tags that it was seen with
    known: Count = 2  # a word seen fewer times is `known` by its shape alone
    folds: Count = 1  # in training, what the lexicon says of a word comes from the other folds
    clusters: Natural = 0
    groups: Natural = 0


class Token(NamedTuple):
    """A word of the input. Strings are held as their hashes, and the empty string as 0."""

    word: Tensor
    lower: Tensor
    shape: Tensor
    prefix1: Tensor
    prefix2: Tensor
    prefix3: Tensor
    prefix4: Tensor
    suffix1: Tensor
    suffix2: Tensor
    suffix3: Tensor
    suffix4: Tensor
    digit: Tensor
    capital: Tensor
    hyphen: Tensor
    rare: Tensor
    frequent: Tensor
    known: Tensor  # `lower` for a word that the lexicon knows, and else its shape
    tagset: Tensor  # the tags that the word was seen with
    lowerset: Tensor  # the tags that its lower-case form was seen with
    usual: Tensor  # its commonest tag
    cluster: Tensor  # its class among many
    group: Tensor  # its class among few
    initial: Tensor
    place: Tensor  # among the words of the batch, from 1
    choices: Tensor  # its row in the batch's table of legal tags
    prev: Tensor
    next: Tensor


class Words(NamedTuple):
    """A batch of sentences, ready for the first pass."""

    sentences: Sentences  # normalised
    lengths: Tensor  # [S]
    tokens: Token  # [N], not yet linked to each other
    choices: Tensor  # [rows, tags] the masks to which `tokens.choices` points


class WordTable(NamedTuple):
    """A batch of sentences on the host, with each distinct word described once."""

    sentences: Sentences  # normalised
    rows: Integers  # [N] each word's column of `fields`
    fields: Integers  # [fields of a Token, distinct words]
    allowed: NDArray[np.bool_]  # [rows, tags] the legal tags, to which the field `choices` points

    def masks(self) -> NDArray[np.float32]:
        return np.where(self.allowed, np.float32(0), np.float32(-np.inf))

    def to(self, device: torch.device) -> Words:
        columns = self.fields.take(self.rows, axis=1)
        columns[Token._fields.index("place")] = np.arange(1, len(self.rows) + 1)
        return Words(
            sentences=self.sentences,
            lengths=torch.tensor([len(sentence) for sentence in self.sentences], device=device),
            tokens=Token(*torch.from_numpy(columns).to(device).unbind()),
            choices=torch.from_numpy(self.masks()).to(device),
        )


class _Shapes(dict[int, str]):
    def __missing__(self, code: int) -> str:
        letter = chr(code)
        self[code] = "X" if letter.isupper() else "x" if letter.isalpha() else "d" if letter.isdigit() else letter
        return self[code]


_SHAPES, _RUN = _Shapes(), re.compile(r"(.)(?=\1\1)")  # a run keeps its last two
SPELLING_FIELDS = Token._fields[: Token._fields.index("hyphen") + 1]
_PACKED = struct.Struct(f"={len(SPELLING_FIELDS)}I")


@lru_cache(maxsize=1 << 10)
def _shortened(shape: str) -> str:
    return _RUN.sub("", shape)


def spelling(word: str) -> tuple[str | bool, ...]:
    """The fields of a `Token` that need no lexicon, before hashing.

    >>> spelling("Bmp-247")
    ('Bmp-247', 'bmp-247', 'Xxx-dd', 'B', 'Bm', 'Bmp', 'Bmp-', '7', '47', '247', '-247', True, True, True)
    """
    shape = _shortened(word.translate(_SHAPES))
    size, blanks = len(word), ("",) * (4 - len(word))  # a short word lacks its longer affixes
    prefixes = (word[:1], word[:2], word[:3], word[:4])[:size] + blanks
    suffixes = (word[-1:], word[-2:], word[-3:], word[-4:])[:size] + blanks
    return (word, word.lower(), shape, *prefixes, *suffixes, "d" in shape, "X" in shape, "-" in shape)


def text_hash(text: str) -> int:
    """32 bits that depend on `text` alone, and are 0 for the empty string."""
    return crc32(text.encode())


@lru_cache(maxsize=1 << 16)
def _packed_spelling(word: str) -> bytes:
    values: Any = spelling(word)  # strings, and then three flags
    return _PACKED.pack(*map(crc32, map(str.encode, values[:-3])), *values[-3:])


class _Memory:
    """What a lexicon has said of the tokens met so far, in the order in which they came."""

    def __init__(self, tags: int) -> None:
        # A key is a token as it was typed, or else a tuple of one word that is normalised already.
        self.rows: defaultdict[str | tuple[str], int] = defaultdict(count().__next__)
        self.words: NDArray[np.object_] = np.empty(0, object)
        self.fields: Integers = np.empty((0, len(Token._fields)), np.int32)
        self.allowed: NDArray[np.bool_] = np.empty((0, tags), bool)
        self.marks: NDArray[np.uint8] = np.empty(0, np.uint8)

    def rows_of(self, keys: Iterable[str | tuple[str]], lexicon: Lexicon) -> NDArray[np.intp]:
        before = len(self.rows)
        rows = np.fromiter(map(self.rows.__getitem__, keys), np.intp)
        if (size := len(self.rows)) > before:
            new = list(islice(reversed(self.rows), size - before))[::-1]
            words = [key[0] if isinstance(key, tuple) else plain_spelling(key) for key in new]
            if size > len(self.words):
                tables: list[NDArray[Any]] = [self.words, self.fields, self.allowed, self.marks]
                self.words, self.fields, self.allowed, self.marks = (_grown(each, 2 * size) for each in tables)
            fields, allowed = lexicon.describe(words)
            self.words[before:size], self.fields[before:size], self.allowed[before:size] = words, fields.T, allowed
            self.marks[before:size] = [
                _LOWER * (not f"{word}A".isupper()) | _QUOTE * (word == '"') | _RESPELT * (word != key)
                for key, word in zip(new, words, strict=True)
            ]
        return rows


def _grown(table: NDArray[Any], rows: int) -> NDArray[Any]:
    grown = np.empty((rows, *table.shape[1:]), table.dtype)
    grown[: len(table)] = table
    return grown


class Lexicon:
    """Counts of words with tags. A form is a word in lower case. Row 0 of every table is for what was never seen."""

    def __init__(self, settings: LexiconSettings, words: Sequence[str], counts: Integers, classes: Integers) -> None:
        self.settings = settings
        self.words = words
        self.counts = counts  # [1 + words, tags]
        self.classes = classes  # [1 + forms, 2] the cluster and the group
        self.word_rows = {word: row for row, word in enumerate(words, 1)}
        self.form_rows, self._form_of_word = _forms(words)
        self.form_counts = self._by_form(counts)
        self._emoji_tags: list[int] = []
        self._memories: deque[_Memory] = deque(maxlen=2)  # a thread takes one out while it uses it
        self.tag_codes = np.array([text_hash(f"tag {n}") for n in range(counts.shape[1])], np.uint32).view(np.int32)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memories": deque(maxlen=2)}  # a copy may get other counts

    @property
    def emoji_tags(self) -> list[int]:
        """The only tags that a rare emoji may take, if the tag set has any for it."""
        return self._emoji_tags

    @emoji_tags.setter
    def emoji_tags(self, tags: list[int]) -> None:
        self._emoji_tags = tags
        self._memories.clear()

    @classmethod
    def of(cls, settings: LexiconSettings, sentences: Sentences, tags: Integers, tag_count: int) -> Lexicon:
        """The lexicon of a training text. `tags` [N] holds the number of each word's tag."""
        text = list(chain.from_iterable(map(normalise_tokens, sentences)))
        words = sorted(set(text))
        form_rows, _ = _forms(words)
        forms = _look_up(form_rows, [word.lower() for word in text])
        lengths = [len(sentence) for sentence in sentences]
        classes = cluster_words(forms, lengths, tags, [settings.clusters, settings.groups])
        rows = _look_up({word: row for row, word in enumerate(words, 1)}, text)
        return cls(settings, words, _count(rows, tags, (1 + len(words), tag_count)), classes)

    def without(self, sentences: Sentences, tags: Integers) -> Lexicon:
        """This lexicon as it would be had these training sentences not been counted."""
        rows = _look_up(self.word_rows, list(chain.from_iterable(map(normalise_tokens, sentences))))
        rest = copy.copy(self)
        rest.counts = self.counts - _count(rows, tags, self.counts.shape)
        rest.form_counts = self._by_form(rest.counts)
        return rest

    def normalise(self, tokens: Sequence[str]) -> list[str]:
        """A sentence as the model sees it: in plain spelling, and in ordinary case if it was typed in capitals."""
        words = normalise_tokens(tokens)
        if "".join(words).isupper():
            words = [self._usual_case.get(word.lower(), word.title() if word.isalpha() else word) for word in words]
            first = next((position for position, word in enumerate(words) if word.lower() != word.upper()), 0)
            words[first] = words[first][0].upper() + words[first][1:]
        return words

    def known_words(self) -> list[str]:
        """Each form that is `known`, in its commonest spelling."""
        known = self.form_counts.sum(1) >= self.settings.known
        return [self._usual_case[form] for form, row in self.form_rows.items() if known[row]]

    def encode(self, sentences: Sentences, tags: Integers | None, device: torch.device) -> Words:
        """`look_up`, as tensors."""
        return self.look_up(sentences, tags).to(device)

    def look_up(self, sentences: Sentences, tags: Integers | None) -> WordTable:
        """`tags` [N] holds the number of each given tag, or -1 where the model is to choose."""
        try:
            memory = self._memories.pop()
        except IndexError:
            memory = _Memory(self.counts.shape[1])
        sentences, remembered = self._remember(sentences, memory)
        distinct, rows = _distinct(remembered, len(memory.rows))
        fields, allowed = memory.fields.take(distinct, axis=0).T, memory.allowed.take(distinct, axis=0)
        fields[Token._fields.index("choices")] = np.arange(len(distinct))
        if len(memory.rows) <= _MAX_REMEMBERED:
            self._memories.append(memory)
        if tags is None:
            return WordTable(sentences, rows, fields, allowed)
        fields = fields.take(rows, axis=1)
        fields[Token._fields.index("choices")] = np.where(tags < 0, rows, len(allowed) + tags)
        allowed = np.concatenate([allowed, np.eye(allowed.shape[1], dtype=bool)])
        return WordTable(sentences, np.arange(len(rows), dtype=np.int32), fields, allowed)

    def describe(self, words: Sequence[str]) -> tuple[Integers, NDArray[np.bool_]]:
        """The `Token` fields [fields, words] of normalised words, and the tags [words, tags] that each may take."""
        spelt = np.frombuffer(b"".join(map(_packed_spelling, words)), np.int32).reshape(len(words), -1)
        fields = dict(zip(SPELLING_FIELDS, spelt.T, strict=True))
        forms = _look_up(self.form_rows, [word.lower() for word in words])
        counts, form_counts = self.counts[_look_up(self.word_rows, words)], self.form_counts[forms]
        seen, total, known = counts > 0, counts.sum(1), form_counts.sum(1) >= self.settings.known
        cluster, group = self.classes[forms * known].T
        fields |= {
            "rare": total < self.settings.rare,
            "frequent": total >= self.settings.rare,
            "known": np.where(known, fields["lower"], ~fields["shape"]),
            "tagset": seen @ self.tag_codes,
            "lowerset": (form_counts > 0) @ self.tag_codes,
            "usual": (counts.argmax(1) + 1) * (total > 0),
            "cluster": cluster,
            "group": group,
            "choices": np.arange(len(words), dtype=np.int32),
        }
        zeros = np.zeros(len(words), np.int32)
        table = np.array([fields.get(name, zeros) for name in Token._fields], np.int32)
        unlisted = total < self.settings.dictionary
        allowed = seen | unlisted[:, None]
        if self.emoji_tags:  # the treebanks hold no emoji, so the model alone would take one for a verb or a noun
            emoji = [row for row, word in enumerate(words) if not word.isascii() and unlisted[row] and is_emoji(word)]
            if emoji:
                allowed[emoji] = np.isin(np.arange(allowed.shape[1]), self.emoji_tags)
        return table, allowed

    def pack(self) -> dict[str, Tensor]:
        places = np.flatnonzero(self.counts)
        arrays = {
            "words": np.frombuffer("\n".join(self.words).encode(), np.uint8).copy(),
            "places": places.astype(np.int32),
            "counts": self.counts.flat[places],
            "classes": self.classes,
        }
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    @classmethod
    def unpack(cls, settings: LexiconSettings, tensors: Mapping[str, Tensor], tag_count: int) -> Lexicon:
        words = tensors["words"].numpy().tobytes().decode().split("\n")
        counts = np.zeros((1 + len(words), tag_count), np.int32)
        counts.flat[tensors["places"].numpy()] = tensors["counts"].numpy()
        return cls(settings, words, counts, tensors["classes"].numpy())

    def _remember(self, given: Sentences, memory: _Memory) -> tuple[Sentences, NDArray[np.intp]]:
        """The normalised sentences, and the row of `memory` for each of their words."""
        rows = memory.rows_of(chain.from_iterable(given), self)
        sentences, bounds = list(given), list(accumulate(map(len, given), initial=0))
        marks = np.bitwise_or.reduceat(np.append(memory.marks.take(rows), np.uint8(0)), bounds)[:-1]
        changed: dict[int, tuple[str]] = {}
        for number in np.flatnonzero(marks != _LOWER).tolist():
            plain = sentences[number] = memory.words.take(rows[bounds[number] : bounds[number + 1]]).tolist()
            if marks[number] != _LOWER | _RESPELT:  # only a quote, or capitals throughout, depend on the other words
                sentences[number] = self.normalise(given[number])
                pairs = enumerate(zip(sentences[number], plain, strict=True), bounds[number])
                changed |= {place: (word,) for place, (word, alone) in pairs if word != alone}
        if changed:
            rows[list(changed)] = memory.rows_of(changed.values(), self)
        return sentences, rows

    @cached_property
    def _usual_case(self) -> dict[str, str]:
        """For each form, its commonest spelling."""
        return {self.words[n].lower(): self.words[n] for n in self.counts[1:].sum(1).argsort(kind="stable").tolist()}

    def _by_form(self, counts: Integers) -> Integers:
        rows, tags = counts.nonzero()
        form_counts = np.zeros((1 + len(self.form_rows), counts.shape[1]), np.int32)
        np.add.at(form_counts, (self._form_of_word[rows - 1], tags), counts[rows, tags])
        return form_counts


def _forms(words: Sequence[str]) -> tuple[dict[str, int], Integers]:
    """The row of each form, and the row of each word's form."""
    lowered = [word.lower() for word in words]
    rows = {form: row for row, form in enumerate(dict.fromkeys(lowered), 1)}
    return rows, _look_up(rows, lowered)


def _distinct(numbers: NDArray[np.intp], limit: int) -> tuple[NDArray[np.intp], Integers]:
    """The distinct numbers, all under `limit`, and the place of each number among them. It needs no sort."""
    places, last = np.arange(len(numbers), dtype=np.int32), np.empty(limit, np.int32)
    last[numbers] = places  # one place of each number, whichever it is, stands for them all
    distinct = numbers[last[numbers] == places]
    last[distinct] = places[: len(distinct)]
    return distinct, last[numbers]


def _look_up(rows: Mapping[str, int], words: Sequence[str]) -> Integers:
    return np.fromiter(map(rows.get, words, repeat(0)), np.int32, len(words))


def _count(rows: Integers, tags: Integers, shape: tuple[int, ...]) -> Integers:
    counts = np.zeros(shape, np.int32)
    np.add.at(counts, (rows, tags), 1)
    return counts
