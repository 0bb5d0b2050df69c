"""What a drawing must know of characters: which cannot be shown, which way they run, and how wide they are."""

import html
import re
import sys
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Controls, line separators, overrides of the writing direction, and what XML forbids.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    r"""The text with Python's escapes for the characters that would act on a terminal or a page, or break it.

    >>> print(visible("\x1b[2Jcafé\n"))
    \x1b[2Jcafé\n
    """
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def print_safely(text: str) -> None:
    """Print lines of users' text: `visible` on a terminal, and as they are into a file or a pipe."""
    print("\n".join(map(visible, text.split("\n"))) if sys.stdout.isatty() else text)


def escape_html(text: str, quote: bool = True) -> str:
    """`visible` text that stays text in HTML or SVG.

    >>> print(escape_html("<b>\\a"))
    &lt;b&gt;\\x07
    """
    return html.escape(visible(text), quote)


def direction(word: str) -> int:
    """By the first letter: 1 for left to right, -1 for right to left, and 0 if there is no letter."""
    for kind in map(unicodedata.bidirectional, word):
        if kind in ("L", "R", "AL"):
            return 1 if kind == "L" else -1
    return 0


def right_to_left(words: Iterable[str]) -> bool:
    """Whether most of the words are written from right to left."""
    return sum(map(direction, words)) < 0


def columns(text: str) -> int:
    """The width of `visible` text in a terminal."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth  # its tables take longer to load than the rest of this package

    return max(wcswidth(text), 0)


def ems(text: str) -> float:
    """The width of the text in a sans-serif font. The reader's font is unknown, so this errs on the wide side."""
    return sum(map(_ems, text))


@lru_cache(maxsize=4096)
def _ems(character: str) -> float:
    category = unicodedata.category(character)
    if category in ("Mn", "Me", "Cf"):
        return 0.0
    if category == "So" or ord(character) > 0xFFFF:  # emoji, mostly
        return 1.3
    if character in "fijlrtI.,:;!'`()[]-/ ":
        return 0.4
    if character in "mwMW@%" or character >= "\u0900":  # the scripts of South and East Asia, and symbols
        return 1.05
    return 0.78 if category == "Lu" else 0.64
