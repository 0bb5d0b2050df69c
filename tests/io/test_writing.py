import os
import stat

import pytest

from mxtorch import MxtorchError
from mxtorch.io.writing import replacing


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    return path


def test_the_file_changes_at_the_end_and_keeps_its_mode(path):
    path.chmod(0o640)
    with replacing(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o640)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["out", "fresh"])
def test_an_interruption_changes_nothing(path, name):
    with pytest.raises(KeyboardInterrupt), replacing(path.with_name(name)) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_a_link_is_written_through(path):
    link = path.with_name("link")
    link.symlink_to(path)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert path.read_bytes() == b"new"


def test_a_pipe_stays_a_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(pipe) as file:
            file.write(b"new")
        assert reader.read() == b"new"
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", [".", "missing/out"])
def test_a_place_that_holds_no_file_is_refused(tmp_path, name):
    with pytest.raises(MxtorchError, match="cannot be written"), replacing(tmp_path / name):
        pass
