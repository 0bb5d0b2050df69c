"""Running text is cut into passages of whole sentences, so that splitting them can be left to whoever parses them."""

import logging
import re
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.chunks import Chunk, ChunkBuilder
from mxtorch.io.decoding import BadRow
from mxtorch.text.markup import visible_text
from mxtorch.text.sentence import Sentence
from mxtorch.text.splitting import MAX_SENTENCE_CHARACTERS, split_lazily, split_sentences
from mxtorch.text.tags import is_emoji

MAX_DOCUMENT = 50_000_000
"""The most characters in a file of HTML or Markdown."""

_LAST_BLANK_LINE = re.compile(r".*\n[^\S\n]*\n", re.DOTALL)
_WINDOW = 2000  # the characters in which a sentence's end is first sought
_SAMPLE = 200  # lines that tell whether a file has a sentence a line
_MIN_WRAP, _MAX_WRAP = 50, 140  # columns
_LIST_ITEM = re.compile(r"(?:[-*+–•]|\d{1,2}[.)])\s")
_STOP_INSIDE = re.compile(r"[a-z]{2}[.?!] +[A-Z]")

_log = logging.getLogger("mxtorch")


class Passage(NamedTuple):
    """Whole sentences of running text."""

    text: str
    base: int  # where it begins in its file, in code points
    markup: str = "none"  # or "auto", to read stray tags and entities


class PassageBuilder:
    """Takes a file's lines, and gives `rows` its passages. If the lines are `typed`, a pause always ends a sentence."""

    def __init__(self, rows: ChunkBuilder, typed: bool, markup: str = "none") -> None:
        self._rows, self._typed, self._markup = rows, typed, markup
        self._sample: list[str] | None = None if typed else []  # the first lines, until they have been judged
        self._held: list[str] = []
        self._size, self._enough = 0, rows.size
        self._line, self._base = 1, 0  # where the held text begins
        self._has_news = False

    def add(self, line: str | BadRow) -> None:
        if isinstance(line, BadRow):
            self._release("".join(self._held), self._size)
            self._rows.add(self._line, line, 0)
            self._line, self._base = self._line + 1, self._base + line.length + 1
            return
        if self._sample is not None:
            self._sample.append(line)
            if len(self._sample) == _SAMPLE:
                self._hint_at_lines()
        self._held.append(line + "\n")
        self._size += len(line) + 1
        self._has_news = True
        while self._size > self._enough:
            text = "".join(self._held)
            end = _safe_end(text[: self._enough])
            if end or self._enough >= MAX_SENTENCE_CHARACTERS:
                self._release(text, end or self._enough)
                self._enough = self._rows.size
            else:
                self._enough *= 2

    def pause(self) -> None:
        """Release the sentences that are plainly complete."""
        if self._has_news:
            text = "".join(self._held)
            self._release(text, len(text) if self._typed else _complete_end(text))
            self._has_news = False

    def finish(self) -> None:
        """Release all that is left."""
        self._hint_at_lines()
        self._release("".join(self._held), self._size)

    def _hint_at_lines(self) -> None:
        if self._sample and has_sentence_a_line(self._sample):
            _log.warning("%s: read as running text; if each line is a sentence, pass --input lines", self._rows.name)
        self._sample = None

    def _release(self, text: str, end: int) -> None:
        self._held, self._size = [text[end:]], len(text) - end
        line, base = self._line, self._base
        self._line, self._base = line + text.count("\n", 0, end), base + end
        if end:
            # A passage that was cut for its size counts as a whole chunk, though it falls a little short.
            size = self._rows.size if end > self._rows.size // 2 else end
            self._rows.add(line, Passage(text[:end], base, self._markup), size)


