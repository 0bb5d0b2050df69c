"""Training on silver trees beside the gold ones."""

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, Tree
from mxtorch.api import run_training
from mxtorch.parsers.ratnaparkhi.context import train as context_training

NEW = Tree.from_string("(TOP (S (AA (AB zork) (AB quux)) (VP (VBD slept))))")
NETWORK = {"lexicon.folds": 1, "lexicon.clusters": 4, "lexicon.groups": 2, "context.cutoff": 1, "context.width": 16}
NETWORK |= {"context.hidden": 16, "context.embedding": 8, "context.training.epochs": 2, "training.iterations": 1}
GIS = {"training.iterations": 3, "features.cutoff": 1}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("mxtorch.core.silver.BATCH_WORDS", 60)


def weights(parser):
    """Each procedure's rows of weights, in the order of their keys."""
    layers = parser._system.layers.values()
    return [layer.weight[layer.index(layer.index.keys.sort().values).long()] for layer in layers]


@pytest.mark.parametrize(("gold_weight", "silver_weight"), [(1, 1), (3, 2)])
def test_a_weight_counts_a_tree_so_many_times(train_trees, gold_weight, silver_weight):
    gold, silver = list(train_trees[:10]), list(train_trees[10:30])
    nothing_is_rare = GIS | {"lexicon.rare": 1}
    weighed = nothing_is_rare | {"training.gold_weight": gold_weight, "training.silver_weight": silver_weight}
    ours = mxtorch.train("paper", gold, silver=iter(silver), overrides=weighed | {"heads": "english"})
    copied = gold * gold_weight + silver * silver_weight
    theirs = mxtorch.train("paper", copied, overrides=nothing_is_rare | {"heads": "english"})
    torch.testing.assert_close(weights(ours), weights(theirs), rtol=0, atol=1e-4)
    assert (ours._system.data["trees"], ours._system.data["silver_trees"]) == (10, 20)


def test_the_network_meets_each_tree_as_often_as_its_weight_and_silver_is_as_gold(train_trees, monkeypatch):
    def examples(gold, silver, overrides):
        met = []
        monkeypatch.setattr(context_training, "loss", lambda context, batch: met.extend(batch) or loss(context, batch))
        overrides = NETWORK | {"context.training.epochs": 1, "heads": "english"} | overrides
        mxtorch.train("context", gold, silver=silver, overrides=overrides)
        return sorted(
            (list(words), [each.tolist() for own in decisions.values() for each in own]) for words, _, decisions in met
        )

    loss, gold, silver = context_training.loss, list(train_trees[:4]), list(train_trees[4:20])
    weighed = examples(gold, silver, {"training.gold_weight": 3, "training.silver_weight": 2})
    assert weighed == examples(gold * 3 + silver * 2, None, {})


def test_silver_past_the_sample_trains_the_weights_but_adds_only_its_labels(train_trees):
    def train(silver):
        return mxtorch.train("paper", train_trees[:10], silver=silver, overrides=GIS | {"training.silver_sample": 1})

    less, more = train(train_trees[10:30]), train([*train_trees[10:30], *train_trees[30:50]])
    assert less._system.lexicon.words == more._system.lexicon.words
    assert not torch.equal(weights(less)[3][:50], weights(more)[3][:50])
    with_new = train([*train_trees[10:30], NEW])._system
    assert "zork" not in with_new.lexicon.words
    assert "AA" in with_new.grammar.labels


def test_dev_sentences_are_kept_out_however_they_are_typed(train_trees):
    retyped = Tree.from_string("(TOP (S (AA (AB Zork) (AB quux)) (VP (VBD slept)) (. !)))")
    parser = mxtorch.train("paper", train_trees[:9], dev=[NEW], silver=[retyped, NEW, train_trees[9]], overrides=GIS)
    assert parser._system.data["silver_trees"] == 1
    assert "AB" not in parser._system.tags


def test_a_stopped_run_goes_on_with_the_same_silver_only(train_trees, tmp_path, stopped_at_checkpoint):
    def train(name, silver, resume=False):
        run_training("context", train_trees[:5], None, NETWORK, "cpu", tmp_path / name, resume, silver=silver)
        return (tmp_path / name / "model.json").read_bytes()

    with stopped_at_checkpoint():
        train("stopped", train_trees[5:20])
    with pytest.raises(MxtorchError, match="other trees"):
        train("stopped", train_trees[5:21], resume=True)
    assert train("stopped", train_trees[5:20], resume=True) == train("whole", train_trees[5:20])


def test_the_command_learns_from_a_parsers_output(cli, model, examples, tmp_path):
    (tmp_path / "text.txt").write_text("Zorks slept .\n" * 8)
    for name, form in (("silver.ptb.gz", "ptb"), ("silver.parquet", "parquet")):
        arguments = ["--input", "tokens", "--format", form, "--output", tmp_path / name]
        assert cli("parse", tmp_path / "text.txt", "--model", model, *arguments)[0] == 0
    arguments = ["--config", "paper", "--set", "training.iterations=1", "--train", examples / "dev.ptb"]
    silver = ["--silver", tmp_path / "silver.ptb.gz", tmp_path / "silver.parquet"]
    assert cli("train", *arguments, *silver, "--out", tmp_path / "student")[0] == 0
    assert mxtorch.load(tmp_path / "student")._system.data["silver_words"] == 2 * 8 * 3


@pytest.mark.parametrize(
    ("config", "silver", "cause"), [("collins", [NEW], "takes no silver"), ("paper", "silver.ptb", "read_trees")]
)
def test_what_cannot_work_is_refused(config, silver, cause):
    with pytest.raises(MxtorchError, match=cause):
        mxtorch.train(config, [NEW], silver=silver)
