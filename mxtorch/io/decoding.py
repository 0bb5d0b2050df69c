"""The one place where users' files are decoded: blocks of bytes → text → lines, all as a stream."""

import codecs
import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, cast

from mxtorch.errors import MxtorchError
from mxtorch.io.blocks import peek, read_blocks
from mxtorch.io.detection import refuse_binary

MAX_LINE = 10_000_000
"""The most characters that a line may hold."""

# A byte-order mark or, failing that, the zero bytes of Latin characters. UTF-32 is first as it begins like UTF-16.
_SIGNATURES = {
    "utf-32-le": re.compile(rb"\xff\xfe\0\0|[\t-~]\0\0\0(?:[^\0].\0\0|\Z)", re.DOTALL),
    "utf-32-be": re.compile(rb"\0\0\xfe\xff|\0\0\0[\t-~]"),
    "utf-16-le": re.compile(rb"\xff\xfe|(?:..){0,8}?(?:[\t-~]\0){2}", re.DOTALL),
    "utf-16-be": re.compile(rb"\xfe\xff|(?:..){0,8}?(?:\0[\t-~]){2}", re.DOTALL),
}
_PIECE = re.compile(r"[^\n]*\n|[^\n]+")
_UNDECODED = re.compile("[\udc00-\udcff]")
_DECODED = re.compile("[^\0-\x7f\udc00-\udcff]")
# What other code pages look like when read as Windows-1252, and Western text does not.
_NOT_WESTERN = re.compile(
    r"""[\ufffdƒˆ˜‚¤¦¨¬¯¸]            # unassigned, or hardly ever meant
      | [^\0-\x7f]{4}                 # another alphabet
      | (?<![a-zA-Z])[À-ÿ]{3}(?![a-zA-Z])
      | [a-z][À-ÖØ-ÞŠŽŒŸ]             # a capital that ends or splits a word
      | [a-zA-Z][†‡‰¡¢£¥§©ª±¹³¶¼½¾¿][a-z]  # a sign inside a word
    """,
    re.VERBOSE,
)


class BadRow(NamedTuple):
    """What stands in the place of a line or a row that could not be used, when such rows are skipped."""

    message: str
    length: int = 0  # of the line, in characters


_Numbered = Iterable[tuple[int, str | BadRow]]