def _safe_end(text: str) -> int:
    """The end of a late paragraph or, failing that, of a late sentence; or 0. The text may stop anywhere."""
    if blank := _LAST_BLANK_LINE.match(text, len(text) // 2):
        return blank.end()
    window = _WINDOW
    while True:
        start = max(len(text) - window, 0)
        sentences = split_sentences(text[start:])
        if len(sentences) > 2 or (start == 0 and len(sentences) == 2):
            return start + sentences[len(sentences) // 2].base  # far from both ragged edges
        if start == 0:
            return 0
        window *= 16


def _complete_end(text: str) -> int:
    """Where the last sentence would begin, if the next line began like a new one."""
    start = max(len(text) - _WINDOW, 0)
    sentences = split_sentences(text[start:] + "The")
    return start + sentences[-1].base if len(sentences) > 1 else 0


def split_passages(chunk: Chunk) -> Chunk:
    """The chunk with a row for each sentence of its passages."""
    if not any(isinstance(cell, Passage) for cell in chunk.cells):
        return chunk
    split = replace(chunk, numbers=[], cells=[])
    for number, cell in zip(chunk.numbers, chunk.cells, strict=True):
        if not isinstance(cell, Passage):
            split.numbers.append(number)
            split.cells.append(cell)
            continue
        visible, counted = visible_text(cell.text, cell.markup), 0
        for sentence in split_sentences(visible.text if visible else cell.text):
            start = sentence.base
            if visible:
                sentence = visible.locate(sentence, cell.base)
                start = _source_start(sentence) - cell.base
            elif cell.base:
                starts = [start + cell.base for start in sentence.starts or ()]
                sentence = sentence._replace(starts=starts, base=start + cell.base)
            number, counted = number + cell.text.count("\n", counted, start), start
            split.numbers.append(number)
            split.cells.append(sentence)
    return split


def _source_start(sentence: Sentence) -> int:
    return sentence.source_offsets[0][0] if sentence.source_offsets else sentence.base


def read_document(lines: Iterable[str | BadRow], markup: str, rows: ChunkBuilder) -> None:
    """Give `rows` the sentences of an HTML or Markdown document, which is held in memory whole."""
    held, size = [], 0
    bad_rows: deque[tuple[int, BadRow]] = deque()
    for number, line in enumerate(lines, 1):
        if isinstance(line, BadRow):
            bad_rows.append((number, line))
            line = " " * min(line.length, MAX_DOCUMENT)  # keeps the offsets of what follows
        held.append(line + "\n")
        if (size := size + len(line) + 1) > MAX_DOCUMENT:
            raise MxtorchError(f"{rows.name}: the document has over {MAX_DOCUMENT:,} characters; split it into files")
    source = "".join(held)
    try:
        visible = visible_text(source, markup)
    except MxtorchError as error:
        raise MxtorchError(f"{rows.name}: {error}") from None
    assert visible, "only plain text is its own visible text"
    if visible.code_blocks:
        blocks = "1 block" if visible.code_blocks == 1 else f"{visible.code_blocks} blocks"
        _log.warning("%s: left out %s of code", rows.name, blocks)
    if visible.unclosed:
        _log.warning("%s: a <%s> is never closed, so all after it is left out", rows.name, visible.unclosed)
    rows.chunk.is_markup, number, counted = True, 1, 0
    for sentence in map(visible.locate, split_lazily(visible.text)):
        start = _source_start(sentence)
        number, counted = number + source.count("\n", counted, start), start
        while bad_rows and bad_rows[0][0] < number:
            rows.add(*bad_rows.popleft(), 0)
        rows.add(number, sentence, len(sentence.text or ""))
    for number, bad_row in bad_rows:
        rows.add(number, bad_row, 0)


def has_sentence_a_line(lines: Sequence[str]) -> bool:
    """Whether most line breaks look like ends of sentences that have no stop, and not like wrapping.

    >>> has_sentence_a_line(["i love pizza", "where are you", "Storm hits coast"])
    True
    """
    lines = [line.strip() for line in lines]
    pairs = [(line, following) for line, following in pairwise(lines) if line and following]
    # Wrapping breaks a line only where the next word would not fit, and nobody wraps very narrow or very wide.
    width = max([_MIN_WRAP, *map(len, lines)])
    unfinished = [
        line
        for line, following in pairs
        if (line[-1].isalnum() or is_emoji(line[-1]))
        and not _LIST_ITEM.match(following)
        and (width > _MAX_WRAP or len(line) + len(following.split(maxsplit=1)[0]) < 0.8 * width)
    ]
    stops_inside = sum(bool(_STOP_INSIDE.search(line)) for line in lines)
    return len(unfinished) >= 2 and 2 * len(unfinished) > len(pairs) and 4 * stops_inside <= len(pairs)
