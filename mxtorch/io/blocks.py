"""A file's bytes as they arrive: from a disk, a pipe or a terminal, and decompressed."""

import io
import os
import select
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import IO, cast

from mxtorch.errors import MxtorchError
from mxtorch.io.compression import compression_of, decompress

_BLOCK = 1 << 16
_PAUSE_AFTER = 0.05  # seconds of waiting for input
_POLL_EVERY = 0.002  # seconds


def read_blocks(path: str | Path, name: str, on_pause: Callable[[], None] | None = None) -> Iterator[bytes]:
    """A file's bytes as they arrive, decompressed. The path `-` is standard input, and messages call the file `name`.

    While a terminal or a pipe keeps the reader waiting, `on_pause` is called many times a second.
    """
    head, blocks = peek(_raw_blocks(path, name, on_pause))
    compression = compression_of(head)
    yield from decompress(blocks, compression, name) if compression else blocks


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
    may_wait = _may_wait(file)
    while True:
        while on_pause and may_wait:
            began = time.monotonic()
            try:
                ready = _wait_for_input(file, max(remaining, 0))
            except (OSError, ValueError):  # as for a Windows console: any read may be the last for a while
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


def _may_wait(file: io.BufferedReader) -> bool:
    """Whether it is a pipe or a terminal. `seekable` cannot tell, since on Windows a pipe says that it is."""
    try:
        return not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except (OSError, ValueError):  # a stream in memory
        return not file.seekable()


def _wait_for_input(file: io.BufferedReader, seconds: float) -> bool:
    """Whether input has come within so many seconds."""
    if sys.platform != "win32":
        return bool(select.select([file], [], [], seconds)[0])
    # Windows can only `select` sockets, so the pipe is polled as multiprocessing polls its own.
    handle, deadline = import_module("msvcrt").get_osfhandle(file.fileno()), time.monotonic() + seconds
    while not import_module("_winapi").PeekNamedPipe(handle)[0]:
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_EVERY)
    return True


@contextmanager
def random_access(path: str, blocks: Iterator[bytes]) -> Iterator[IO[bytes]]:
    """The file whose content is `blocks`, for a format that is read from its end. A stream is copied to disk first."""
    if path != "-" and Path(path).is_file():
        with Path(path).open("rb") as file:
            if not compression_of(file.read(16)):
                yield file
                return
    with tempfile.TemporaryFile() as copy:
        copy.writelines(blocks)
        yield copy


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
