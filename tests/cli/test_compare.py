import io
import json
import sys
import time

import pytest
import torch

import mxtorch
from mxtorch.core.parser import Parser

GOLD = "(TOP (S (NP (DT the) (NN tide)) (VP (VBD turned)) (. .)))\n"
WRONG = "(TOP (S (DT the) (VP (NN tide) (VBD turned)) (. .)))\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lr=0.1,n=2").mkdir()
    texts = {"gold": GOLD * 4, "poor": WRONG * 3 + GOLD, "lr=0.1,n=2/poor": WRONG * 4, "short": GOLD}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)


@pytest.fixture
def figures(cli):
    def run(*arguments):
        status, out, err = cli("compare", *arguments, "--json", "--resamples", 200)
        assert status == 0, err
        return json.loads(out)

    return run


def test_the_table(cli):
    status, out, err = cli("compare", "gold", "Theirs=poor,speed=43,size=2.5", "gold")
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, err) == (0, "")
    assert "Theirs 57.14 40.00–86.96 66.67 50.00 25.00 0.75 100.00 43 2.5" in rows
    assert "gold 100.00 100.00–100.00 100.00 100.00 100.00 0.00 100.00 – –" in rows
    assert any(row.startswith("gold +42.86 +13.04 to +60.00 0.00") and row.endswith(" 3 0 0.250") for row in rows)
    assert {"Both tests are two-sided.", "NP 4 40.00 100.00", "F1 by span length"} <= set(rows)
    assert "The speed of Theirs was stated" in out


@pytest.mark.parametrize(("form", "cell"), [("markdown", "| a\\_b "), ("latex", "\na\\_b ")])
def test_other_formats(cli, form, cell):
    status, out, _ = cli("compare", "gold", "a_b=poor", "--format", form)
    assert (status, cell in out, "57.14" in out, "Against" in out) == (0, True, True, False)


def test_a_system_against_itself_shows_no_difference(figures):
    (test,) = figures("gold", "poor", "poor")["tests"]
    assert list(test.values()) == ["poor (2)", "poor", 0, [0, 0], 1, 0, 0, 1]


def test_the_seed_makes_the_figures_repeatable(figures):
    first, again, other = (figures("gold", "poor", "lr=0.1,n=2/poor", "--seed", seed)["tests"] for seed in (1, 1, 2))
    assert first == again != other


def test_names(figures, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(GOLD * 4))
    systems = ["poor", "lr=0.1,n=2/poor,speed=5", "K=20, new=lr=0.1,n=2/poor", "lr=0.1,n=2/", "-", "\x1b=gold"]
    names = [each["name"] for each in figures("gold", *systems)["systems"]]
    assert names == ["poor", "lr=0.1,n=2/poor", "K=20, new", "lr=0.1,n=2", "standard input", r"\x1b"]


def test_each_model_has_its_own_search(figures, model, parser, examples, dev_trees, monkeypatch):
    asked, parse_many = [], Parser.parse_many

    def spy(self, sentences, **options):
        asked.append((len(sentences), options["search"], options["beam"], torch.get_num_threads()))
        return parse_many(self, sentences, **options)

    expected = mxtorch.evaluate(dev_trees, parser.parse_many([tree.tokens for tree in dev_trees], search="paper"))
    monkeypatch.setattr(Parser, "parse_many", spy)
    systems = f"{model},search=paper", model, f"{model},beam=1"
    first, *others = figures(examples / "dev.ptb", *systems, "--search", "fast", "--device", "cpu")["systems"]
    assert asked[3:] == [(15, "paper", None, 1), (15, "fast", None, 1), (15, "fast", 1, 1)]
    assert [each["name"] for each in (first, *others)] == ["model (paper)", "model", "model (beam 1)"]
    assert (first["f1"], first["tag_accuracy"]) == (expected.f1, expected.tag_accuracy)
    assert first["megabytes"] == sum(path.stat().st_size for path in model.iterdir()) / 1e6


@pytest.mark.parametrize(("threads", "clock", "timing"), [(1, "process_time", "cpu"), (2, "perf_counter", "clock")])
def test_only_the_parse_after_the_warm_up_is_timed(figures, model, monkeypatch, threads, clock, timing):
    calls, parse_many = [], Parser.parse_many
    monkeypatch.setattr(
        Parser, "parse_many", lambda *given, **options: calls.append(1) or parse_many(*given, **options)
    )
    monkeypatch.setattr(time, clock, lambda: len(calls) / 2)
    (system,) = figures("gold", model, "--threads", threads, "--device", "cpu")["systems"]
    assert (len(calls), system["sentences_per_second"], system["timing"], torch.get_num_threads()) == (2, 8, timing, 1)


def test_a_bundled_model_by_its_name(figures):
    (system,) = figures("gold", "english-sparse,search=fast")["systems"]
    assert (system["name"], system["f1"]) == ("english-sparse (fast)", 100)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["short"], "short, sentence 2"),
        (["x=absent,speed=4"], "x=absent: no such file or model"),
        (["x" * 5000], "no such file or model"),
        (["absent,search=gold"], "absent: no such file or model"),
        (["poor,sped=4"], "did you mean 'speed'"),
        (["poor,search=fast"], "a file of trees has no setting 'search'"),
        (["poor,speed=0"], "speed is '0'"),
        (["poor,size=12MB"], "size is '12MB'"),
        (["MODEL,speed=4"], "a model has no setting 'speed'"),
        (["MODEL,beam=wide"], "beam is 'wide'"),
        (["MODEL", "mine=MODEL,search=fats"], "mine: this model has no search 'fats'"),
        (["-", "-"], "only once"),
        (["poor", "--seed", "-1"], "--seed"),
        (["poor", "--resamples", "99999999"], "from 100 to 1000000"),
        (["MODEL", "--report", "absent/page.html"], "cannot be written"),
        (["poor", "--report", "./poor"], "also the input"),
        (["--report", "short", "poor"], "would replace this file"),
    ],
)
def test_mistakes_are_refused_in_one_line_before_any_model_runs(cli, model, arguments, message):
    status, out, err = cli("compare", "gold", *(each.replace("MODEL", str(model)) for each in arguments))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_report_on_files_needs_no_torch(python, tmp_path):
    code = "import sys; from mxtorch.cli.main import main; sys.exit(main() or 'torch' in sys.modules)"
    gold, poor, page = (tmp_path / name for name in ("gold", "poor", "page.html"))
    result = python("-c", code, "compare", gold, poor, gold, "--report", page)
    assert result.returncode == 0, result.stderr
    assert "57.14" in result.stdout
    assert page.read_text(encoding="utf-8").count("<article>") == 3


def test_opennlp_on_craft(figures, data):
    (system,) = figures(data / "treebanks/craft/dev", data / "conformance/opennlp/craft-dev.parsed")["systems"]
    scores = [round(system[name], 2) for name in ("precision", "recall", "f1", "tag_accuracy")]
    assert (scores, system["failed"]) == ([78.35, 75.62, 76.96, 96.81], 3)
