"""Writing a file whole or not at all."""

import os
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mxtorch.errors import MxtorchError
from mxtorch.io.compression import compressing


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    if path.is_dir() or not path.parent.is_dir():
        raise MxtorchError(f"{path}: cannot be written; name a file in a folder that exists")
    if path.exists() and not path.is_file():  # a device or a pipe, which must stay what it is
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name[:50]}.{os.getpid()}.part")
    try:
        with _create(draft, path) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _create(draft: Path, path: Path) -> BinaryIO:
    try:
        return draft.open("wb")
    except OSError as error:
        raise MxtorchError(f"{path}: cannot be written ({error.strerror}); name a file in another folder") from None


@contextmanager
def open_output(path: Path | None) -> Iterator[BinaryIO]:
    """Standard output, or else `replacing(path)`, compressed if the name says so."""
    if path is None:
        yield sys.stdout.buffer
        return
    with replacing(path) as file, compressing(file, path) as packed:
        yield packed


def refuse_own_input(path: Path | None, inputs: Iterable[str]) -> None:
    """Refuse an output that is one of the `inputs` under any name. None is standard output, and `-` standard input."""
    for source in inputs:
        with suppress(OSError, ValueError, AttributeError):  # no such file yet, or a stream that has no file
            read = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).stat()
            written = path.stat() if path else os.fstat(sys.stdout.fileno())
            if stat.S_ISREG(read.st_mode) and os.path.samestat(read, written):
                raise MxtorchError(f"{path or 'standard output'}: this is also the input; write to another file")
