"""gzip, bzip2 and xz, as streams. A file that is read is told by its content, and one that is written by its name."""

import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from pathlib import PurePath
from typing import Any, BinaryIO, NamedTuple

from mxtorch.errors import MxtorchError

_MAX_PIECE = 1 << 16  # bytes that are unpacked at once, so that memory stays flat however well the data packs


class _Gunzip:
    """zlib's decompressor with the interface of those of bz2 and lzma."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(wbits=31)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.needs_input, self.unused_data = self._zlib.eof, len(piece) < max_length, self._zlib.unused_data
        return piece


class Compression(NamedTuple):
    name: str
    module: str  # imported when used, since Python can be built without bz2 or lzma
    signature: re.Pattern[bytes]
    decompressor: Callable[[Any], Any]  # given the module
    writer: Callable[[Any, BinaryIO], Any]  # given the module and the file

    def load(self, name: object) -> Any:
        try:
            return import_module(self.module)
        except ImportError:
            raise MxtorchError(f"{name}: this Python was built without {self.name}; use gzip") from None


COMPRESSIONS = {
    ".gz": Compression(
        "gzip",
        "gzip",
        re.compile(rb"\x1f\x8b"),
        lambda _: _Gunzip(),
        lambda gzip, file: gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0),
    ),
    ".bz2": Compression(
        "bzip2",
        "bz2",
        re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)"),  # a first block, or the end of an empty stream
        lambda bz2: bz2.BZ2Decompressor(),
        lambda bz2, file: bz2.BZ2File(file, "wb"),
    ),
    ".xz": Compression(
        "xz",
        "lzma",
        re.compile(rb"\xfd7zXZ\0"),
        lambda lzma: lzma.LZMADecompressor(),
        lambda lzma, file: lzma.LZMAFile(file, "wb", preset=3),
    ),
}


def compression_of(head: bytes) -> Compression | None:
    """That of a file that begins with these bytes."""
    return next((each for each in COMPRESSIONS.values() if each.signature.match(head)), None)


def decompress(blocks: Iterable[bytes], compression: Compression, name: str) -> Iterator[bytes]:
    """The content of a compressed file, or of several that were joined end to end."""
    module = compression.load(name)
    stream = compression.decompressor(module)
    for block in blocks:
        while block or not (stream.eof or stream.needs_input):
            if stream.eof:
                if not (block := block.lstrip(b"\0")):  # padding
                    break
                stream = compression.decompressor(module)
            try:
                piece = stream.decompress(block, _MAX_PIECE)
            except (OSError, zlib.error, getattr(module, "LZMAError", OSError)):
                raise MxtorchError(_fault(name, compression, "damaged")) from None
            yield piece
            block = stream.unused_data if stream.eof else b""
    if not stream.eof:
        raise MxtorchError(_fault(name, compression, "cut short"))


def _fault(name: str, compression: Compression, state: str) -> str:
    return f"{name}: the {compression.name} data is {state}; fetch or compress the file again"


def compressing(file: BinaryIO, path: PurePath) -> AbstractContextManager[BinaryIO]:
    """`file` itself or, if the extension of `path` asks for it, a file that compresses into it."""
    compression = COMPRESSIONS.get(path.suffix.lower())
    return compression.writer(compression.load(path), file) if compression else nullcontext(file)
