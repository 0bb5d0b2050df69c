import json

import pytest

import mxtorch
from mxtorch import Tree
from mxtorch.api import open_system
from mxtorch.treebanks.reader import parse_tree

GIS = {"training.iterations": 5, "training.correction": True}
ADAGRAD = {"training.optimizer": "adagrad", "training.iterations": 3, "training.batch": 64, "training.average": True}
EXTRAS = {"lexicon.folds": 3, "lexicon.clusters": 8, "lexicon.groups": 2, "training.variance": 4, "features.half": True}


@pytest.fixture
def trained(train_trees, tmp_path_factory):
    """Trains on the examples, and gives the model's folder."""

    def train(overrides, dev=None):
        folder = tmp_path_factory.mktemp("model")
        mxtorch.train("paper", train_trees, dev=dev, overrides=overrides, device="cpu").save(folder)
        return folder

    return train


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


def weights(folder):
    return contents(folder, "*.safetensors")


@pytest.mark.parametrize("overrides", [{"training.iterations": 60}, ADAGRAD | {"training.iterations": 20}])
def test_a_tiny_treebank_is_memorised(train_trees, overrides):
    trees = train_trees[::8]
    parser = mxtorch.train("paper", trees, overrides=overrides | {"features.cutoff": 1, "lexicon.rare": 1})
    assert tuple(parse.tree for parse in parser.parse_many(tree.tokens for tree in trees)) == trees


@pytest.mark.parametrize("overrides", [GIS, ADAGRAD | EXTRAS], ids=["gis", "adagrad"])
def test_the_same_seed_gives_the_same_bytes(trained, overrides):
    assert contents(trained(overrides)) == contents(trained(overrides))


def test_another_seed_gives_other_weights(trained):
    assert weights(trained(ADAGRAD)) != weights(trained(ADAGRAD | {"training.seed": 1}))


def test_folds_hide_a_folds_own_words_from_the_lexicon(tmp_path):
    trees = [parse_tree(f"(NP (DT the) (NN {noun}))") for noun in ("dog", "cat")]
    overrides = {"templates.tag": ["w0.rare?"], "lexicon.rare": 1, "features.cutoff": 1, "training.iterations": 1}
    for folds, features in [(1, 0), (2, 1)]:
        mxtorch.train("paper", trees, overrides=overrides | {"lexicon.folds": folds}).save(tmp_path)
        assert len(open_system(tmp_path, "cpu").layers["tag"].features) == features


def test_pruning_leaves_the_large_weights_as_they_were(trained):
    whole, pruned = (open_system(trained(ADAGRAD | {"features.prune": size}), "cpu") for size in (0, 0.125))
    for name, layer in whole.layers.items():
        before = layer.feature_weights()
        assert 0 < len(pruned.layers[name].features) < len(before)
        assert pruned.layers[name].feature_weights().tolist() == before[before.abs() >= 0.125].tolist()


@pytest.mark.parametrize("optimizer", [GIS, ADAGRAD], ids=["gis", "adagrad"])
@pytest.mark.parametrize(("patience", "scored", "kept"), [(2, 5, 3), (1, 2, 1), (0, 6, 6)])
def test_early_stopping_keeps_the_best_weights(trained, dev_trees, monkeypatch, optimizer, patience, scored, kept):
    scores = [50, 40, 60, 60, 55, 30]
    monkeypatch.setattr("mxtorch.parsers.ratnaparkhi.train.dev_f1", lambda *_: scores.pop(0))
    overrides = optimizer | {"training.iterations": 6, "training.check_every": 1, "training.patience": patience}
    stopped = trained(overrides, dev_trees)
    assert len(scores) == 6 - scored
    assert weights(stopped) == weights(trained(optimizer | {"training.iterations": kept}))


DEGENERATE = {
    "one tree": ["(S (NP (DT the) (NN dog)) (VP (VBD saw) (NP (PRP it))))"],
    "one word": ["(TOP (NN dog))"],
    "one chunk": ["(NP (NN dog))"],
    "no phrases": ["(TOP (DT the) (NN dog))", "(TOP (NN dog))"],
    "no unaries": ["(S (NP (DT the) (NN dog)) (VBD ran))"],
    "only unaries": ["(S (VP (NP (NN dog))))"],
}


@pytest.mark.parametrize("texts", DEGENERATE.values(), ids=DEGENERATE)
@pytest.mark.parametrize("optimizer", [GIS, ADAGRAD | EXTRAS], ids=["gis", "adagrad"])
@pytest.mark.parametrize("cutoff", [1, 1000], ids=["all features", "no features"])
def test_a_degenerate_treebank_gives_a_working_model(tmp_path, texts, optimizer, cutoff):
    trees = list(map(parse_tree, texts))
    mxtorch.train("paper", trees, dev=trees, overrides=optimizer | {"features.cutoff": cutoff}).save(tmp_path)
    sentences = [["dog"], ["the", "dog", "saw", "a", "cat"]]
    parses = mxtorch.load(tmp_path).parse_many(sentences, search="paper", nbest=3)
    assert [parse.tree.tokens for parse in parses] == sentences


def test_a_model_of_biases_alone_parses(train_trees):
    overrides = GIS | {f"templates.{name}": ["bias"] for name in ("tag", "chunk", "build", "check")}
    assert mxtorch.train("paper", train_trees, overrides=overrides).parse("a b c").tree.tokens == ["a", "b", "c"]


def test_labels_that_hold_parentheses_are_printed_escaped():
    tree = Tree("TOP", [Tree("N(P)", [Tree("(", word="("), Tree("NN", word="dog")])])
    parse = mxtorch.train("paper", [tree] * 5).parse(tree.tokens)
    assert parse.tree == tree
    assert str(parse) == str(tree)


def test_a_model_describes_itself(trained, train_trees):
    description = json.loads((trained(GIS | {"credits": ["Someone, CC0"]}) / "model.json").read_bytes())
    words = sum(len(tree.tokens) for tree in train_trees)
    assert description["data"] == {"trees": len(train_trees), "words": words, "credits": ["Someone, CC0"]}
    assert description["config"]["training"]["iterations"] == 5
    assert set(description["grammar"]["tags"]) == {tag for tree in train_trees for tag in tree.tags}
    assert "VP" in description["grammar"]["head_rules"]