def _mark_undecoded(error: UnicodeError) -> tuple[str, int]:
    """Keep bad bytes as lone surrogates, so that they are reported with their line. Unlike `surrogateescape`, this
    also takes the bytes under 128 of a broken UTF-16 file."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("mxtorch.mark", _mark_undecoded)


def display_name(path: str | Path) -> str:
    """What messages call the file."""
    return "standard input" if str(path) == "-" else str(path)


def read_lines(path: str | Path, encoding: str | None = None) -> Iterator[str]:
    r"""The lines of a text file, without their ends, each as soon as it arrives. The path `-` is standard input.

    The file may be compressed. With no `encoding` it is UTF-8, UTF-16, UTF-32, or Windows-1252 if it plainly reads as
    Western text. Only `\n`, `\r\n` and `\r` end a line.
    """
    name = display_name(path)
    return cast(Iterator[str], decode_lines(read_blocks(path, name), name, encoding))


def decode_lines(
    blocks: Iterator[bytes], name: str, encoding: str | None = None, *, skip: bool = False, other_cure: str = ""
) -> Iterator[str | BadRow]:
    """`read_lines` for blocks of bytes. With `skip`, a line that is too long or is not text comes as a `BadRow`.

    `other_cure` ends the message about bytes that cannot be decoded.
    """
    encoding, texts = _texts(blocks, name, encoding)
    yield from _checked(enumerate(_split_lines(texts, name, skip), 1), name, encoding, skip, other_cure)


def decode_text(blocks: Iterator[bytes], name: str, encoding: str | None, other_cure: str = "") -> Iterator[str]:
    """The text in short pieces, line ends and all, for a format whose lines may be of any length."""
    encoding, texts = _texts(blocks, name, encoding)

    def numbered() -> Iterator[tuple[int, str]]:
        number = 1
        for text in texts:
            for piece in _PIECE.findall(text):
                yield number, piece
                number += piece[-1] == "\n"

    return cast(Iterator[str], _checked(numbered(), name, encoding, False, other_cure))


def _texts(blocks: Iterator[bytes], name: str, encoding: str | None) -> tuple[str | None, Iterator[str]]:
    """The encoding, if it is given or plain from the first bytes; and the blocks decoded."""
    head, blocks = peek(blocks)
    refuse_binary(head, name)
    encoding = encoding or next((codec for codec, mark in _SIGNATURES.items() if mark.match(head)), None)
    return encoding, _decode(blocks, encoding or "utf-8", name)


def _checked(lines: _Numbered, name: str, encoding: str | None, skip: bool, other_cure: str) -> Iterator[str | BadRow]:
    for number, line in lines if encoding else _rescue_windows_1252(lines, name):
        if isinstance(line, BadRow) or (line.isascii() and "\0" not in line):
            yield line
        elif fault := _fault(line, encoding or "utf-8"):
            message = f"{name}, line {number}: {fault}{other_cure}"
            if not skip:
                raise MxtorchError(message)
            yield BadRow(message, len(line))
        else:
            yield line.lstrip("\ufeff")  # on any line, since joining files leaves their marks in the middle


def _fault(line: str, encoding: str) -> str | None:
    if "\0" in line:
        return "a zero byte, so this is not text; save the file as UTF-8 text"
    if bad := _UNDECODED.search(line):
        return (
            f"the byte 0x{ord(bad[0]) & 0xFF:02X} is not {encoding.upper()}, and the encoding cannot be told safely; "
            "save the whole file as UTF-8"
        )
    return None


def _decode(blocks: Iterable[bytes], encoding: str, name: str) -> Iterator[str]:
    try:
        b"?".decode(encoding, "ignore")  # refuses codecs that do not give text, such as "hex"
        decoder = codecs.getincrementaldecoder(encoding)("mxtorch.mark")
        yield from map(decoder.decode, blocks)
        yield decoder.decode(b"", final=True)
    except LookupError:
        raise MxtorchError(f"unknown encoding {encoding!r}; give a name such as utf-8, cp1252 or shift_jis") from None
    except UnicodeError as error:
        raise MxtorchError(f"{name}, line 1: not {encoding} ({error}); save the file as UTF-8") from None


def _split_lines(texts: Iterable[str], name: str, skip: bool) -> Iterator[str | BadRow]:
    number, unfinished, after_return = 1, "", False
    dropped = 0  # characters of the unfinished line, once it is too long to keep

    def too_long(length: int) -> BadRow:
        return BadRow(f"{name}, line {number}: over {MAX_LINE:,} characters long; break it into lines", length)

    for text in filter(None, texts):
        # A line that ends in \r is given at once, so its \n may open the next block.
        text, after_return = text.removeprefix("\n") if after_return else text, text.endswith("\r")
        lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
        lines[0] = unfinished + lines[0]
        if dropped or len(lines[0]) > MAX_LINE:
            dropped += len(lines.pop(0))
            if not skip:
                raise MxtorchError(too_long(dropped).message)
            if not lines:
                unfinished = ""
                continue
            yield too_long(dropped)
            number, dropped = number + 1, 0
        unfinished = lines.pop()
        number += len(lines)
        yield from lines
    if dropped:
        yield too_long(dropped)
    elif unfinished.lstrip("\ufeff"):
        yield unfinished


def _rescue_windows_1252(lines: _Numbered, name: str) -> _Numbered:
    """Read again the lines that are not UTF-8, where that is safe. The others keep their undecoded bytes."""
    is_utf8 = is_windows = False
    for number, line in lines:
        if isinstance(line, str) and not line.isascii():
            is_utf8 = is_utf8 or bool(_DECODED.search(line))
            if is_utf8 and is_windows:
                raise MxtorchError(f"{name}, line {number}: UTF-8 after Windows-1252; save the whole file as UTF-8")
            if not is_utf8 and "\0" not in line:
                western = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                if not _NOT_WESTERN.search(western):
                    if not is_windows:
                        logging.getLogger("mxtorch").warning(
                            "%s, line %d: not UTF-8; read as Windows-1252", name, number
                        )
                    line, is_windows = western, True
        yield number, line
