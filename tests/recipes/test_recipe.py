import json
import shutil
from itertools import groupby

import torch
from corpora import COPIES, REPEATS, Document, halves, locate, read_documents, training_trees
from english import main
from finetune import fine_tune

import mxtorch
from mxtorch.neural.trainer import TrainerSettings
from mxtorch.treebanks.reader import parse_tree
from tests.neural import tiny


def test_the_recipe_trains_a_model_with_credits_and_scores_it(treebanks, capsys):
    arguments = ["--treebanks", str(treebanks), "--out", str(treebanks / "model"), "--device", "cpu"]
    assert main(arguments) == 0
    tables = capsys.readouterr().out
    for row in ("MASC", "GUM", "CRAFT", "MASC fiction", "GUM news"):
        assert f"\n| {row} | 4 | " in tables
    description = json.loads((treebanks / "model" / "model.json").read_text())
    assert "CAPTION" not in description["grammar"]["labels"]
    assert description["data"]["trees"] == 20 * sum(COPIES.values())
    assert sum("CC BY" in credit for credit in description["data"]["credits"]) == 3
    assert description["calibration"]["sentences"] == 4 * len(COPIES)
    assert main([*arguments, "--score-only"]) == 0
    assert capsys.readouterr().out == tables


def test_the_large_model_repeats_general_english_and_credits_its_encoder(treebanks):
    tiny_network = [f"encoder={tiny.roberta(treebanks / 'encoder')}", "frozen.layers=[1]", "width=8", "hidden=8"]
    arguments = ["--config", "english-large", "--corpora", "masc", "craft", "--device", "cpu"]
    arguments += [f"--set=context.{each}" for each in (*tiny_network, "training.epochs=1")]
    assert main([*arguments, "--treebanks", str(treebanks), "--out", str(treebanks / "model")]) == 0
    data = json.loads((treebanks / "model" / "model.json").read_text())["data"]
    assert data["trees"] == 20 * (REPEATS["masc"] + REPEATS["craft"])
    assert "MASC" in data["credits"][0]
    assert "RoBERTa" in data["credits"][-1]


def test_fine_tuning_improves_the_network_and_changes_nothing_else(treebanks, tmp_path, monkeypatch):
    monkeypatch.setattr("finetune.FINE_TUNING", TrainerSettings(epochs=4, batch_size=100, lr=1e-2))
    documents, cpu = read_documents(locate(treebanks), "train"), torch.device("cpu")
    trees = list(training_trees(documents))
    small = {"context.width": 32, "context.hidden": 32, "context.training.epochs": 1, "features.prune": 1e9}
    mxtorch.train("english-context", trees, overrides=small, device=cpu).save(tmp_path / "model")

    def state():
        parses = mxtorch.load(tmp_path / "model", device=cpu).parse_many(tree.tokens for tree in trees)
        return mxtorch.evaluate(trees, parses).tag_accuracy, {path.name for path in tmp_path.glob("model/*")}

    before, old_files = state()
    fine_tune(tmp_path / "model", documents, cpu)
    after, new_files = state()
    assert after > before + 20
    assert [name.partition("-")[0] for name in old_files ^ new_files] == ["context", "context"]


def test_calibrating_changes_model_json_alone_and_sees_half_of_the_documents(treebanks, model, dev_trees):
    (treebanks / "craft" / "dev" / "2.tree").write_text(str(dev_trees[5]))
    out = shutil.copytree(model, treebanks / "model")
    assert main(["--treebanks", str(treebanks), "--out", str(out), "--calibrate-only"]) == 0
    before, after = ({path.name: path.read_bytes() for path in folder.iterdir()} for folder in (model, out))
    old, new = (json.loads(files.pop("model.json")) for files in (before, after))
    assert new.pop("calibration")["sentences"] == 4 * len(COPIES)
    assert (new, after) == (old, before)


def test_each_corpus_is_halved_by_document():
    documents = [Document(name[0], "", name, []) for name in ("a1", "a2", "a3", "b1", "b2")]
    assert [[each.name for each in half] for half in halves(documents)] == [["a1", "a3", "b1"], ["a2", "b2"]]


def test_a_missing_corpus_is_one_clear_line(tmp_path, capsys):
    assert main(["--treebanks", str(tmp_path), "--out", str(tmp_path / "model")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "no such folder" in line


def test_documents_stay_whole_and_mix_the_same_way_in_whatever_order_they_come():
    documents = [
        Document(corpus, "", f"{corpus}{n}", [parse_tree(f"(NP (NN {corpus}{n}) (NN a) (HYPH -) (NN b))")] * 5)
        for corpus in COPIES
        for n in range(6)
    ]
    trees = list(training_trees(documents))
    assert trees == list(training_trees(documents[::-1]))
    names = [name for name, _ in groupby(tree.tokens[0] for tree in trees)]
    assert sorted(names) == sorted(document.name for document in documents)
    assert len(list(groupby(name[0] for name in names))) > len(COPIES)
    assert {tree.tokens[-1] for tree in trees} == {"b", "a-b"}
