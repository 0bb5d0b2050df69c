"""Files of every format → the cells that are parsed."""

import datetime
import io
import json
import lzma
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError
from mxtorch.io.decoding import BadRow
from mxtorch.io.inputs import ReadOptions, read_file
from mxtorch.io.passages import split_passages
from mxtorch.io.tables.json_documents import json_values

TEXTS = ["The café shut.", "We like tea."]
ROWS = [{"id": number, "text": text} for number, text in enumerate(TEXTS)]


class Chunks(list):
    def take(self, chunk):
        self.append(split_passages(chunk))

    def pause(self):
        pass

    def __getattr__(self, field):
        return [value for chunk in self for value in getattr(chunk, field)]


@pytest.fixture
def read(tmp_path):
    def run(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        read_file(str(tmp_path / name), ReadOptions(**options), chunks := Chunks())
        return chunks

    return run


@pytest.mark.parametrize("name", ["in.json", "in.jsonl", "in"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(ROWS, ensure_ascii=False),
        json.dumps(ROWS, indent=1),
        "".join(json.dumps(row, indent=2) for row in ROWS),
        json.dumps({"count": 2, "data": ROWS}),
        json.dumps({"count": 2, "data": ROWS}, indent=1),
        json.dumps(TEXTS),
    ],
    ids=["array", "indented array", "indented objects", "wrapped", "wrapped and indented", "strings"],
)
def test_json_documents(read, text, encoding, name):
    assert read(name, text.encode(encoding), column="text").cells == TEXTS


def test_an_array_on_one_line_may_be_longer_than_any_line(read, monkeypatch):
    monkeypatch.setattr("mxtorch.io.decoding.MAX_LINE", 1000)
    assert read("in.json", json.dumps(ROWS * 3000), column="text").cells == TEXTS * 3000


SCALARS = st.none() | st.booleans() | st.floats(allow_nan=False) | st.integers() | st.text()


@given(st.lists(SCALARS | st.dictionaries(st.text(max_size=2), SCALARS, max_size=2), max_size=5), st.integers(1, 9))
def test_where_an_array_is_cut_does_not_matter(values, size):
    text = json.dumps(values)
    pieces = (text[start : start + size] for start in range(0, len(text), size))
    assert [value for value, _ in json_values(pieces, "in")] == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"text": "a"},\n{"text": b}]', "line 2: this is not JSON"),
        ('[{"text": "a"}', "line 1: the array breaks off"),
        ('[{"text": "a"},', "line 1: this is not JSON"),
        ('["a"]\n["b"]', "line 2: more follows the array"),
        ('[{"text": "a"}, 7]', "item 2: the item is 7"),
        ("[" * 5000, "nested too deep"),
        ('[{"review": {"text": "a"}}]', "among 'review.text'"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_documents(read, text, message):
    with pytest.raises(MxtorchError, match=message):
        read("in.json", text, column="text")


def test_nested_keys(read):
    rows = [{"review": {"turns": [{"text": "a"}]}}, {"review": None}, {"review": {"turns": []}}]
    pq.write_table(pa.Table.from_pylist(rows), parquet := io.BytesIO())
    for name, content in [("in.json", json.dumps(rows)), ("in.parquet.xz", lzma.compress(parquet.getvalue()))]:
        assert read(name, content, column="Review.turns.0.text").cells == ["a", None, None]
        with pytest.raises(MxtorchError, match="no column"):
            read(name, content, column="review.stars")
    assert read("in.jsonl", '{"a.b": "flat", "a": {"b": "nested"}}', column="a.b").cells == ["flat"]


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook(read, caplog):
    rows = [["Reviews"], [], ["day", "Text"], [datetime.date(2020, 1, 2), TEXTS[0]], [], [7, TEXTS[1]], [True]]
    content = workbook(About=[["Nothing here"]], Data=rows, Old=[["text"], ["Gone."]])
    chunks = read("in.xlsx", content, column="text")
    assert (chunks.cells, chunks.numbers) == ([*TEXTS, ""], [4, 6, 7])
    assert [record["day"] for record in chunks.records] == ["2020-01-02", "7", "TRUE"]
    assert all(words in caplog.text for words in ["not 'About', 'Old'", "the header is row 3", "1 empty row"])
    assert read("in", content, column="text", sheet="Old").cells == ["Gone."]
    assert read("in.xlsx", content, header=False, sheet="Old").cells == ["text", "Gone."]
    for bad, options, message in [
        (content, {"sheet": "old"}, "did you mean 'Old'"),
        (content, {"sheet": "Data"}, "name the column to parse"),
        (content[:-99], {"column": "text"}, "cannot be read as .xlsx"),
    ]:
        with pytest.raises(MxtorchError, match=message):
            read("in.xlsx", bad, **options)


def test_a_sheet_that_understates_its_size_is_read_whole(read):
    with zipfile.ZipFile(io.BytesIO(workbook(Data=[["text"], ["a"], ["b"]]))) as book:
        parts = {name: book.read(name).replace(b'ref="A1:A3"', b'ref="A1:A2"') for name in book.namelist()}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        for name, content in parts.items():
            book.writestr(name, content)
    assert b'ref="A1:A2"' in file.getvalue()
    assert read("in.xlsx", file.getvalue(), column="text").cells == ["a", "b"]


def word(number, form, tag="_"):
    return f"{number}\t{form}\t_\t_\t{tag}\t_\t_\t_\t_\t_\n"


FIRST = "# sent_id = a-1\n# text = Don't go\n" + word("1-2", "Don't") + word(1, "Do", "VB") + word(2, "n't", "RB")
FIRST += word("2.1", "you") + word(3, "go", "VB")
SECOND = word(1, "New York") + word(2, "#")


@pytest.mark.parametrize("between", ["\n", "\n \n\n", ""])
@pytest.mark.parametrize("name", ["in.conllu", "in.txt"])
def test_conllu(read, name, between):
    chunks = read(name, FIRST + between + SECOND)
    assert [cell[:4] for cell in chunks.cells] == [
        (["Do", "n't", "go"], None, "Don't go", [0, 2, 6]),
        (["New York", "#"], None, "New York #", [0, 9]),
    ]
    assert chunks.records == [{"sent_id": "a-1"}, {"sent_id": None}]
    assert read(name, FIRST, running_text=False, tagged=True).cells[0].tags == ["VB", "RB", "VB"]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (b"1\tshort\n", "has 2"),
        (word(2, "late").encode(), "1 is due"),
        (b"# text = Lost\n", "no words"),
        (b"\x81\n", "0x81"),
    ],
)
def test_a_bad_sentence_of_conllu_is_named_or_skipped(read, bad, message):
    content = f"{FIRST}\n".encode() + bad + f"\n{SECOND}".encode()
    with pytest.raises(MxtorchError, match=f"line 9: .*{message}"):
        read("in.tsv", content, conllu=True)
    first, skipped, last = read("in.conllu", content, skip=True).cells
    assert (len(first.tokens), message in skipped.message, len(last.tokens)) == (3, True, 2)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("in.txt", r"{\rtf1\ansi The dog barked.\par}", "an RTF document"),
        ("in.txt", "\n(TOP (S (NP (NN dog)) (VP (VBD ran))))", "bracketed trees"),
        ("in.txt", "( (S \n  (NP (NN dog))))", "bracketed trees"),
        ("in.txt", "(ROOT\n  (NP (NN dog)))", "bracketed trees"),
        ("in.txt", '<?xml version="1.0"?><a>Hi</a>', "XML"),
        ("in.txt", r"\documentclass{article}", "LaTeX"),
        ("in.srt", "1\n00:00:01,000 --> 00:00:02,000\nHi.", "subtitles"),
        ("in.txt", '{"text": "Hi."}', "JSON"),
    ],
)
def test_other_formats_are_refused_by_name(read, name, content, kind):
    with pytest.raises(MxtorchError, match=f"this is [a-z ]*{kind}; .* --markup none"):
        read(name, content)
    assert read(name, content, markup="none").cells


