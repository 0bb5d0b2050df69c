"""Sentence splitting: running text → sentences, as a stream.

A blank line ends a paragraph, and no sentence crosses one. Within a paragraph, each stop and each line break is judged
from the tokens around it.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator

from mxtorch.text import english
from mxtorch.text.english import FUNCTION_WORDS, LEADING, SAYING, TITLES
from mxtorch.text.sentence import Sentence
from mxtorch.text.tags import EMOJI
from mxtorch.text.tokenising import ITEM_NUMBER, QUOTES, find_tokens, is_abbreviation, make_sentence

MAX_SENTENCE_CHARACTERS = 1_000_000
"""Text that runs past this many characters with no end of a sentence may be cut, so that memory stays flat."""

_BLOCK = 1 << 13  # characters of a paragraph that are read before its first sentences are given
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|\Z)")
_PIECE = re.compile(rf".{{1,{_BLOCK}}}\S*", re.DOTALL)

_STOPS = ".?!…。！？؟।"
# Where a sentence may end: a stop, a line break, an emoji or a smiley. The first, for ASCII text, is the quicker.
_ASCII_CANDIDATE = re.compile(r"[.?!\n\r()](?<![^:;-][()])")
_CANDIDATE = re.compile(f"[{_STOPS}\n\r(){EMOJI}](?<![^:;-][()])")
_BRACKETS = frozenset([")", "]", "}", "-RRB-", "」", "）"])
_CLOSERS = _BRACKETS | {"”", "''"}  # which close even after a space
_OPENERS = frozenset(["(", "[", "-LRB-", '"', "'", "“", "‘", "``", "«"])
_NEVER_FIRST = frozenset([",", ";", ":", *_STOPS])
_NEVER_LAST = frozenset(f"{word.lower()}." for word in TITLES | LEADING)
_CITATION = re.compile(r" ?\[\d{1,3}(?:[,–-] ?\d{1,3}){0,9}\](?! ?[a-z])")
_SMILEY = re.compile(f"[:;]-?[()DP]|<3|[{EMOJI}]")
_TIMES = frozenset(["a.m.", "p.m.", "A.M.", "P.M."])
_CAPTIONS = frozenset(["Figure", "Fig.", "Table", "Step"])
_BULLETS = frozenset("•◦▪‣●")
_ITEM = re.compile(r"(?:[-*+–]|\d{1,2}[.)])[ \t]")


def split_sentences(document: str) -> list[Sentence]:
    """The sentences of `document`, tokenised, with offsets into it.

    >>> [(each.base, each.text) for each in split_sentences("Dr. Lee left. Why?")]
    [(0, 'Dr. Lee left.'), (14, 'Why?')]
    """
    return list(split_lazily(document))


def split_lazily(document: str) -> Iterator[Sentence]:
    """`split_sentences`, for a caller that may stop early."""
    return _split(match[0] for match in _LINE.finditer(document))


def _split(lines: Iterable[str]) -> Iterator[Sentence]:
    held: list[str] = []  # the text from `base` to `position`, whose sentences are not yet given
    base = position = 0
    enough = _BLOCK
    for piece, ends_paragraph in _pieces(lines):
        held.append(piece)
        position += len(piece)
        if not ends_paragraph and position - base < enough:
            continue
        text = "".join(held)
        sentences = list(Paragraph(text, base).sentences())
        kept = 0
        if sentences and not ends_paragraph and position - sentences[-1].base < MAX_SENTENCE_CHARACTERS:
            # The last sentence may go on, and its next words may yet undo the end of the one before.
            del sentences[-2:]
            kept = position - (sentences[-1].base + len(sentences[-1].text or "") if sentences else base)
        yield from sentences
        # What is kept is read again. Waiting for twice as much keeps the time linear.
        held, base, enough = [text[len(text) - kept :]], position - kept, 2 * kept + _BLOCK


def _pieces(lines: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """The lines, long ones cut at white space, each with whether it ends a paragraph."""
    for line in lines:
        if len(line) <= _BLOCK or line.isspace():
            yield line, line.isspace()
        else:
            yield from ((match[0], False) for match in _PIECE.finditer(line))
    yield "", True


class Paragraph:
    """The tokens of `text`, which begins at code point `base` of its document."""

    def __init__(self, text: str, base: int) -> None:
        self.text, self.base = text, base
        self.tokens, self.starts = find_tokens(text, base)

    def sentences(self) -> Iterator[Sentence]:
        """Its sentences, which together hold every token."""
        first = 0
        for end in self._ends():
            text = self.text[self._start(first) : self._end(end - 1)]
            yield make_sentence(self.tokens[first:end], text, self.starts[first:end], self.starts[first])
            first = end

    def _ends(self) -> Iterator[int]:
        """For each sentence, the index of the token after its last."""
        first = judged = 0
        for match in (_ASCII_CANDIDATE if self.text.isascii() else _CANDIDATE).finditer(self.text):
            index = bisect_right(self.starts, self.base + match.start()) - 1
            if index < judged:
                continue
            is_stop = self.tokens[index][-1] in _STOPS
            is_smiley = not is_stop and _SMILEY.match(self.tokens[index]) is not None
            if not is_smiley and match.end() < self._end(index):
                continue
            judged = end = self._after_closers(index + 1) if is_stop or is_smiley else index + 1
            if end == len(self.tokens):
                break
            ends = self._stop_ends(first, index, end) if is_stop else is_smiley and self._smiley_ends(first, index, end)
            if ends or self._line_ends(first, end):
                first = end
                yield end
        if self.tokens:
            yield len(self.tokens)

    def _after_closers(self, index: int) -> int:
        """Pass the quotes, brackets, smileys and citations that belong with the stop before `index`."""
        while index < len(self.tokens):
            token, gap = self.tokens[index], self._gap(index)
            if token in _CLOSERS or (token in QUOTES and not gap) or (gap in ("", " ") and _SMILEY.match(token)):
                index += 1
            elif token == "[" and (citation := _CITATION.match(self.text, self._end(index - 1))):
                index = bisect_right(self.starts, self.base + citation.end() - 1)
            else:
                break
        return index

    def _stop_ends(self, first: int, stop: int, end: int) -> bool:
        """Whether the sentence that began at `first` ends at `stop`, whose closers reach to `end`."""
        tokens = self.tokens
        mark, before = tokens[stop], tokens[stop - 1] if stop > first else ""
        word = next((token for token in tokens[end : end + 3] if token not in _OPENERS), tokens[end])
        if not before or tokens[end] in _NEVER_FIRST or self._ends_number(first, stop):
            return False
        if not self._gap(end) and mark.isascii() and not _is_capitalised(word):
            return False
        if mark == "etc." or (mark == "I." and before.islower()):
            return word.istitle() and tokens[end] != "("
        if is_abbreviation(mark):
            if mark.lower() in _NEVER_LAST or tokens[end] == "(":
                return False
            return _opens_sentence(word) or (_is_capitalised(word) and self._is_last_word(first, stop, word))
        closed = end > stop + 1
        ends_aside = closed and tokens[end - 1] in _BRACKETS and tokens[first] not in _OPENERS and mark != "."
        if ends_aside:
            return _opens_sentence(word)
        if mark[0] == "…" or mark[:2] == ".." or before == ".":
            if word == "I":  # which has a capital anyway, and often follows a hesitation
                is_whole = stop - first > 2 and before.isalnum() and before.lower() not in english.BEFORE_PHRASES
                return is_whole and mark != "."
            return word.istitle()
        if word.isalpha() and word.islower():
            return not closed and (tokens[first].islower() or _is_whole_word(before, mark))
        return not closed or mark == "." or SAYING.isdisjoint(tokens[end + 1 : end + 3])  # "Why?" Ann asked.

    def _is_last_word(self, first: int, stop: int, following: str) -> bool:
        """Whether the abbreviation at `stop` is a time of day or a letter, which no name goes on from."""
        mark, before = self.tokens[stop], self.tokens[stop - 1].lower()
        if mark in _TIMES:
            opens = stop - first <= 5 and self.tokens[first].lower() in english.OPEN_TIMES
            return not opens and stop - first > 1 and following.lower() not in english.AFTER_TIMES
        is_grade = (before == "an" and mark in ("A.", "F.")) or (before == "a" and mark in ("B.", "C.", "D."))
        return stop - first > 1 and (is_grade or (len(mark) == 2 and before in english.BEFORE_LETTERS))

    def _smiley_ends(self, first: int, smiley: int, end: int) -> bool:
        """Whether an emoji or a smiley stands for a full stop, and not for a word or the bullet of a list."""
        if smiley == first or self._begins_line(smiley) or self.tokens[smiley - 1].lower() in english.BEFORE_PHRASES:
            return False
        return _is_capitalised(self.tokens[end])

    def _line_ends(self, first: int, end: int) -> bool:
        """Whether a line break before `end` closes a heading or an item of a list, and is no mere wrapping."""
        if not self._begins_line(end):
            return False
        last, following = self.tokens[end - 1], self.tokens[end]
        if following in _BULLETS:
            return True
        if _SMILEY.match(following):
            return last == ":" or bool(_SMILEY.match(self.tokens[first]))
        if _ITEM.match(self.text, self._start(end)):
            return last == ":" or end - first < 4 or bool(_ITEM.match(self.text, self._start(first)))
        is_heading = end - first <= 12 and last.isalnum() and last.lower() not in FUNCTION_WORDS
        return is_heading and _opens_sentence(following) and self._begins_line(first)

    def _begins_line(self, index: int) -> bool:
        gap = self._gap(index)
        return "\n" in gap or "\r" in gap or not self._start(index)

    def _ends_number(self, first: int, stop: int) -> bool:
        """Whether the sentence so far only numbers an item or a caption."""
        number = first + (self.tokens[first] in _CAPTIONS)
        return stop == number + 1 and self.tokens[stop] == "." and bool(ITEM_NUMBER.fullmatch(self.tokens[number]))

    def _start(self, index: int) -> int:
        return self.starts[index] - self.base

    def _end(self, index: int) -> int:
        return self.starts[index] - self.base + len(self.tokens[index])

    def _gap(self, index: int) -> str:
        """What lies between this token and the one before."""
        return self.text[self._end(index - 1) if index else 0 : self._start(index)]


def _is_capitalised(word: str) -> bool:
    return word.istitle() and word.isalpha()


def _opens_sentence(word: str) -> bool:
    return word.istitle() and word.lower() in FUNCTION_WORDS


def _is_whole_word(word: str, mark: str) -> bool:
    """Whether `mark` is no part of `word`, as it is of an unlisted abbreviation or of a name such as Yahoo!"""
    if mark != ".":
        return not word.istitle()
    return len(word) > 4 or word in FUNCTION_WORDS or not word.isalpha()
