"""JSON that is not one object a line: an array, or indented objects one after another. Both are read as a stream."""

import json
import re
from collections.abc import Iterator
from typing import Any

from mxtorch.errors import MxtorchError

MAX_VALUE = 100_000_000
"""The most characters in one item of an array, or in one object outside any."""

_SPACE = re.compile(r"[ \t\r\n\ufeff]*")
_MARGIN = 16  # a token that is cut short, such as a \u escape, is an error at most so far before the end
_decode = json.JSONDecoder().raw_decode


class _Buffer:
    """The unread part of a stream of text."""

    def __init__(self, pieces: Iterator[str], name: str) -> None:
        self._pieces, self._name = pieces, name
        self._text, self._position, self._line = "", 0, 1  # `_line` is that of the start of `_text`

    def _read_more(self) -> bool:
        """At least doubles what is unread, so that trying a long value again and again takes linear time."""
        held = [self._text[self._position :]]
        missing = len(held[0]) + 1
        while missing > 0 and (piece := next(self._pieces, None)) is not None:
            held.append(piece)
            missing -= len(piece)
        if len(held) > 1:
            self._line += self._text.count("\n", 0, self._position)
            self._text, self._position = "".join(held), 0
        return len(held) > 1

    def peek(self) -> str:
        """The next character that is not white space, or nothing at the end."""
        while True:
            self._position = space.end() if (space := _SPACE.match(self._text, self._position)) else self._position
            if self._position < len(self._text) or not self._read_more():
                return self._text[self._position : self._position + 1]

    def accept(self, character: str) -> bool:
        """Consume this character if it is next."""
        found = self.peek() == character
        self._position += found
        return found

    def value(self) -> tuple[Any, str]:
        """Consume the next value, and give it with its source."""
        self.peek()
        while True:
            try:
                value, end = _decode(self._text, self._position)
            except json.JSONDecodeError as error:
                cut_short = error.msg.startswith("Unterminated") or error.pos >= len(self._text) - _MARGIN
                if len(self._text) - self._position > MAX_VALUE:
                    raise self.error(f"one value has over {MAX_VALUE:,} characters; write JSON Lines") from None
                if not (cut_short and self._read_more()):
                    self._position = error.pos
                    raise self.error(f"this is not JSON ({error.msg.removesuffix(' at').lower()}); mend it") from None
            except (RecursionError, ValueError):
                raise self.error("a value is nested too deep, or a number is too long; simplify it") from None
            else:
                is_whole = isinstance(value, dict | list | str) or end < len(self._text) - _MARGIN  # a number may go on
                if is_whole or not self._read_more():
                    source, self._position = self._text[self._position : end], end
                    return value, source

    def error(self, cause: str) -> MxtorchError:
        line = self._line + self._text.count("\n", 0, self._position)
        return MxtorchError(f"{self._name}, line {line}: {cause}")


def json_values(pieces: Iterator[str], name: str) -> Iterator[tuple[Any, str]]:
    """The items of an array, or else the values that follow one another; each with its source.

    >>> list(json_values(iter(['[{"a": 1},', ' "b"]']), "in"))
    [({'a': 1}, '{"a": 1}'), ('b', '"b"')]
    """
    buffer = _Buffer(pieces, name)
    if not buffer.accept("["):
        while buffer.peek():
            yield buffer.value()
        return
    while not buffer.accept("]"):
        yield buffer.value()
        if not buffer.accept(",") and buffer.peek() != "]":
            raise buffer.error("the array breaks off; put a comma between its items, and ] after the last")
    if buffer.peek():
        raise buffer.error("more follows the array; give one array, or one object on each line")
