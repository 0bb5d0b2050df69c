"""CoNLL-U, the format of Universal Dependencies: a word a line, and a blank line after each sentence.

Only the words are taken. Multiword tokens (`1-2`) and empty nodes (`1.1`) are passed over, as they are not words.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.text.sentence import MAX_TOKENS, Sentence

_COLUMNS, _FORM, _XPOS = 10, 1, 4
_COMMENT = re.compile(r"#\s*(sent_id|text)\s*=(.*)")
_NOT_A_WORD = re.compile(r"\d+[-.]\d+")
_SPACE = re.compile(r"\s*")


class Block(NamedTuple):
    """The lines of one sentence."""

    line: int  # where it begins or, if it has a fault, where that is
    sentence: Sentence  # with its XPOS tags
    sent_id: str | None
    fault: str | None


class _BlockBuilder:
    def __init__(self, line: int) -> None:
        self.line = line
        self.comments: dict[str, str] = {}
        self.words: list[str] = []
        self.tags: list[str] = []
        self.fault: str | None = None

    def add(self, number: int, line: str) -> None:
        if line.startswith("#"):
            if comment := _COMMENT.match(line):
                self.comments[comment[1]] = comment[2].strip()
            return
        columns = line.split("\t" if "\t" in line else None)  # an editor may have turned the tabs into spaces
        if self.fault or len(self.words) > MAX_TOKENS or _NOT_A_WORD.fullmatch(columns[0]):
            return
        if len(columns) != _COLUMNS:
            self.line, self.fault = (
                number,
                f"CoNLL-U has 10 columns, but this has {len(columns)}; put tabs between them",
            )
        elif columns[0] != str(due := len(self.words) + 1):
            self.line, self.fault = number, f"the ID is {columns[0][:20]!r} where {due} is due; number the words from 1"
        else:
            self.words.append(columns[_FORM].strip() or "_")
            self.tags.append(columns[_XPOS])

    def finish(self) -> Iterator[Block]:
        """Nothing for comments that are not those of a sentence."""
        if self.words or self.comments or self.fault:
            fault = self.fault or (None if self.words else "this sentence has no words; add them or remove it")
            sentence = _aligned(self.words, self.comments.get("text", ""))._replace(tags=self.tags)
            yield Block(self.line, sentence, self.comments.get("sent_id"), fault)


def read_sentences(lines: Iterable[str]) -> Iterator[Block]:
    r"""The sentences of these lines, each as soon as it ends.

    >>> lines = ["# text = Go!", "1\tGo\t_\t_\tVB\t_\t0\t_\t_\t_", "2\t!\t_\t_\t.\t_\t1\t_\t_\t_"]
    >>> next(read_sentences(lines)).sentence[:4]
    (['Go', '!'], ['VB', '.'], 'Go!', [0, 2])
    """
    block = _BlockBuilder(1)
    for number, line in enumerate(map(str.strip, lines), 1):
        # Files that were joined end to end may lack the blank line.
        if not line or (block.words and (line.startswith(("1\t", "1 ")) or _COMMENT.match(line))):
            yield from block.finish()
            block = _BlockBuilder(number + (not line))
        if line:
            block.add(number, line)
    yield from block.finish()


def _aligned(words: list[str], text: str) -> Sentence:
    """With offsets into `text` if the words spell it out, and else into the words joined by spaces."""
    starts, end = [], 0
    for word in words:
        space = _SPACE.match(text, end)
        if not space or not text.startswith(word, space.end()):
            return _aligned(words, " ".join(words))
        starts.append(space.end())
        end = space.end() + len(word)
    return Sentence(words, None, text, starts)


def read_conllu(document: str) -> list[Sentence]:
    """The sentences of a string of CoNLL-U, without tags. Offsets are into their texts, joined by spaces."""
    sentences, base = [], 0
    for line, (tokens, _, text, starts, *_), _, fault in read_sentences(re.split(r"\r\n?|\n", document)):
        if fault:
            raise MxtorchError(f"line {line} of the cell: {fault}")
        sentences.append(Sentence(tokens, None, text, [base + start for start in starts or ()], base))
        base += len(text or "") + 1
    return sentences
