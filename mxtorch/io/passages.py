"""Running text is cut into passages of whole sentences, so that splitting them can be left to whoever parses them."""

import re
from dataclasses import replace
from typing import NamedTuple

from mxtorch.io.chunks import Chunk, ChunkBuilder
from mxtorch.io.decoding import BadRow
from mxtorch.text.splitting import MAX_SENTENCE_CHARACTERS, split_sentences

_LAST_BLANK_LINE = re.compile(r".*\n[^\S\n]*\n", re.DOTALL)
_WINDOW = 2000  # the characters in which a sentence's end is first sought


class Passage(NamedTuple):
    text: str
    base: int  # where it begins in its file, in code points


class PassageBuilder:
    """Takes a file's lines, and gives `rows` its passages. If the lines are `typed`, a pause always ends a sentence."""

    def __init__(self, rows: ChunkBuilder, typed: bool) -> None:
        self._rows, self._typed = rows, typed
        self._held: list[str] = []
        self._size, self._enough = 0, rows.size
        self._line, self._base = 1, 0  # where the held text begins
        self._has_news = False

    def add(self, line: str | BadRow) -> None:
        if isinstance(line, BadRow):
            self.finish()
            self._rows.add(self._line, line, 0)
            self._line, self._base = self._line + 1, self._base + line.length + 1
            return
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
        self._release("".join(self._held), self._size)

    def _release(self, text: str, end: int) -> None:
        self._held, self._size = [text[end:]], len(text) - end
        line, base = self._line, self._base
        self._line, self._base = line + text.count("\n", 0, end), base + end
        if end:
            # A passage that was cut for its size counts as a whole chunk, though it falls a little short.
            self._rows.add(line, Passage(text[:end], base), self._rows.size if end > self._rows.size // 2 else end)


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
        text, base, counted = *cell, 0
        for sentence in split_sentences(text):
            number, counted = number + text.count("\n", counted, sentence.base), sentence.base
            if base:
                starts = [start + base for start in sentence.starts or ()]
                sentence = sentence._replace(starts=starts, base=sentence.base + base)
            split.numbers.append(number)
            split.cells.append(sentence)
    return split
