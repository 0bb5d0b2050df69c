"""The one place where users' files are read and decoded: blocks of bytes → text → lines, all as a stream."""

import codecs
import io
import logging
import re
import select
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple, cast

from mxtorch.errors import MxtorchError

_BLOCK = 1 << 16
_GZIP = b"\x1f\x8b"
_PAUSE_AFTER = 0.05  # seconds


def read_blocks(path: str | Path, name: str, on_pause: Callable[[], None] | None = None) -> Iterator[bytes]:
    """A file's bytes as they arrive, decompressed. The path `-` is standard input, and messages call the file `name`.

    While a terminal or a pipe keeps the reader waiting, `on_pause` is called many times a second.
    """
    head, blocks = peek(_raw_blocks(path, name, on_pause))
    yield from _gunzip(blocks, name) if head.startswith(_GZIP) else blocks


def peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Enough of the start to tell the format, without waiting past a typed line; and all the blocks again."""
    head = b""
    for block in blocks:
        head += block
        if len(head) >= 32 or head.endswith((b"\n", b"\r")):
            break
    return head, chain([head], blocks)


def _raw_blocks(path: str | Path, name: str, on_pause: Callable[[], None] | None) -> Iterator[bytes]:
    if str(path) != "-":
        with _explained(name):
            file = Path(path).open("rb")  # noqa: SIM115, as errors of `on_pause` are not this file's
        with file:
            yield from _arriving(file, name, on_pause)
    elif sys.stdin is None:
        raise MxtorchError("standard input is closed; name a file instead")
    elif buffer := getattr(sys.stdin, "buffer", None):
        yield from _arriving(cast(io.BufferedReader, buffer), name, on_pause)
    else:  # a notebook's or an embedding program's stand-in, which holds text
        yield from (line.encode(errors="surrogatepass") for line in sys.stdin)


def _arriving(file: io.BufferedReader, name: str, on_pause: Callable[[], None] | None) -> Iterator[bytes]:
    remaining = _PAUSE_AFTER  # short waits add up, or a steady trickle would never pause
    while True:
        while on_pause and not file.seekable():
            began = time.monotonic()
            try:
                ready = bool(select.select([file], [], [], max(remaining, 0))[0])
            except (OSError, ValueError):  # Windows cannot ask a pipe, so there any read may be the last for a while
                on_pause()
                break
            remaining -= time.monotonic() - began
            if ready:
                break
            on_pause()
            remaining = _PAUSE_AFTER
        with _explained(name):
            block = file.read1(_BLOCK)  # `read` would wait for a whole block
        if not block:
            return
        yield block


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except IsADirectoryError:
        raise MxtorchError(f"{name}: this is a folder; name a file in it") from None
    except FileNotFoundError:
        raise MxtorchError(f"{name}: no such file; check the path") from None
    except OSError as error:
        raise MxtorchError(f"{name}: {error.strerror or error}; check that it can be read") from None


def _gunzip(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
    member = zlib.decompressobj(wbits=31)
    try:
        for block in blocks:
            while block:
                if member.eof:  # gzip files may be joined end to end
                    member = zlib.decompressobj(wbits=31)
                yield member.decompress(block, _BLOCK)
                block = member.unused_data if member.eof else member.unconsumed_tail
    except zlib.error:
        raise MxtorchError(f"{name}: the gzip data is damaged; fetch or compress the file again") from None
    if not member.eof:
        raise MxtorchError(f"{name}: the gzip data is cut short; fetch or compress the file again")


MAX_LINE = 10_000_000
"""The most characters that a line may hold."""

_NOT_TEXT = re.compile(rb"PK\x03\x04|%PDF-|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\xd0\xcf\x11\xe0|\x89PNG|PAR1\x15")
# A byte-order mark or, failing that, the zero bytes of Latin characters. UTF-32 is first as it begins like UTF-16.
_SIGNATURES = {
    "utf-32-le": re.compile(rb"\xff\xfe\0\0|[\t-~]\0\0\0(?:[^\0].\0\0|\Z)", re.DOTALL),
    "utf-32-be": re.compile(rb"\0\0\xfe\xff|\0\0\0[\t-~]"),
    "utf-16-le": re.compile(rb"\xff\xfe|(?:..){0,8}?(?:[\t-~]\0){2}", re.DOTALL),
    "utf-16-be": re.compile(rb"\xfe\xff|(?:..){0,8}?(?:\0[\t-~]){2}", re.DOTALL),
}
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

    The file may be gzipped. With no `encoding` it is UTF-8, UTF-16, UTF-32, or Windows-1252 if it plainly reads as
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
    head, blocks = peek(blocks)
    if _NOT_TEXT.match(head):
        raise MxtorchError(f"{name}, line 1: this is an archive or a document, not text; unpack it or save it as text")
    encoding = encoding or next((codec for codec, mark in _SIGNATURES.items() if mark.match(head)), None)
    lines = _split_lines(_decode(blocks, encoding or "utf-8", name), name, skip)
    if encoding is None:
        lines = _rescue_windows_1252(lines, name)
    for number, line in enumerate(lines, 1):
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
        lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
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


def _rescue_windows_1252(lines: Iterable[str | BadRow], name: str) -> Iterator[str | BadRow]:
    """Read again the lines that are not UTF-8, where that is safe. The others keep their undecoded bytes."""
    is_utf8 = is_windows = False
    for number, line in enumerate(lines, 1):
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
        yield line
