import io
import os
import select
import sys
from types import SimpleNamespace

import pytest

from mxtorch.io import blocks


class SeekablePipe(io.BufferedReader):
    """As on Windows."""

    def seekable(self):
        return True


def peek_pipe(handle):
    return len(select.select([handle], [], [], 0)[0]), 0


def peek_console(_):
    raise OSError("The handle is invalid")


@pytest.mark.parametrize("peek", [peek_pipe, peek_console])
def test_a_simulated_windows_pipe_pauses_before_it_blocks(monkeypatch, peek):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # so that a read with no pause before it ends the stream instead of hanging
    with SeekablePipe(io.FileIO(reading)) as pipe, io.FileIO(writing, "w") as keyboard:
        monkeypatch.setattr(blocks, "sys", SimpleNamespace(platform="win32", stdin=SimpleNamespace(buffer=pipe)))
        monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
        monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace(PeekNamedPipe=peek))
        arriving = blocks.read_blocks("-", "in", lambda: keyboard.write(b"typed\n"))
        assert [next(arriving), next(arriving)] == [b"typed\n"] * 2
