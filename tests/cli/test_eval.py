import io
import json
import subprocess
import sys

import pytest

GOLD = "(TOP (S (NP (DT the) (NN tide)) (VP (VBD turned)) (. .)))"
WRONG = "(TOP (S (DT the) (VP (NN tide) (VBD turned)) (. .)))"
MISTAGGED = GOLD.replace("(. .)", "(NN .)")
PUBLISHED = "( (S\n    (NP-SBJ (DT the) (NN tide))\n    (VP (VBD turned) (NP (-NONE- *)))\n    (. .)) )"


@pytest.fixture
def write(tmp_path):
    def write_lines(name, *lines, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        text = "".join((line if isinstance(line, str) else json.dumps(line)) + "\n" for line in lines)
        path.write_text(text, encoding=encoding)
        return path

    return write_lines


@pytest.fixture
def figures(cli):
    def run(*arguments):
        status, out, err = cli("eval", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


@pytest.fixture
def refusal(cli):
    def run(*arguments):
        status, out, err = cli("eval", *arguments)
        assert (status, out, err.count("\n")) == (2, "", 1)
        return err

    return run


@pytest.fixture
def rules(write):
    return write("rules.prm", "MAX_ERROR 1", "DELETE_LABEL TOP", "DELETE_LABEL -NONE-", "DELETE_LABEL .")


def test_the_table(cli, write):
    status, out, err = cli("eval", write("gold", GOLD, GOLD), write("predicted", GOLD, WRONG))
    rows = [line.split() for line in out.splitlines()]
    assert (status, err) == (0, "")
    assert ["Precision", "80.00", "80.00"] in rows
    assert ["Recall", "66.67", "66.67"] in rows
    assert rows[-1][0] == "Signature:"
    assert "Fallbacks" not in out
    assert "Best of N" not in out


def test_short_sentences_have_up_to_40_words_with_punctuation(figures, write):
    path = write("gold", *(f"(NP {'(NN ha) ' * words} (. !))" for words in (39, 40)))
    result = figures(path, path)
    assert (result["sentences"], result["short"]["sentences"]) == (2, 1)
    assert {result[name] for name in ("precision", "recall", "f1", "exact", "exact_with_tags", "tag_accuracy")} == {100}


@pytest.mark.parametrize("line", [WRONG, json.dumps({"tree": WRONG})])
@pytest.mark.parametrize("evalb", [False, True])
def test_a_published_folder_against_standard_input(figures, write, rules, monkeypatch, line, evalb):
    folder = write("bank/a.mrg", PUBLISHED).parent
    monkeypatch.setattr(sys, "stdin", io.StringIO(line))
    assert figures(folder, "-", *(["--evalb", rules] if evalb else []))["f1"] == 40


@pytest.mark.parametrize("evalb", [False, True])
def test_a_pipe_is_read_like_a_file(figures, write, rules, monkeypatch, evalb):
    monkeypatch.setattr(sys, "stdin", io.StringIO("( (NP (N broken)\n( (NP (N a) (C 0)))\n"))
    options = ["--dialect", "psd", "--skip-malformed", *(["--evalb", rules] if evalb else [])]
    assert figures(write("gold", "(NP (N a))"), "-", *options)["f1"] == 100


@pytest.mark.parametrize("gold_name", ["gold", "bank/gold"])
@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_an_encoding_is_named_for_the_files_that_need_it(figures, refusal, write, tmp_path, gold_name, encoding):
    write(gold_name, "(NP (N собака))", encoding="cp1251")
    files = tmp_path / gold_name.split("/")[0], write("predicted", "(NP (N собака))", encoding=encoding)
    assert "--encoding" in refusal(*files)
    assert figures(*files, "--encoding", "cp1251")["f1"] == 100


def test_best_of_n_and_fallbacks(cli, figures, write):
    gold = write("gold", GOLD, GOLD)
    predicted = write(
        "predicted",
        {"tree": WRONG, "fallback": False, "nbest": [{"tree": WRONG}, {"tree": GOLD}, {"tree": WRONG}]},
        {"tree": "", "fallback": False},
        {"tree": None},
        {"tree": WRONG, "fallback": True, "nbest": []},
        encoding="utf-16",
    )
    result = figures(gold, predicted)
    assert (result["f1"], result["fallbacks"]) == (40, 1)
    assert [(point["n"], point["precision"]) for point in result["best_of_n"]] == [(1, 50), (2, 80), (3, 80)]
    out = cli("eval", gold, predicted)[1]
    assert ["2", "80.00", "66.67", "72.73", "50.00"] in [line.split() for line in out.splitlines()]
    assert "Fallbacks: 1 of 2" in out


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("", "sentence 2"),
        ({"tree": GOLD.replace("tide", "time")}, "sentence 2"),
        ({"tree": GOLD, "nbest": [{"tree": GOLD}, {"tree": "(NN tide)"}]}, "parse 2 of sentence 2"),
        ('{"tree": "(TOP', "line 2: this line is not one whole JSON object"),
        ({"text": "hello"}, "line 2: no 'tree'"),
        ({"tree": ["S"]}, "line 2: a 'tree' is missing, or is not a string"),
        ({"tree": GOLD[:-1]}, "line 2: in its tree"),
        ({"tree": GOLD, "nbest": [GOLD]}, "line 2: 'nbest'"),
        ({"tree": GOLD, "fallback": "no"}, "line 2: 'fallback'"),
    ],
)
def test_bad_predictions_are_named(refusal, write, second, message):
    assert f"predicted, {message}" in refusal(write("gold", GOLD, GOLD), write("predicted", {"tree": GOLD}, second))


