import sys
from xml.etree import ElementTree

import pytest

from mxtorch import read_trees
from mxtorch.trees import drawing

TREES = "( (NP-SBJ (-LRB- -LRB-) (NN a\u200ab) (CD 1/2) (-NONE- *)))\n(UH hi)\n"


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "trees.mrg"
    path.write_text(TREES, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("ptb", "(TOP (NP (-LRB- -LRB-) (NN a_b) (CD 1/2)))\n(TOP (UH hi))\n"),
        ("tokens", "( a_b 1/2\nhi\n"),
        ("tagged", "(/-LRB- a_b/NN 1/2/CD\nhi/UH\n"),
    ],
)
def test_line_formats(cli, file, form, expected):
    assert cli("treebank", file, "--to", form) == (0, expected, "")


def test_stats(cli, file):
    status, out, _ = cli("treebank", file, file, "--to", "stats")
    assert status == 0
    assert " ".join(out.split()) == "trees 4 words 8 distinct words 4 tags 4 phrase labels 1 longest sentence 3"


def test_dialect(cli, file):
    file.write_text("( (NP (N a) (C 0)))")
    assert cli("treebank", file, "--to", "tokens", "--dialect", "psd") == (0, "a\n", "")


def test_encoding(cli, file):
    file.write_text("(NP (N 東京))", encoding="euc_jp")
    assert cli("treebank", file, "--to", "tokens", "--encoding", "euc_jp") == (0, "東京\n", "")
    assert "unknown encoding" in cli("treebank", file, "--encoding", "japanese-ish")[2]


def test_malformed_trees_stop_the_command_or_are_counted(cli, file):
    file.write_text("(NP (NN a)\n(UH hi)\n")
    status, out, err = cli("treebank", file)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert f"{file}, line 1" in err
    status, out, err = cli("treebank", file, "--skip-malformed")
    assert (status, out) == (0, "(TOP (UH hi))\n")
    assert f"{file}, line 1" in err
    assert err.endswith("skipped 1 malformed tree\n")


def test_no_trees_is_an_error(cli, file):
    file.write_text("\n")
    for path, cause in [(file, "no trees"), (file.with_name("absent"), "no such file")]:
        status, out, err = cli("treebank", path)
        assert (status, out) == (2, "")
        assert f"{path}: {cause}" in err


def test_drawings(cli, file, monkeypatch):
    first, second = read_trees(file)
    assert cli("treebank", file, "--to", "draw") == (
        0,
        f"{drawing.terminal(first)}\n\n{drawing.terminal(second)}\n\n",
        "",
    )
    picture = ElementTree.fromstring(cli("treebank", file, "--to", "svg")[1])
    assert {"(", "1/2", "hi", "NP"} <= set(picture.itertext())
    page = cli("treebank", file, "--to", "html")[1]
    assert page == drawing.HTML_HEAD + drawing.html_figure(first) + drawing.html_figure(second) + drawing.HTML_FOOT
    monkeypatch.setattr(drawing, "MAX_IN_SVG", 1)
    status, out, err = cli("treebank", file, "--to", "svg")
    assert (status, out, "use --to html" in err) == (2, "", True)


@pytest.mark.parametrize("form", ["ptb", "tokens", "tagged", "draw", "svg", "html"])
def test_a_terminal_gets_no_control_codes(cli, file, monkeypatch, form):
    file.write_text("(TOP (NN a\x1bcb))")
    assert "\x1b" in cli("treebank", file)[1]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    out = cli("treebank", file, "--to", form)[1]
    assert "\x1b" not in out and r"a\x1bcb" in out


def test_function_tags(cli, file):
    assert cli("treebank", file, "--functions")[1].startswith("(TOP (NP-SBJ (-LRB-")
    for form in ("draw", "svg", "html"):
        assert "NP-SBJ" in cli("treebank", file, "--functions", "--to", form)[1]
