"""`mxtorch parse` on text: inputs, formats, limits and manners."""

import gzip
import io
import json
import lzma
import multiprocessing
import os
import signal
import sys
import threading
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet as pq
import pytest

from mxtorch.cli.parse import FORMATS, INPUTS
from mxtorch.pipeline import cells, formats
from mxtorch.pipeline.streaming import ParseTask
from mxtorch.treebanks.reader import parse_tree

ARTICLE = "The man saw a dog\nin the park. It barked.\n\nThe café’s cat (not mine) ran.\n"
LINE = "The man saw a dog ."


@pytest.fixture
def parse(cli, model, tmp_path):
    """Runs the command on a file with this content."""

    def run(content, *arguments):
        (tmp_path / "in.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("parse", tmp_path / "in.txt", "--model", model, "--threads", 1, *arguments)

    return run


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr("mxtorch.cli.parse.CHUNK_SIZE", 300)
    monkeypatch.setattr(ParseTask, "batch_size", lambda self: self.parser and 1)


def records(result):
    assert result[0] == 0, result[2]
    return [json.loads(line) for line in result[1].splitlines()]


def test_the_choices_are_those_that_exist():
    assert (list(cells.INPUTS), list(formats.FORMATS)) == (INPUTS, FORMATS)


def test_running_text_is_the_default(parse, cli, model, parser):
    expected = "".join(f"{each}\n" for each in parser.parse_text(ARTICLE))
    assert expected.count("\n") == 3
    assert parse(ARTICLE) == cli("parse", "--model", model, "--text", ARTICLE) == (0, expected, "")


def test_offsets_point_into_the_file(parse, small_tasks):
    for record in records(parse(ARTICLE * 12, "--format", "jsonl")):
        assert list(record) == [
            "tokens",
            "offsets",
            "tags",
            "tree",
            "spans",
            "log_prob",
            "fallback",
            "text",
            "source_file",
        ]
        assert (record["text"] in ARTICLE, record["source_file"].endswith("in.txt")) == (True, True)
        assert [(ARTICLE * 12)[start:end] for start, end in record["offsets"]] == record["tokens"]
        assert all((ARTICLE * 12)[span["start_char"] : span["end_char"]] == span["text"] for span in record["spans"])


@pytest.mark.parametrize(
    ("mode", "line", "tokens"),
    [
        ("lines", "It won't. Why?", ["It", "wo", "n't", ".", "Why", "?"]),
        ("tokens", "It won't. Why?", ["It", "won't.", "Why?"]),
        ("tagged", "the/NN 1/2_DT", ["the", "1/2"]),
    ],
)
def test_a_line_is_a_row(parse, mode, line, tokens):
    first, blank, last = records(parse(f"{line}\n \n{line}", "--input", mode, "--format", "jsonl"))
    assert (first["tokens"], blank["tokens"], blank["tree"], last) == (tokens, [], "", first)
    assert mode != "tagged" or first["tags"] == ["NN", "DT"]


def test_an_empty_string_is_a_row_and_an_empty_file_is_none(parse, cli, model):
    assert cli("parse", "--model", model, "--text", "") == (0, "\n", "")
    assert parse("") == (0, "", "")


def test_encodings(parse, cli, model):
    assert "café" in cli("parse", "--model", model, "--text", "caf\udcc3\udca9")[1]
    assert "not text" in cli("parse", "--model", model, "--text", "caf\udce9")[2]
    assert parse(gzip.compress(ARTICLE.replace("\n", "\r\n").encode("utf-16"))) == parse(ARTICLE)
    assert "--encoding" in parse("привет".encode("cp1251"))[2]
    assert "привет" in parse("привет".encode("cp1251"), "--encoding", "cp1251")[1]


def test_the_extension_tells_the_format(parse, tmp_path):
    for name in ("o.svg", "o.html", "o.jsonl.gz", "o.trees"):
        assert parse("Use <b> & go. It ran.", "-o", tmp_path / name) == (0, "", "")
    words = "".join(ElementTree.parse(tmp_path / "o.svg").getroot().itertext())
    assert "&" in words and "ran" in words
    page = (tmp_path / "o.html").read_text(encoding="utf-8")
    assert (page.count("<svg"), page.count("</html>"), "<b>" in page) == (2, 1, False)
    assert json.loads(gzip.decompress((tmp_path / "o.jsonl.gz").read_bytes()).splitlines()[1])["tokens"][1] == "ran"
    assert (tmp_path / "o.trees").read_text().startswith("(TOP ")


def test_indented_trees_and_drawings(parse):
    trees = [str(parse_tree(text)) for text in parse(ARTICLE, "--format", "indented")[1].strip().split("\n\n")]
    assert trees == parse(ARTICLE)[1].splitlines()
    assert parse(ARTICLE, "--format", "draw")[1].count("TOP") == 3


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("a/DT\nb/DTT", ["--input", "tagged"], "in.txt, line 2: the model has no tag 'DTT'"),
        ("Fine.\n\n\n" + "a " * 10_001, [], "in.txt, line 4: the sentence has over 10,000 tokens"),
        ("a\n" + "b" * 10_001, ["--input", "tokens"], "line 2: the token that begins"),
        ("a " * 500_001, ["--input", "lines"], "line 1: over 1,000,000 characters"),
        ("a", ["--nbest", 2], "--nbest needs"),
        ("", ["--search", "slow"], "no search 'slow'"),
        ("a", ["--device", "cpu,cuda:99"], "device 'cuda:99' is absent"),
        ("a", ["--device", "cpu,"], "lacks a name"),
        ("a", ["--text", "b"], "one or the other"),
        ("a", ["absent.txt"], "absent.txt: no such file"),
        ("a", ["-o", "out.xlsx"], "writes no such files"),
        ("a\n" * 1001, ["--input", "tokens", "--format", "svg"], "at most 1,000 trees"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_one_line(parse, content, arguments, message):
    status, out, err = parse(content, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize("mode", ["text", "tokens"])
def test_bad_rows_can_be_skipped(parse, monkeypatch, mode):
    monkeypatch.setattr("mxtorch.io.decoding.MAX_LINE", 70_000)
    content = b"One\n" + b"x" * 140_000 + b"\n" + b"y" * 10_001 + b"\n\x81\nTwo\n"
    result = parse(content, "--input", mode, "--on-error", "skip", "--format", "jsonl")
    first, *bad, last = records(result)
    assert (first["error"], first["tokens"], last["tokens"]) == (None, ["One"], ["Two"])
    assert mode != "text" or last["offsets"] == [[len(content) - 4, len(content) - 1]]
    assert [(row["tree"], row["error"].split(", line ")[1][0]) for row in bad] == [(None, each) for each in "234"]
    assert result[2].endswith("skipped 3 of 5 rows\n")
    assert parse(content, "--input", mode, "--on-error", "skip")[1].splitlines()[1:4] == ["", "", ""]


def test_fallbacks_are_counted(parse, monkeypatch):
    monkeypatch.setattr("mxtorch.core.flat.FlatParses.is_fallback", lambda self: np.diff(self.tag_offsets) == 3)
    assert parse(ARTICLE)[2].startswith("1 of 3 rows have a flat tree")


def test_good_files_are_kept(parse, tmp_path, small_tasks):
    (tmp_path / "link").symlink_to(tmp_path / "in.txt")
    assert "also the input" in parse(LINE, "-o", tmp_path / "link")[2]
    assert (tmp_path / "in.txt").read_text() == LINE
    (tmp_path / "out").write_text("old")
    assert parse("a/DT\n" * 40 + "oops", "--input", "tagged", "-o", tmp_path / "out")[0] == 2
    assert (tmp_path / "out").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.txt", "link", "out"]


@pytest.mark.parametrize(
    ("connect", "line", "mode"),
    [(os.pipe, "It ran", "tokens"), (os.pipe, "It ran.", "text"), (lambda: os.openpty()[::-1], "it ran", "text")],
    ids=["pipe", "pipe of running text", "terminal"],
)
def test_a_line_is_answered_before_the_next_comes(cli, model, monkeypatch, connect, line, mode):
    reading, writing = connect()
    answered, in_time = threading.Semaphore(0), []

    class Screen(io.BytesIO):
        def write(self, piece):
            if piece:
                answered.release()

    def person():
        for _ in range(2):
            os.write(writing, f"{line}\n".encode())
            in_time.append(answered.acquire(timeout=20))
        os.write(writing, b"\x04") if os.isatty(writing) else os.close(writing)

    with os.fdopen(reading) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Screen()))
        threading.Thread(target=person).start()
        assert cli("parse", "--model", model, "--input", mode)[0] == 0
    assert in_time == [True, True]


@pytest.mark.parametrize("name", ["out.jsonl", "out.parquet"])
def test_workers_write_the_same_bytes(parse, small_tasks, tmp_path, name):
    text = "".join(f"The man saw {number} dogs. " + "It ran. " * (number % 3) for number in range(45))
    for threads in (1, 2, 3):
        assert parse(text, "--threads", threads, "-o", tmp_path / f"{threads}{name}") == (0, "", "")
    assert len({(tmp_path / f"{threads}{name}").read_bytes() for threads in (1, 2, 3)}) == 1
    assert not multiprocessing.active_children()


def test_devices_share_a_file_in_order(parse, small_tasks, monkeypatch):
    text, tasks, call = "".join(f"The man saw {number} dogs .\n" for number in range(60)), [], ParseTask.__call__
    monkeypatch.setattr(ParseTask, "__call__", lambda *given: tasks.append(1) or call(*given))
    expected, alone = parse(text, "--input", "tokens"), len(tasks)
    assert parse(text, "--input", "tokens", "--device", "cpu:0, cpu:1") == expected
    assert len(tasks) - alone == -(-alone // 2) > 1  # the second device has a fresh process, and took the others
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("threads", [2, 3])
def test_a_workers_error_names_the_line(parse, small_tasks, threads):
    status, _, err = parse("a/DT\n" * 60 + "oops\n" + "a/DT\n" * 60, "--input", "tagged", "--threads", threads)
    assert (status, "line 61: 'oops'" in err) == (2, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker inherits the patch")
def test_a_dead_worker_is_a_clear_error(parse, small_tasks, monkeypatch, tmp_path):
    parent = os.getpid()
    monkeypatch.setattr(ParseTask, "__call__", lambda *_: os.getpid() == parent or os.kill(os.getpid(), signal.SIGKILL))
    status, _, err = parse(f"{LINE}\n" * 50, "--input", "tokens", "--threads", 3, "-o", tmp_path / "out")
    assert (status, err.count("\n"), "killed by signal 9" in err) == (2, 1, True)
    assert not (tmp_path / "out").exists()
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(("number", "threads"), [(signal.SIGINT, 2), (signal.SIGINT, 3), (signal.SIGTERM, 3)])
def test_a_signal_leaves_nothing_behind(parse, small_tasks, monkeypatch, tmp_path, number, threads):
    monkeypatch.setattr("mxtorch.pipeline.streaming.Pipeline.finish", lambda _: signal.raise_signal(number))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    try:
        status = parse(f"{LINE}\n" * 50, "--input", "tokens", "--threads", threads, "-o", tmp_path / "out.parquet")[0]
    except SystemExit as ending:
        status = ending.code
    finally:
        signal.signal(signal.SIGINT, before)
    assert (status, multiprocessing.active_children()) == (128 + number, [])
    assert list(tmp_path.iterdir()) == [tmp_path / "in.txt"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_an_endless_line_is_refused_in_little_memory(python, tmp_path):
    (tmp_path / "line.gz").write_bytes(gzip.compress(b"word " * 200_000) * 200)
    code = "import resource, runpy; resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29)); runpy.run_module"
    result = python("-c", code + "('mxtorch', run_name='__main__')", "parse", tmp_path / "line.gz")
    assert (result.returncode, "line 1: over 10,000,000 characters" in result.stderr) == (2, True)


def test_a_page_is_parsed_with_offsets_into_the_file(parse):
    page = "<!DOCTYPE html>\n<h1>The man</h1><p>It <b>ran</b>.</p>"
    result = parse(page, "--format", "jsonl")
    assert ([row["text"] for row in records(result)], result[2]) == (["The man", "It ran."], "")
    assert [page[start:end] for start, end in records(result)[1]["offsets"]] == ["It", "ran", "."]


def test_stray_markup_is_reported_once(parse, small_tasks):
    status, out, err = parse("Tom &amp; Ann ran.\n\n" * 40)
    assert (status, "amp" in out, err.count("\n"), "--markup none" in err) == (0, False, 1, True)
    assert "&amp;" in parse("Tom &amp; Ann ran.", "--markup", "none")[1]


def test_conllu_in_a_file_an_argument_and_a_cell(parse, cli, model):
    text = "".join(f"{n}\t{word}\t_\t_\t_\t_\t_\t_\t_\t_\n" for n, word in enumerate(["It", "ran", "."], 1))
    expected = parse("It ran .", "--input", "tokens")
    assert parse(text, "--input", "conllu") == expected
    assert cli("parse", "--model", model, "--text", text, "--input", "conllu") == expected
    (row,) = records(parse(json.dumps({"c": f"{text}\n{text}"}), "--column=c", "--input=conllu", "--format=jsonl"))
    assert (len(row["tokens"]), row["offsets"][3]) == (6, [9, 11])
    assert all(span["text"] == "It ran . It ran ."[span["start_char"] : span["end_char"]] for span in row["spans"])


def test_a_folder_is_parsed_into_one_file_without_ray(cli, model, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    folder = tmp_path / "in"
    (folder / "sub").mkdir(parents=True)
    for name in ["b.txt", "a.md", "sub/c.txt", ".hidden"]:
        (folder / name).write_text("It ran.")
    names = [str(folder / name) for name in ["a.md", "b.txt", "sub/c.txt"]]
    command = ["parse", folder, "--model", model, "--threads", 1]
    assert cli(*command, "--input", "lines", "-o", tmp_path / "out.jsonl.xz") == (0, "", "")
    lines = lzma.decompress((tmp_path / "out.jsonl.xz").read_bytes()).splitlines()
    assert [json.loads(line)["source_file"] for line in lines] == names
    assert cli(*command, "-o", tmp_path / "out.parquet")[0] == 0
    assert pq.read_table(tmp_path / "out.parquet")["source_file"].to_pylist() == names
    assert cli(*command)[1].count("(TOP ") == 3
    assert "or name one file" in cli(*command, "-o", tmp_path / "parsed")[2]


def test_columns_picks_the_results(parse):
    (row,) = records(parse(LINE, "--columns", "tree, text", "--format", "jsonl"))
    assert (list(row), row["text"]) == (["tree", "text"], LINE)
    assert "--columns picks" in parse(LINE, "--columns", "tree")[2]
    assert "did you mean 'tree'" in parse(LINE, "--columns", "trees", "--format", "csv")[2]


@pytest.mark.parametrize("name", ["ptb", "indented", "tsv"])
def test_control_characters_do_not_reach_a_terminal(parse, monkeypatch, name):
    assert "a\x1bcb" in parse("a\x1bcb ran", "--input", "tokens", "--format", name)[1]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    out = parse("a\x1bcb ran", "--input", "tokens", "--format", name)[1]
    assert ("\x1b" in out, "a\\x1bcb" in out) == (False, True)


def test_plain_text_imports_no_reader_that_it_does_not_need(python, model):
    code = "import sys; from mxtorch.cli.main import main; main(); print({*sys.modules} & {'markdown_it', 'openpyxl'})"
    assert python("-c", code, "parse", "--model", model, "--text", LINE).stdout.endswith("\nset()\n")
