import json
import pickle
import shutil
import sys

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, Tree
from mxtorch.core.checkpoint import Checkpoint
from mxtorch.parsers.span import model as span_model
from mxtorch.parsers.span.train import examples_of
from mxtorch.runtime.storage import read_folder
from mxtorch.treebanks.reader import parse_tree
from tests.neural import tiny

TREES = [
    parse_tree(text)
    for text in [
        "(S (NP (DT The) (NN dog)) (VP (VBD saw) (NP (DT a) (JJ big) (JJ old) (NN cat))) (. .))",
        "(HEADING (S (VP (VB Go) (ADVP (RB home)))))",  # a chain at the top
        "(NP (NP (NNS Results)))",  # one word, and a label twice
        "(TOP (UH Yes))",  # no phrase
        "(TOP (INTJ (UH Oh)) (S (NP (PRP it)) (VP (VBZ works))))",  # a root with two children
        "(X (X x) (X (X y) (-LRB- -LRB-)))",  # a tag that is a phrase label too
    ]
]
SENTENCES = [tree.tokens for tree in TREES]


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return tiny.bert(tmp_path_factory.mktemp("encoder"), [word for words in SENTENCES for word in words])


@pytest.fixture(scope="module")
def settings(encoder):
    return {"encoder.name": encoder, "encoder.lr": 3e-3, "hidden": 32, "training.lr": 0.02, "training.epochs": 60}


@pytest.fixture(scope="module")
def span(settings):
    return mxtorch.train("span", TREES, overrides=settings, device="cpu")


@pytest.fixture(scope="module")
def folder(span, tmp_path_factory):
    folder = tmp_path_factory.mktemp("span") / "model"
    span.save(folder)
    return folder


@pytest.fixture
def command(settings, tmp_path):
    """The arguments of a run of two epochs, in which some batches have one sentence."""
    (tmp_path / "trees.ptb").write_text("".join(f"{tree}\n" for tree in TREES))
    changed = settings | {"training.epochs": 2, "training.batch_size": 16, "training.checkpoint_every": 2}
    trees = ["--train", tmp_path / "trees.ptb", "--dev", tmp_path / "trees.ptb"]
    return ["train", "--config", "span", "--device", "cpu", *trees, *(f"--set={k}={v}" for k, v in changed.items())]


def test_it_learns_awkward_trees_by_heart(span):
    parses = list(span.parse_many(SENTENCES))
    assert [parse.tree for parse in parses] == TREES == [span.parse(words).tree for words in SENTENCES]
    assert {(parse.log_prob, parse.fallback) for parse in parses} == {(None, False)}


def test_given_tags_are_kept(span):
    given, free = span.parse_many([["Go", "home"]] * 2, tags=[["NN", "X"], None])
    assert (given.tree.tags, free.tree.tags) == (["NN", "X"], ["VB", "RB"])
    with pytest.raises(MxtorchError, match="no tag 'NP'"):
        span.parse(["Go"], tags=["NP"])


def test_any_tokens_get_a_tree(span):
    sentences = [[], [""], ["\ud800", "\u200b", "\x00", "[SEP]", "a b"], ["-" * 9000, "猫"], SENTENCES[0] * 10]
    parses = list(span.parse_many(sentences))
    assert [parse.tree.tokens for parse in parses] == sentences
    assert not any(parse.fallback for parse in parses)


def test_a_very_long_sentence_is_parsed_in_parts_and_flagged(span, monkeypatch):
    monkeypatch.setattr(span_model, "LONGEST", 8)
    short, long = span.parse_many([SENTENCES[0], SENTENCES[0] * 3])
    assert (short.fallback, long.fallback) == (False, True)
    assert long.tree == Tree("TOP", TREES[0].children * 3)


def test_a_very_long_tree_teaches_the_phrases_inside_its_parts(monkeypatch):
    monkeypatch.setattr(span_model, "LONGEST", 2)
    tree = parse_tree("(S (NP (DT a) (NN b)) (VP (VB c) (NP (NN d))))")
    assert [each.phrases for each in examples_of(tree)] == [{(0, 2): ("NP",)}, {(0, 2): ("VP",), (1, 2): ("NP",)}]


