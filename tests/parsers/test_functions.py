import io
import json
import pickle

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, Tree
from mxtorch.core.flat import FlatParses
from mxtorch.core.functions import function_tagger
from mxtorch.core.parse import Analysis
from mxtorch.models import bundled_models
from mxtorch.parsers.functions import model as tagging
from mxtorch.parsers.functions.attach import SHARED
from mxtorch.parsers.functions.config import function_settings
from mxtorch.parsers.functions.train import train_tagger
from mxtorch.trees.normalise import bare_label, without_functions
from mxtorch.trees.packed import PackedTrees

QUICK = {"training.iterations": 5}
CPU = torch.device("cpu")


def sentence(subject, verb, tag, noun):
    return f"(TOP (S (NP-SBJ (NNS {subject})) (VP (VBD {verb}) (PP-{tag} (IN in) (NP (NN {noun}))))))"


LINES = [
    sentence(subject, *rest)
    for subject in ("dogs", "cats", "birds", "bees", "rats", "owls") * 3
    for rest in [("slept", "TMP", "winter"), ("slept", "LOC", "town"), ("were", "LOC-PRD", "town")]
]
WINTER = ["dogs", "slept", "in", "winter"]


def read(lines, functions=True):
    return list(mxtorch.read_trees(io.StringIO("\n".join(lines)), functions=functions))


def tagger_of(parser):
    return function_tagger(parser._handle.system)


def retagged(tagger, lines):
    return list(map(str, tagger.tag_trees(read(lines, functions=False))))


@pytest.fixture(scope="module")
def trained():
    return mxtorch.train("paper", read(LINES), overrides=QUICK, device="cpu")


def test_the_parser_learns_bare_labels_and_the_tagger_the_rest(trained):
    assert str(trained.parse(WINTER)) == str(without_functions(read(LINES)[0]))
    assert str(trained.parse(WINTER, functions=True)) == LINES[0]
    assert retagged(tagger_of(trained), LINES[:3]) == LINES[:3]


def test_the_tagger_goes_wherever_its_model_does(trained, tmp_path):
    trained.save(tmp_path)
    for copy in (mxtorch.load(tmp_path, device="cpu"), mxtorch.Parser(trained._handle.portable("cpu"))):
        assert retagged(tagger_of(pickle.loads(pickle.dumps(copy))), LINES[:3]) == LINES[:3]


def test_a_damaged_tagger_is_named_when_it_is_used(trained, tmp_path):
    trained.save(tmp_path)
    index = json.loads((tmp_path / "model.json").read_text())
    index["functions"]["combinations"].pop()
    (tmp_path / "model.json").write_text(json.dumps(index))
    with pytest.raises(MxtorchError, match="function tagger is damaged"):
        tagger_of(mxtorch.load(tmp_path))


def test_labels_of_trees_that_were_built_stay_whole_unless_the_config_asks():
    built = list(map(Tree.from_string, LINES))
    whole = mxtorch.train("paper", built, overrides=QUICK, device="cpu")
    assert "(NP-SBJ " in str(whole.parse(WINTER))
    asked = mxtorch.train("paper", built, overrides=QUICK | {"functions": True}, device="cpu")
    assert "SBJ" not in str(asked.parse(WINTER)) and retagged(tagger_of(asked), LINES[:3]) == LINES[:3]


@pytest.mark.parametrize(("functions", "overrides"), [(True, {"functions": False}), (False, {})])
def test_no_tagger(functions, overrides):
    parser = mxtorch.train("paper", read(LINES, functions), overrides=QUICK | overrides, device="cpu")
    assert "SBJ" not in str(parser.parse(WINTER))
    with pytest.raises(MxtorchError, match="no function tagger"):
        tagger_of(parser)


def test_function_tags_do_not_change_which_checkpoint_belongs_to_a_run():
    tagged = PackedTrees(pickle.loads(pickle.dumps(read(LINES))))
    assert tagged.keep_functions
    assert tagged.relabelled(bare_label).digest() == PackedTrees(read(LINES, functions=False)).digest()


