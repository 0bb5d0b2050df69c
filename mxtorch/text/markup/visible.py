"""Text with its markup taken out, and the way back from its offsets to those of the source."""

from bisect import bisect_right
from functools import cached_property

from mxtorch.text.sentence import Sentence


class VisibleText:
    """Built piece by piece, in the order of the source. Blocks are parted by a blank line, which ends a sentence."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.code_blocks = 0  # that were left out
        self.unclosed: str | None = None  # an element of HTML that hid the rest of the page
        self._pieces: list[str] = []
        self._starts: list[int] = []  # of each piece, in the visible text
        self._ranges: list[tuple[int, int]] = []  # of each piece, in the source
        self._length = 0

    def add(self, piece: str, start: int, end: int) -> None:
        """Append `piece`, which stands for `source[start:end]`: character for character if it is as long."""
        if piece:
            self._pieces.append(piece)
            self._starts.append(self._length)
            self._ranges.append((start, end))
            self._length += len(piece)

    def copy(self, start: int, end: int) -> None:
        """Append a range of the source as it is."""
        self.add(self.source[start:end], start, end)

    def separate(self, space: str = "\n\n") -> None:
        """Append white space that stands for nothing: by default, the end of a block."""
        if self._pieces:
            self.add(space, 0, 0)

    @cached_property
    def text(self) -> str:
        """All the pieces. None may be added once this has been read."""
        return "".join(self._pieces)

    def locate(self, sentence: Sentence, base: int = 0) -> Sentence:
        """Give a sentence of `text` its tokens' offsets in the source, which begins at `base` of its document."""
        offsets = [
            (base + self._source_of(start)[0], base + self._source_of(start + len(token) - 1)[1])
            for start, token in zip(sentence.starts or (), sentence.tokens, strict=True)
        ]
        return sentence._replace(source_offsets=offsets)

    def _source_of(self, offset: int) -> tuple[int, int]:
        """The range of the source that gave one visible character."""
        piece = bisect_right(self._starts, offset) - 1
        start, end = self._ranges[piece]
        if end - start != len(self._pieces[piece]):  # an entity or an escape
            return start, end
        start += offset - self._starts[piece]
        return start, start + 1