@pytest.mark.parametrize(("option", "value"), [("beam", 4), ("nbest", 2), ("search", "fast")])
def test_an_option_that_it_cannot_honour_is_an_error(span, folder, cli, option, value):
    with pytest.raises(MxtorchError, match=f"no {option}"):
        list(span.parse_many([], **{option: value}))
    status, out, err = cli("parse", "--model", folder, f"--{option}", value, "--format=jsonl", "--text", "Go home")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert f"no {option}" in err


def test_the_folder_is_all_that_a_model_needs(folder, encoder, cli):
    assert {path.suffix for path in folder.iterdir()} == {".json", ".safetensors"}
    shutil.move(encoder, f"{encoder}.gone")
    try:
        assert [parse.tree for parse in mxtorch.load(folder, device="cpu").parse_many(SENTENCES)] == TREES
        assert cli("parse", "--model", folder, "--text", "Go home")[:2] == (0, f"{TREES[1]}\n")
    finally:
        shutil.move(f"{encoder}.gone", encoder)


def test_it_reaches_another_process_by_pickle(span):
    """As for `datasets` and Ray."""
    assert [parse.tree for parse in pickle.loads(pickle.dumps(span)).parse_many(SENTENCES)] == TREES


@pytest.mark.parametrize(
    "damage",
    [
        lambda model: model["tags"].pop(),
        lambda model: model.pop("encoder"),
        lambda model: model["encoder"]["transformer"].update(model_type="unheard-of"),
        lambda model: model["encoder"]["transformer"].update(hidden_size="wide"),
    ],
)
def test_a_damaged_model_is_one_line(folder, tmp_path, damage):
    index = shutil.copytree(folder, tmp_path / "model") / "model.json"
    model = json.loads(index.read_bytes())
    damage(model)
    index.write_text(json.dumps(model))
    with pytest.raises(MxtorchError, match=r"\A.*the model is damaged.*\Z"):
        mxtorch.load(index.parent)


def test_a_missing_extra_names_its_command(folder, settings, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    for use in (lambda: mxtorch.train("span", TREES, overrides=settings), lambda: mxtorch.load(folder)):
        with pytest.raises(MxtorchError, match=r'^transformers is not installed; .* pip install "\.\[neural\]"$'):
            use()


@pytest.mark.parametrize(("tree", "cause"), [(TREES[3], "no phrase"), (TREES[0].children[0], "under the root")])
def test_trees_that_teach_nothing_are_refused(settings, tree, cause):
    with pytest.raises(MxtorchError, match=cause):
        mxtorch.train("span", [tree], overrides=settings)


def test_a_run_killed_in_mid_epoch_resumes_to_the_same_model(command, cli, tmp_path, monkeypatch):
    command, save = [*command, "--set=encoder.dropout=0.1"], Checkpoint.save
    assert "dev F1" in cli(*command, "--out", tmp_path / "whole")[2]

    def save_and_die(self, stored):
        save(self, stored)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_and_die)
        status, _, err = cli(*command, "--out", tmp_path / "killed")
    assert (status, "Epoch" in err) == (130, False)
    assert "Resuming after step 2" in cli(*command, "--out", tmp_path / "killed", "--resume")[2]
    assert (tmp_path / "killed" / "model.json").read_bytes() == (tmp_path / "whole" / "model.json").read_bytes()


def test_two_processes_train_the_model_that_one_does(command, cli, python, tmp_path):
    lo = "lo0" if sys.platform == "darwin" else "lo"
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    loopback = ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    result = python(*launcher, *loopback, "-m", "mxtorch", *command, "--out", tmp_path / "two", GLOO_SOCKET_IFNAME=lo)
    assert (result.returncode, result.stderr.count("Epoch 2")) == (0, 1), result.stderr
    cli(*command, "--out", tmp_path / "one")
    one, two = (read_folder(tmp_path / name).tensors for name in ("one", "two"))
    torch.testing.assert_close(two, one, atol=1e-3, rtol=0)


def test_it_learns_over_a_frozen_encoder_and_stores_none_of_it(settings, tmp_path):
    frozen = settings | {"encoder.frozen.layers": [0, 1], "encoder.width": 32, "encoder.layers": 1}
    mxtorch.train("span", TREES, overrides=frozen, device="cpu").save(tmp_path / "model")
    parser = mxtorch.load(tmp_path / "model", device="cpu")
    assert [parse.tree for parse in parser.parse_many(SENTENCES)] == TREES
    assert read_folder(tmp_path / "model").tensors.keys() == {"scorer", "encoder", "recurrent"}