def test_the_command_trains_a_tagger_and_scores_it(cli, tmp_path, caplog):
    (path := tmp_path / "a.mrg").write_text("\n".join(LINES))
    arguments = ["--config", "paper", "--train", path, "--dev", path, "--out", tmp_path / "model"]
    status, _, err = cli("train", *arguments, "--set", "functions.threshold=0.5")
    assert status == 0 and "Function tag F1 100.00" in err + caplog.text
    assert tagger_of(mxtorch.load(tmp_path / "model")).settings.threshold == 0.5


def test_fine_tuning_keeps_the_tagger_unless_the_trees_have_tags():
    def tuned(functions):
        overrides = {"context.training.epochs": 1, "training.iterations": 1}
        return tagger_of(mxtorch.train(None, read(LINES[:9], functions), init=initial, overrides=overrides))

    small = {"context.training.epochs": 1, "training.iterations": 1, "functions.threshold": 0.3}
    initial = mxtorch.train("context", read(LINES), overrides=small, device="cpu")
    assert (tuned(False).data["trees"], tuned(True).data["trees"]) == (len(LINES), 9)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("yes", "give true, false or a table"),
        ({"treshold": 0.5}, "threshold"),
        ({"templates": ["{parent.wrod}"]}, "cannot end in 'wrod'"),
        ({"extends": "rich"}, "only a whole config"),
    ],
)
def test_bad_settings_are_refused_before_training(value, message):
    with pytest.raises(MxtorchError, match=message):
        mxtorch.train("paper", [], overrides={"functions": value})


def test_lists_empty_sentences_and_unknown_labels_in_batches_of_any_size(trained, monkeypatch):
    tags, brackets = ["NNS", "VBD", "IN", "NN"], [("S", 0, 4), ("NP", 0, 1), ("VP", 1, 4), ("PP", 2, 4), ("NP", 3, 4)]
    good, flat, strange = Analysis(tags, brackets, 0.0), Analysis(tags, [], None), Analysis(["?"], [("XP", 0, 1)], 0.0)
    parses = FlatParses.of([[Analysis([], [], None)], [flat, good], [strange], [good], [Analysis([], [], None)]])
    for budget in (1, 1000):
        monkeypatch.setattr(tagging, "_CPU_BUDGET", budget)
        symbols, labels = tagger_of(trained).tag([[], WINTER, ["x"], [*WINTER[:3], "town"], []], parses)
        assert " ".join(symbols[label] for label in labels) == "S NP-SBJ VP PP-TMP NP XP S NP-SBJ VP PP-LOC NP"
    assert tagger_of(trained).tag([], FlatParses.of([]))[1].tolist() == []


def test_a_rare_combination_is_cut_down_and_orders_are_one():
    lines = [*LINES, sentence("dogs", "were", "PRD-LOC", "town"), sentence("dogs", "were", "LOC-PRD-TPC", "town")]
    combinations = train_tagger(function_settings({}), read(lines), CPU).tag_set.combinations
    assert sorted(combinations) == [(), ("LOC",), ("LOC", "PRD"), ("SBJ",), ("TMP",)]


def test_auxiliary_trees_teach_words_but_not_conventions():
    other = [sentence("ants", "slept", "TMP", "June"), sentence("ants", "slept", "LOC", "Rome")] * 20
    other += [sentence("ants", "slept", "FRM", "town")] * 20 + [
        other[0].replace("-SBJ", "").replace("ants", "eels")
    ] * 80
    tagger = train_tagger(function_settings({}), read(LINES), CPU, [read(other)])
    assert retagged(tagger, [*other[:2], LINES[1]]) == [*other[:2], LINES[1]]


def test_the_bundled_models_share_one_small_tagger(tmp_path):
    assert sum(file.stat().st_size for file in SHARED.iterdir()) <= 3_000_000
    for folder in bundled_models().values():
        assert "functions" not in json.loads((folder / "model.json").read_text())
    mxtorch.load("english", device="cpu").save(tmp_path)
    lines = [sentence("Dogs", "slept", "TMP", "January"), sentence("They", "slept", "LOC", "London")]
    assert retagged(tagger_of(mxtorch.load(tmp_path, device="cpu")), lines) == lines


def test_tags_too_rare_to_learn_give_a_tagger_that_adds_none():
    lines = [LINES[0], *[str(without_functions(read(LINES[:1])[0]))] * 200]
    assert retagged(train_tagger(function_settings({}), read(lines), CPU), lines[:1]) == lines[1:2]
