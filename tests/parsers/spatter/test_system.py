import json
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, Tree
from mxtorch.core.checkpoint import Checkpoint
from mxtorch.runtime.storage import read_folder, write_folder
from tests.parsers.spatter.toy import AWKWARD, MEMORISE

SENTENCES = [tree.tokens for tree in AWKWARD]
NEW = [["A", "cat", "saw", "rats", "."], ["Go"], ["Mice", "and", "a", "dog", "ran", "home"], ["x", "y"]]


def lists(parses):
    return [[(str(each), each.log_prob) for each in parse.nbest] for parse in parses]


@pytest.fixture(scope="module")
def spatter():
    return mxtorch.train("spatter", AWKWARD * 4, overrides=MEMORISE, device="cpu")


@pytest.fixture(scope="module")
def folder(spatter, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spatter") / "model"
    spatter.save(folder)
    return folder


@pytest.fixture
def command(tmp_path):
    (tmp_path / "trees.ptb").write_text("".join(f"{tree}\n" for tree in AWKWARD[:-1] * 3))
    trees = ["--train", tmp_path / "trees.ptb", "--dev", tmp_path / "trees.ptb"]
    return ["train", "--config", "spatter", "--device", "cpu", *trees, "--set=training.rounds=2"]


def test_it_memorises_awkward_trees_in_either_order(spatter):
    fixed = mxtorch.train("spatter", AWKWARD * 4, overrides=MEMORISE | {"derivation.window": 1}, device="cpu")
    for parser in (spatter, fixed):
        assert [parse.tree for parse in parser.parse_many(SENTENCES)] == AWKWARD


@pytest.mark.parametrize("tree", [AWKWARD[4], AWKWARD[0].children[0], Tree("NN", word="dog")], ids=range(3))
def test_one_tree_is_enough(tree):
    parser = mxtorch.train("spatter", [tree], device="cpu")
    assert [parse.tree.tokens for parse in parser.parse_many(NEW)] == NEW


def test_trees_without_words_are_refused():
    with pytest.raises(MxtorchError, match="no words"):
        mxtorch.train("spatter", [Tree("TOP")])


def test_any_tokens_get_a_tree(spatter):
    sentences = [["", " ", "a b", "\ud800", "(", "日本語", "😀", "x" * 9000], ["MICE", "RAN"], SENTENCES[0] * 50, []]
    parses = list(spatter.parse_many(sentences, search="fast"))
    assert [(parse.tree.tokens, parse.fallback) for parse in parses] == [(words, False) for words in sentences]


def test_given_tags_are_kept_and_the_dictionary_binds_the_rest(spatter):
    given, free = spatter.parse_many([["Go", "home"]] * 2, tags=[["NN", "X"], None], nbest=50)
    assert {tuple(parse.tags) for parse in given.nbest} == {("NN", "X")}
    assert free.tags == ["VB", "RB"]
    bound = mxtorch.train("spatter", AWKWARD, overrides=MEMORISE | {"lexicon.dictionary": 1}, device="cpu")
    known, new = zip(
        *(parse.tags for parse in bound.parse(["dog", "zzz"], nbest=50, search="paper").nbest), strict=True
    )
    assert (set(known), len(set(new)) > 1) == ({"NN"}, True)


def test_neither_neighbours_nor_nbest_nor_threads_change_a_parse(spatter):
    together = lists(spatter.parse_many(NEW + SENTENCES, nbest=5, search="paper"))
    with ThreadPoolExecutor(4) as pool:
        assert lists(pool.map(lambda words: spatter.parse(words, nbest=5, search="paper"), NEW + SENTENCES)) == together
    assert lists(spatter.parse_many(NEW + SENTENCES, search="paper")) == [each[:1] for each in together]
    assert max(map(len, together)) == 5


def test_it_is_the_same_saved_pickled_or_in_tensor_operations(spatter, folder, monkeypatch):
    others = [mxtorch.load(folder, device="cpu"), pickle.loads(pickle.dumps(spatter))]
    monkeypatch.setenv("MXTORCH_KERNELS", "0")
    for other in (*others, mxtorch.load(folder, device="cpu")):
        assert lists(other.parse_many(NEW, nbest=3)) == lists(spatter.parse_many(NEW, nbest=3))


def test_the_commands(command, cli, tmp_path):
    model, trees = tmp_path / "model", tmp_path / "trees.ptb"
    assert "dev F1" in cli(*command, "--out", model, '--set=credits=["Us"]')[2]
    assert json.loads((model / "model.json").read_bytes())["data"] == {"trees": 21, "words": 66, "credits": ["Us"]}
    options = ["--format=jsonl", "--search=paper", "--nbest=2", "--confidence"]
    _, out, _ = cli("parse", "--model", model, "--text", "A z q ran", *options)
    assert len(json.loads(out)["nbest"]) == 2
    assert all(0 < span["confidence"] <= 1 for span in json.loads(out)["spans"])
    assert cli("compare", trees, model, f"{model},search=fast")[0] == 0
    status, _, err = cli("explain", "--model", model, "Mice ran.")
    assert (status, "only the system 'ratnaparkhi'" in err) == (2, True)


def test_it_is_the_base_of_a_reranker(tmp_path):
    mxtorch.train("reranker-spatter", AWKWARD[:-1] * 4, overrides={"overrides": MEMORISE}, device="cpu").save(tmp_path)
    assert [parse.tree for parse in mxtorch.load(tmp_path).parse_many(SENTENCES[:-1])] == AWKWARD[:-1]


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("questions.tag.lft1", "word", "questions.tag: there is no place 'lft1'; did you mean 'left1'?"),
        ("questions.label.node", "spam", "questions.label.node: there is no field 'spam'; did you mean 'span'?"),
        ("derivation.window", 3, "at `derivation.window`"),
        ("training.held_out", 1, "at `training.held_out`"),
        ("heads", "englsh", "did you mean 'english'?"),
    ],
)
def test_a_bad_value_is_named(key, value, words):
    with pytest.raises(MxtorchError) as caught:
        mxtorch.train("spatter", AWKWARD, overrides={key: value})
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "damage",
    [
        lambda model, _: model["grammar"]["tags"].pop(),
        lambda model, _: model["grammar"]["labels"].append("NEW"),
        lambda model, _: model["grammar"].update(unary_limit=0),
        lambda model, _: model["spellings"]["shapes"].pop(),
        lambda model, _: model["config"]["questions"].update(extension={"node": "word"}),
        lambda _, tensors: tensors.pop("derivation"),
        lambda _, tensors: tensors["classes"].pop("words"),
        lambda _, tensors: tensors["label"]["questions"][0, 3].fill_(10**6),
        lambda _, tensors: tensors["tag"]["lambdas"].fill_(torch.nan),
    ],
)
def test_a_damaged_model_is_one_line(folder, tmp_path, damage):
    stored = read_folder(shutil.copytree(folder, tmp_path / "model"))
    damage(*stored)
    write_folder(tmp_path / "model", stored)
    with pytest.raises(MxtorchError, match=r"\A.*the model is damaged.*\Z"):
        mxtorch.load(tmp_path / "model")


def test_the_seed_fixes_the_model_even_if_the_run_is_killed(command, cli, tmp_path, monkeypatch):
    save = Checkpoint.save

    def save_and_die(self, stored):
        save(self, stored)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_and_die)
        assert cli(*command, "--out", tmp_path / "killed")[0] == 130
    assert "Resuming after round 1" in cli(*command, "--out", tmp_path / "killed", "--resume")[2]
    cli(*command, "--out", tmp_path / "whole")
    cli(*command, "--out", tmp_path / "other", "--set=training.seed=1")
    killed, whole, other = (
        json.loads((tmp_path / n / "model.json").read_bytes()) for n in ("killed", "whole", "other")
    )
    assert killed == whole
    assert other["files"] != whole["files"]


def test_two_processes_train_the_model_that_one_does(command, cli, python, tmp_path):
    cli(*command, "--out", tmp_path / "one")
    lo = "lo0" if sys.platform == "darwin" else "lo"
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    loopback = ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    result = python(*launcher, *loopback, "-m", "mxtorch", *command, "--out", tmp_path / "two", GLOO_SOCKET_IFNAME=lo)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "two" / "model.json").read_bytes() == (tmp_path / "one" / "model.json").read_bytes()