def test_unusable_arguments(refusal, write, rules, tmp_path):
    gold, empty = write("gold", GOLD), write("empty")
    assert "is empty" in refusal(gold, gold, "--evalb", empty)
    assert "only once" in refusal("-", "-")
    assert "no such file" in refusal(gold, tmp_path / "absent")
    assert "no trees" in refusal(empty, empty)
    assert "no trees" in refusal(empty, empty, "--evalb", rules)


def test_evalb_drops_what_mxtorch_scores(figures, write, rules):
    files = write("gold", GOLD, GOLD), write("predicted", WRONG, MISTAGGED)
    assert figures(*files)["sentences"] == 2
    result = figures(*files, "--evalb", rules)
    assert (result["sentences"], result["error_sentences"], result["f1"]) == (1, 1, 40)


def test_evalb_skips_a_blank_line_and_drops_a_broken_one(figures, write, rules):
    result = figures(write("gold", *[GOLD] * 3), write("predicted", "", GOLD[:-1], GOLD, ""), "--evalb", rules)
    assert (result["sentences"], result["error_sentences"], result["skipped_sentences"]) == (1, 1, 1)


def test_evalb_bears_one_error_more_than_max_error(figures, refusal, write, rules):
    gold = write("gold", *[GOLD] * 3)
    assert figures(gold, write("two", GOLD, MISTAGGED, MISTAGGED), "--evalb", rules)["error_sentences"] == 2
    assert "MAX_ERROR is 1" in refusal(gold, write("three", *[MISTAGGED] * 3), "--evalb", rules)


def test_evalb_refuses_a_file_that_is_cut_short(refusal, write, rules):
    assert "sentence 2" in refusal(write("gold", GOLD, GOLD), write("predicted", GOLD), "--evalb", rules)


def test_evalb_normalises_only_what_it_could_not_read_or_is_told_to(cli, figures, write, rules):
    predicted, one_line = write("predicted", GOLD), write("line", PUBLISHED.replace("\n", ""))
    assert figures(write("wrapped", PUBLISHED), predicted, "--evalb", rules)["recall"] == 100
    assert figures(one_line, predicted, "--evalb", rules)["recall"] == 75
    assert "unlabelled root" in cli("eval", one_line, predicted, "--evalb", rules)[2]
    assert figures(one_line, predicted, "--evalb", rules, "--dialect", "ptb")["recall"] == 100