@pytest.mark.parametrize(
    "line",
    ["(NASA (US agency) said so.)", "((I think)) so", "(A) Yes (B) No", "[1] See this.", "# 1 fan", "{a} b", "(CNN)"],
)
def test_prose_is_not_taken_for_another_format(read, line):
    assert " ".join(cell.text for cell in read("in.txt", line).cells) == line


def test_a_document_keeps_its_line_numbers_and_its_bad_lines(read, caplog):
    content = b"# Title\nOne.\n\n\x81\n\n```\ncode\n```\n*Two*.\n"
    chunks = read("in.md", content, skip=True)
    assert [isinstance(cell, BadRow) or cell.text for cell in chunks.cells] == ["Title", "One.", True, "Two."]
    assert (chunks.numbers, chunks.cells[-1].source_offsets[0][0]) == ([1, 2, 4, 9], content.index(b"Two"))
    assert "left out 1 block of code" in caplog.text


def test_stray_markup_in_running_text_has_offsets_into_the_file(read):
    text = "It ran &amp; ran.\nSo <b>did</b> we.\n\n" * 20
    chunks = read("in.txt", text, size=100)
    assert [cell.text for cell in chunks.cells] == ["It ran & ran.", "So did we."] * 20
    assert chunks.numbers[-2:] == [58, 59]
    assert [text[slice(*cell.source_offsets[1])] for cell in chunks.cells] == ["ran", "did"] * 20


def test_an_element_that_hides_the_rest_of_a_page_is_reported(read, caplog):
    assert [cell.text for cell in read("in.html", "<p>One.<script>x()<p>Two.").cells] == ["One."]
    assert "a <script> is never closed" in caplog.text
