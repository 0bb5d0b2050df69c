"""Context features, with the small encoder alone and over a pretrained one, fine-tuned or frozen."""

import json
import pickle
import sys

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError
from mxtorch.api import run_training
from mxtorch.core.checkpoint import Checkpoint
from mxtorch.diagnostics.compare_search import Sentence, compare_search
from mxtorch.parsers.ratnaparkhi.context.train import examples_of, loss
from mxtorch.parsers.ratnaparkhi.oracle import derive
from mxtorch.parsers.ratnaparkhi.sample import DerivedSentence, replay
from mxtorch.parsers.ratnaparkhi.train import check_config
from mxtorch.parsers.reference.model import ReferenceModel
from mxtorch.runtime.config import read_config
from mxtorch.treebanks.reader import parse_tree
from tests.neural import tiny

SMALL = {"lexicon.folds": 2, "lexicon.clusters": 4, "lexicon.groups": 2, "context.training.epochs": 2}
SMALL |= {"context.width": 16, "context.hidden": 16, "context.embedding": 8, "context.training.batch_size": 200}
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
BIASES = {f"templates.{name}": ["bias"] for name in ("tag", "chunk", "build", "check")}


@pytest.fixture(scope="module", params=["small", "pretrained", "frozen"])
def context(request, train_trees, tmp_path_factory):
    words = [word for tree in train_trees for word in tree.tokens]
    encoder = "small" if request.param == "small" else tiny.bert(tmp_path_factory.mktemp("encoder"), words)
    settings = SMALL | {"context.encoder": encoder}
    if request.param == "frozen":
        settings["context.frozen.layers"] = [0, 1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MXTORCH_PRECISION", "float32")  # int8 would magnify rounding, which these tests bound
        yield mxtorch.train("context", train_trees[:60], overrides=settings, device="cpu")


def results(parser, sentences):
    parses = list(parser.parse_many(sentences))
    return list(map(str, parses)), [parse.log_prob for parse in parses]


def test_it_learns_what_no_predicate_can_see():
    """The first word's phrase depends on the last word, which no procedure looks at then."""
    middle = " ".join(["(X x)"] * 2)
    trees = [parse_tree(f"(S ({label} (X w)) {middle} (X {last}))") for label, last in (("A", "a"), ("B", "b"))]
    settings = SMALL | {"context.training.epochs": 150, "context.training.lr": 0.01, "context.inputs": ["word"]}
    settings |= BIASES | {f"context.{name}": 0 for name in ("dropout", "input_dropout", "label_dropout")}
    settings |= {f"context.{name}": 32 for name in ("embedding", "width", "hidden")}
    parser = mxtorch.train("context", trees * 4, overrides=settings, device="cpu")
    assert [parse.tree for parse in parser.parse_many(tree.tokens for tree in trees)] == trees


def test_neighbours_and_padding_change_nothing(context, dev_trees):
    sentences = [["Go"], *(tree.tokens for tree in dev_trees[:5]), dev_trees[0].tokens * 5]
    trees, log_probs = results(context, sentences)
    alone = [context.parse(sentence) for sentence in sentences]
    assert trees == list(map(str, alone))
    assert log_probs == pytest.approx([parse.log_prob for parse in alone], abs=1e-4)


@pytest.mark.parametrize(("preset", "least"), [("default", 3), ("fast", 2)])
def test_the_n_best_lists_are_the_references(context, dev_trees, preset, least):
    agreement = compare_search(context._system, [Sentence(tree.tokens[:6]) for tree in dev_trees[:2]], preset, 5)
    assert agreement.mismatch is None
    assert agreement.parses >= least


@pytest.mark.parametrize("compiled", [True, False])
def test_the_fast_search_asks_the_network_alone(context, dev_trees, compiled):
    def scores():
        return [copy.parse(dev_trees[0].tokens, search=search).log_prob for search in ("fast", "default")]

    copy = mxtorch.Parser(type(context._system).open(context._system.store(), torch.device("cpu")))
    copy._system.compiled = compiled
    fast, default = scores()
    for name, layer in copy._system.layers.items():
        layer.weight.data.zero_()
        copy._system.set_layer(name, layer)
    assert scores()[0] == fast
    assert scores()[1] != pytest.approx(default)


def test_a_search_with_no_evidence_is_refused():
    with pytest.raises(MxtorchError, match=r"search\.fast\.predicates is false"):
        check_config(read_config("rich", {"search.fast.predicates": False}), "config")


def test_the_kernels_give_what_torch_does(context, dev_trees, monkeypatch):
    def lists(compiled):
        monkeypatch.setattr(context._system, "compiled", compiled)
        parses = context.parse_many([["Go"], *(tree.tokens for tree in dev_trees[:8])], nbest=3, beam=8)
        return {str(each): each.log_prob for parse in parses for each in parse.nbest}

    assert lists(True) == pytest.approx(lists(False), abs=1e-4)


def test_a_missing_encoder_is_refused_before_any_training(train_trees, tmp_path, caplog):
    with caplog.at_level("INFO", "mxtorch"), pytest.raises(MxtorchError, match="name an encoder"):
        mxtorch.train("context", train_trees[:5], overrides={"context.encoder": str(tmp_path)}, device="cpu")
    assert "Replaying" not in caplog.text


def test_it_is_a_rerankers_base(train_trees, dev_trees, tmp_path):
    base = {f"overrides.{key}": value for key, value in SMALL.items()}
    settings = {"base": "context", "lists.folds": 2, "words.clusters": 4, "words.groups": 2} | base
    reranker = mxtorch.train("reranker", train_trees[:24], overrides=settings, device="cpu")
    reranker.save(tmp_path / "model")
    sentences = [tree.tokens for tree in dev_trees[:3]]
    assert results(mxtorch.load(tmp_path / "model", device="cpu"), sentences) == results(reranker, sentences)
    assert any(path.name.startswith("base_context") for path in (tmp_path / "model").iterdir())


def test_training_scores_the_states_that_parsing_does(train_trees):
    """With no predicates the loss of a batch is the reference's score of its trees, once any tag is allowed."""
    only = SMALL | BIASES | {"features.prune": 1e9, "context.weight": 1}
    system = mxtorch.train("context", train_trees[:20], overrides=only, device="cpu")._system
    trees, model = train_trees[:6], ReferenceModel(system)
    sentences = [DerivedSentence(tree.tokens, derive(tree)) for tree in trees]
    examples = examples_of(system.settings.context, replay(system, system.lexicon, sentences))
    scores = [model.score(model.start(words, [model.grammar.tags] * len(words)), steps) for words, steps in sentences]
    assert -loss(system.context, examples[::-2]).item() == pytest.approx(sum(scores[::-2]), abs=1e-3)


def test_it_is_the_same_once_saved_or_pickled(context, dev_trees, tmp_path):
    context.save(tmp_path / "model")
    sentences = [tree.tokens for tree in dev_trees[:4]]
    for copy in (mxtorch.load(tmp_path / "model", device="cpu"), pickle.loads(pickle.dumps(context))):
        assert results(copy, sentences) == results(context, sentences)


@pytest.mark.parametrize("search", ["default", "fast"])
def test_explain_gives_the_encoder_one_line(context, cli, tmp_path, search):
    context.save(tmp_path / "model")
    status, out, _ = cli("explain", "--model", tmp_path / "model", "--search", search, "--json", "The zork saw a dog.")
    steps = [step for step in json.loads(out)["steps"] if step["runner_up"]]
    assert status == 0
    assert steps
    assert all(json.dumps(step).count("the encoder") == 1 for step in steps)
    assert any(len(step["contributions"]) > 1 for step in steps) == (search == "default")


@pytest.mark.parametrize("checkpoints", [1, 3], ids=["among the predicates", "in the network"])
def test_a_stopped_run_goes_on_to_the_same_model(train_trees, tmp_path, monkeypatch, checkpoints):
    def train(name, resume=False):
        settings = SMALL | {"context.training.checkpoint_every": 1}
        run_training("context", train_trees[:30], None, settings, "cpu", tmp_path / name, resume)
        return (tmp_path / name / "model.json").read_bytes()

    save, saved = Checkpoint.save, []

    def save_and_stop(*arguments):
        saved.append(save(*arguments))
        if len(saved) == checkpoints:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        train("stopped")
    assert train("stopped", resume=True) == train("whole")


def test_two_processes_train_the_same_network(python, examples, tmp_path):
    settings = SMALL | {f"context.{name}": 0 for name in ("dropout", "input_dropout", "label_dropout")}
    options = ["--config", "context", "--train", examples / "dev.ptb", "--device", "cpu", "--out", tmp_path / "two"]
    launch = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    launch += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    done = python(
        *launch, "train.py", *options, *(f"--set={k}={v}" for k, v in settings.items()), GLOO_SOCKET_IFNAME=LOOPBACK
    )
    assert done.returncode == 0, done.stderr
    one = mxtorch.train("context", mxtorch.read_trees(examples / "dev.ptb"), overrides=settings, device="cpu")
    weights = [parser._system.context.state_dict() for parser in (one, mxtorch.load(tmp_path / "two", device="cpu"))]
    torch.testing.assert_close(*weights, atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("context.widht", 8, "did you mean 'width'"),
        ("context.inputs", ["next"], "a token has no value 'next'"),
        ("context.build.words", ["t0.label"], "is not a word"),
        ("context.build.words", ["t0"], "is not a word"),
        ("context.check.labels", ["proposed.head.word"], "is no label"),
        ("context.frozen.layers", [3], "needs a pretrained encoder"),
        ("context.width", 7, "multiple of 2"),
    ],
)
def test_a_wrong_setting_is_named(key, value, cause):
    with pytest.raises(MxtorchError, match=cause):
        check_config(read_config("context", {key: value}), "config")