def test_scoring_does_not_import_torch():
    check = "import sys, mxtorch.cli.eval; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


@pytest.mark.parametrize(
    "case",
    [
        "evalb sample.gld sample.tst sample.prm sample.expected",
        "evalb genia.gld genia.tst new.prm genia.expected",
        "opennlp craft-dev.gold craft-dev.parsed COLLINS-no-error-limit.prm craft-dev.expected",
    ],
)
def test_evalb_reports_match_to_the_byte(cli, data, case):
    folder, *names = case.split()
    gold, predicted, parameters, expected = (data / "conformance" / folder / name for name in names)
    status, out, _ = cli("eval", gold, predicted, "--evalb", parameters)
    assert (status, out.encode()) == (0, expected.read_bytes())


def test_evalb_on_the_published_craft_folder(figures, data):
    folder = data / "conformance" / "opennlp"
    files = data / "treebanks" / "craft" / "dev", folder / "craft-dev.parsed"
    result = figures(*files, "--evalb", folder / "COLLINS-no-error-limit.prm")
    assert (round(result["f1"], 2), result["error_sentences"]) == (78.27, 155)


def test_vroot_is_no_bracket(figures, write):
    gold, predicted = "(VROOT (S (NP (A a) (N b)) (V c)) (X d))", "(VROOT (NP (A a) (S (N b) (V c))) (X d))"
    assert figures(write("gold", gold), write("predicted", predicted))["f1"] == 0


def test_features_and_penn_spellings_are_not_compared(figures, write):
    gold = r"( (NP (`` ``) (CD##n=s## 1\/2) (-LRB- [) (NN \*) (-RRB- -RCB-) ('' '')) )"
    predicted = """(ROOT (NP (`` ") (CD 1/2) (-LRB- -LSB-) (NN *) (-RRB- }) ('' ”)))"""
    result = figures(write("gold", gold), write("predicted", predicted))
    assert (result["f1"], result["tag_accuracy"]) == (100, 100)


@pytest.mark.parametrize("mark", ["(())", "(ROOT)", " (TOP ())", "null", "SENTENCE_SKIPPED_OR_UNPARSABLE", ""])
def test_a_failed_parse_is_scored_and_counted(cli, figures, write, mark):
    files = write("gold", *[GOLD] * 3), write("predicted", GOLD, mark, GOLD)
    result = figures(*files)
    assert (result["sentences"], result["failed"], result["precision"], result["f1"]) == (3, 1, 100, 80)
    assert "Failed parses: 1 of 3" in cli("eval", *files)[1]


def test_failed_parses_in_a_folder_alone_and_in_excess(figures, refusal, write):
    gold = write("gold", GOLD)
    assert figures(gold, write("out/a.ptb", "(())").parent)["failed"] == 1
    assert figures(gold, write("one", "(())"))["f1"] == 0
    assert "sentence 2" in refusal(gold, write("two", GOLD, "(())"))


@pytest.mark.parametrize("as_json", [False, True])
def test_function_tags(cli, figures, refusal, write, rules, as_json):
    tagged = GOLD.replace("(NP", "(NP-SBJ").replace("(VP", "(VP-TPC")
    files = write("gold", PUBLISHED), write("predicted", {"tree": tagged} if as_json else tagged)
    result = figures(*files, "--functions")
    assert (result["f1"], result["functions"]["precision"], result["functions"]["recall"]) == (100, 50, 100)
    assert [(tag, each["f1"]) for tag, each in result["functions"]["tags"].items()] == [("SBJ", 100), ("TPC", 0)]
    assert "SBJ 1 1 1 100.00 100.00 100.00" in " ".join(cli("eval", *files, "--functions")[1].split())
    assert "functions" not in figures(*files)
    assert "--functions" in refusal(*files, "--functions", "--evalb", rules)
