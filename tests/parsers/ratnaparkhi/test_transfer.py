"""Training that starts from a context model."""

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, Tree
from mxtorch.api import run_training
from mxtorch.parsers.ratnaparkhi.context.train import examples_of, loss
from mxtorch.parsers.ratnaparkhi.sample import replay
from mxtorch.parsers.ratnaparkhi.train import derive_sentence
from tests.neural import tiny

SMALL = {"lexicon.folds": 1, "lexicon.clusters": 4, "lexicon.groups": 2, "context.cutoff": 1, "credits": ["first"]}
SMALL |= {"context.width": 32, "context.hidden": 32, "context.embedding": 16, "context.training.epochs": 8}
SMALL |= {"context.training.batch_size": 100, "context.training.lr": 0.01}
# Their names sort before all others, so that they would take the others' numbers.
NEW = [
    Tree.from_string("(TOP (S (AA (AB zork) (AB quux)) (VP (VBD slept))))"),
    Tree.from_string("(TOP (AC (AA (AB quux)) (VP (VBD slept))))"),
]


@pytest.fixture(scope="module", params=["small", "frozen"])
def initial(request, train_trees, tmp_path_factory):
    frozen = {}
    if request.param == "frozen":
        frozen = {"context.encoder": tiny.bert(tmp_path_factory.mktemp("encoder")), "context.frozen.layers": [1]}
    return mxtorch.train("context", train_trees[:40], overrides=SMALL | frozen, device="cpu")


def test_the_network_starts_as_it_was_though_symbols_are_added(initial, train_trees):
    def old_logits(parser):
        system, seen = parser._system, []
        hooks = [
            head.register_forward_hook(lambda *call: seen.append(call[2])) for head in system.context.heads.values()
        ]
        sentences = [derive_sentence(tree) for tree in train_trees[:10] if "slept" not in tree.tokens]
        loss(system.context, examples_of(system.settings.context, replay(system, system.lexicon, sentences)))
        for hook in hooks:
            hook.remove()
        return [each[:, : len(actions)] for each, actions in zip(seen, before.actions.values(), strict=True)]

    before = initial._system.grammar
    tuned = mxtorch.train(None, NEW, init=initial, overrides={"context.training.lr": 1e-12}, device="cpu")
    after = tuned._system.grammar
    assert (after.tags, after.labels) == ([*before.tags, "AB"], [*before.labels, "AA", "AC"])
    # BUILD and CHUNK may have more decisions with a choice now; the other two have the same ones.
    for old, new in zip(old_logits(initial), old_logits(tuned), strict=True):
        assert torch.cdist(old, new, compute_mode="donot_use_mm_for_euclid_dist").amin(1).max() < 1e-3


def test_it_learns_new_tags_and_labels_and_leaves_the_initial_model_alone(initial, train_trees, tmp_path):
    before = [parse.log_prob for parse in initial.parse_many(tree.tokens for tree in train_trees[:3])]
    config = {"credits": ["second"], "context": {"training": {"epochs": 30, "batch_size": 20, "lr": 3e-3}}}
    mxtorch.train(config, NEW * 5 + list(train_trees[:3]), init=initial, device="cpu").save(tmp_path / "model")
    tuned = mxtorch.load(tmp_path / "model", device="cpu")
    assert [parse.tree for parse in tuned.parse_many(tree.tokens for tree in NEW)] == NEW
    assert tuned._system.data["credits"] == ["first", "second"]
    assert [parse.log_prob for parse in initial.parse_many(tree.tokens for tree in train_trees[:3])] == before


def test_a_stopped_run_goes_on_to_the_same_model(initial, tmp_path, stopped_at_checkpoint):
    def train(name, resume=False):
        run_training(None, NEW * 3, None, {"training.iterations": 1}, "cpu", tmp_path / name, resume, init=initial)
        return (tmp_path / name / "model.json").read_bytes()

    with stopped_at_checkpoint():
        train("stopped")
    assert train("stopped", resume=True) == train("whole")


def test_the_command_needs_no_config_and_keeps_what_the_model_knew(cli, examples, train_trees, tmp_path):
    arguments = ["--train", examples / "dev.ptb", "--set", "context.training.epochs=1", "--out", tmp_path / "model"]
    assert cli("train", "--init", "english", *arguments, "--device", "cpu")[0] == 0
    parses = mxtorch.load(tmp_path / "model", device="cpu").parse_many(tree.tokens for tree in train_trees)
    assert mxtorch.evaluate(train_trees, parses).f1 > 90


def test_the_shape_of_the_network_cannot_change(initial):
    with pytest.raises(MxtorchError, match=r"context\.width is fixed by the model"):
        mxtorch.train(None, NEW, init=initial, overrides={"context.width": 64})


@pytest.mark.parametrize(
    ("init", "cause"), [("model", "not a context model"), ("none", "no such model"), (3, "no model")]
)
def test_what_is_no_context_model_is_refused(model, init, cause):
    with pytest.raises(MxtorchError, match=cause):
        mxtorch.train("context", NEW, init=model if init == "model" else init)
