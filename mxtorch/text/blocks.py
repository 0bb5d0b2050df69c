"""A file's bytes as they arrive, unpacked if it is gzipped."""

import io
import select
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import cast

from mxtorch.errors import MxtorchError

_BLOCK = 1 << 16
_GZIP = b"\x1f\x8b"
_PATIENCE = 0.05  # seconds


def read_blocks(path: str | Path, name: str, on_pause: Callable[[], None] | None = None) -> Iterator[bytes]:
    """The path `-` is standard input, and messages call the file `name`.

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
    patience = _PATIENCE  # short waits add up, or a steady trickle would never pause
    while True:
        while on_pause and not file.seekable():
            began = time.monotonic()
            try:
                ready = bool(select.select([file], [], [], max(patience, 0))[0])
            except (OSError, ValueError):  # Windows cannot ask a pipe, so there any read may be the last for a while
                on_pause()
                break
            patience -= time.monotonic() - began
            if ready:
                break
            on_pause()
            patience = _PATIENCE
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
