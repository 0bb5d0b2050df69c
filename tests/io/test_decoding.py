import bz2
import gzip
import io
import lzma
import os
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch.errors import MxtorchError
from mxtorch.io import decoding
from mxtorch.io.decoding import MAX_LINE, decode_lines, read_lines

LINES = ["The café’s “naïve” menu — €5", "", "end"]
TEXT = "\n".join(LINES) + "\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("decoding") / "input.txt"

    def run(content, encoding=None):
        path.write_bytes(content)
        return list(read_lines(path, encoding))

    return run


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_files_read_alike(read, encoding, mark, end, pack):
    assert read(pack((mark + end.join(LINES)).encode(encoding))) == LINES


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0\r\n\ufeff"))), st.integers(1, 9))
def test_where_blocks_are_cut_does_not_matter(read, lines, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mxtorch.io.blocks._BLOCK", block)
        content = "".join(f"{line}\r\n" for line in lines).encode("utf-8-sig")
        assert read(content) == read(gzip.compress(content)) == lines


def test_only_newlines_and_returns_end_a_line(read):
    line = "a\x0b\x0c\x1c\x85\u2028\u2029b"
    assert read(line.encode()) == [line]


def test_empty_files_have_no_lines(read):
    assert read(b"") == read(b"\xef\xbb\xbf") == read(b"\xff\xfe") == []


def test_joined_files(read):
    assert read(TEXT.encode("utf-8-sig") * 2) == read(gzip.compress(TEXT.encode()) * 2) == LINES * 2


def test_western_text_in_windows_1252_is_read_with_a_warning(read, caplog):
    assert read(TEXT.encode("cp1252")) == LINES
    assert "line 1: not UTF-8; read as Windows-1252" in caplog.text


def test_a_given_encoding_is_used(read):
    assert read("привет".encode("cp1251"), "cp1251") == ["привет"]
    with pytest.raises(MxtorchError, match="line 1: the byte 0xE9 is not UTF-8"):
        read("café".encode("cp1252"), "utf-8")
    for encoding in ("klingon", "hex"):
        with pytest.raises(MxtorchError, match="unknown encoding"):
            read(b"a", encoding)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ok\nпривет".encode("cp1251"), "line 2: the byte 0xEF"),
        ("ok\n日本語です".encode("shift_jis"), "line 2: the byte 0x93"),
        ("ok\ncafé".encode("mac_roman"), "line 2: the byte 0x8E"),
        ("ok\ncafé".encode("cp850"), "line 2: the byte 0x82"),
        ("é\n".encode() + "é".encode("cp1252"), "line 2: the byte 0xE9"),
        ("é\n".encode("cp1252") + "é".encode(), "line 2: UTF-8 after Windows-1252"),
        ("ok\ncut".encode("utf-16")[:-1], "line 2: the byte 0x74 is not UTF-16"),
        (b"ok\n\x01\x00\x02", "line 2: a zero byte"),
        (b"PK\x03\x04 and so on", "line 1: this is an archive"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cut short"),
        (bz2.compress(TEXT.encode())[:-9], "bzip2 data is cut short"),
        (bz2.compress(TEXT.encode())[:12] + bytes(range(99)), "bzip2 data is damaged"),
        (lzma.compress(TEXT.encode())[:-9], "xz data is cut short"),
        (lzma.compress(TEXT.encode())[:12] + b"x" * 999, "xz data is damaged"),
        (b"%PDF-1.7", "a PDF document"),
        (b"PK\x03\x04 word/document.xml", "a Word document"),
        (b"\x1f\x8b not gzip at all", "damaged"),
    ],
)
def test_what_cannot_be_told_is_refused(read, content, message):
    with pytest.raises(MxtorchError, match=rf"input\.txt.*{message}"):
        read(content)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(MxtorchError, match="absent: no such file"):
        list(read_lines(tmp_path / "absent"))
    with pytest.raises(MxtorchError, match="is a folder"):
        list(read_lines(tmp_path))


def test_a_huge_line_is_refused_before_its_end(monkeypatch):
    stream = io.BytesIO(b"ok\n" + b"x" * (2 * MAX_LINE))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
    with pytest.raises(MxtorchError, match="standard input, line 2: over 10,000,000 characters"):
        list(read_lines("-"))
    assert stream.tell() < 1.1 * MAX_LINE


def test_a_typed_line_comes_through_at_once(monkeypatch):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # so that reading ahead ends the stream, and fails the test, instead of hanging
    with os.fdopen(reading) as stdin, os.fdopen(writing, "wb", buffering=0) as keyboard:
        monkeypatch.setattr(sys, "stdin", stdin)
        lines = read_lines("-")
        for typed in ("a", "é"):
            keyboard.write(f"{typed}\n".encode())
            assert next(lines) == typed


def test_standard_input_that_holds_text(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(TEXT))
    assert list(read_lines("-")) == LINES


@pytest.mark.parametrize("size", [1, 3, 8])
def test_bad_lines_can_be_skipped(monkeypatch, size):
    monkeypatch.setattr(decoding, "MAX_LINE", 40)
    content = b"a\r\n" + b"x" * 99 + b"\r\nb\nc\x81d\n" + b"y" * 50
    pieces = (content[start : start + size] for start in range(0, len(content), size))
    lines = decode_lines(pieces, "in", skip=True)
    assert [line if isinstance(line, str) else (line.message[:16], line.length) for line in lines] == [
        *("a", ("in, line 2: over", 99), "b", ("in, line 4: the ", 3), ("in, line 5: over", 50))
    ]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_may_be_large_joined_padded_or_empty(read, pack):
    assert read(pack(TEXT.encode() * 9000) + pack(TEXT.encode()) + bytes(8)) == LINES * 9001
    assert read(pack(b"")) == []
