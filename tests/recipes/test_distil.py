import json
from random import Random
from types import SimpleNamespace

import pytest
from distil import main
from silver import in_parts, label, least_certain, read_sentences, retyped

import mxtorch
from mxtorch import Tree
from mxtorch.neural.trainer import TrainerSettings
from tests.neural import tiny

TREE = Tree.from_string("(TOP (S (NP (NNS Dogs)) (VP (VBP chase) (NP (DT the) (NNS cats))) (. .)))")


@pytest.fixture
def text(tmp_path, train_trees, monkeypatch):
    monkeypatch.setattr("silver.PART_WORDS", 60)
    (tmp_path / "text").mkdir()
    lines = [" ".join(tree.tokens) for tree in train_trees[20:40]] + ["dogs chase the cats", "", "Hi.", "Hi."]
    (tmp_path / "text" / "all.txt").write_text("\r\n".join(lines))
    return tmp_path / "text"


def test_sentences_are_distinct_and_not_dev_and_a_larger_budget_only_adds_parts(text):
    sentences = read_sentences(text, [TREE])
    assert len(sentences) == len(set(sentences)) == 21
    assert in_parts(sentences, 100) == in_parts(sentences)[:2] != in_parts(sentences)


def test_the_least_certain_sentences_are_judged_by_the_word_and_keep_their_order():
    log_probs = {"a b c": -2.0, "d e f": -0.1, "g h i j k l m n o p q r": -3.0, "s t": -9.0}

    def parse_many(sentences, search):
        return (SimpleNamespace(tokens=each, log_prob=log_probs[" ".join(each)]) for each in sentences)

    assert least_certain(list(log_probs), SimpleNamespace(parse_many=parse_many), 5) == ["a b c", "s t"]


def test_labelling_goes_on_where_it_stopped(text, parser, tmp_path):
    parts = in_parts(read_sentences(text, []))
    [first] = label(parts[:1], lambda: parser, tmp_path / "silver")
    first.write_text(str(TREE))
    files = label(parts, lambda: parser, tmp_path / "silver")
    assert [len(list(mxtorch.read_trees(file))) for file in files] == [1, *map(len, parts[1:])]


def test_retyping_changes_the_case_and_the_final_mark_and_no_phrase():
    copies = {retyped(TREE, Random(seed)) for seed in range(400)}
    typed = {" ".join(copy.tokens) for copy in copies}
    assert {"dogs chase the cats", "DOGS CHASE THE CATS .", "Dogs Chase the Cats", "Dogs chase the cats"} < typed
    assert any(not each.isascii() for each in typed)
    assert all(
        [node.label for node in copy.subtrees()][:8] == [n.label for n in TREE.subtrees()][:8] for copy in copies
    )


def test_the_recipe_builds_both_models_and_counts_the_gold_trees_once(treebanks, text, model, tmp_path, monkeypatch):
    monkeypatch.setattr("finetune.FINE_TUNING", TrainerSettings(epochs=1))
    arguments = ["--treebanks", treebanks, "--text", text, "--teacher", model, "--work", tmp_path / "work"]
    arguments += [f"--set=context.{each}" for each in ("width=8", "hidden=8", "embedding=8", "training.epochs=1")]
    arguments += ["--words=100", "--uncertain-words=50", f"--set=context.vectors={tiny.bert(tmp_path / 'encoder')}"]
    assert main([*map(str, arguments), "--out", str(tmp_path), "--set=training.iterations=1", "--device=cpu"]) == 0
    chosen = (tmp_path / "work" / "uncertain-50.txt").read_text().splitlines()
    assert chosen
    assert not set(chosen) & {line for part in in_parts(read_sentences(text, []), 100) for line in part}
    for name, has_context in (("english", True), ("english-sparse", False)):
        description = json.loads((tmp_path / name / "model.json").read_text())
        data = description["data"]
        assert bool(description["config"]["context"]) == has_context
        assert "calibration" in description
        assert "MASC" in data["credits"][0]
        assert any("model-labelled" in credit for credit in data["credits"])
        system = mxtorch.api.open_system(tmp_path / name, "cpu")
        assert system.lexicon.counts.sum() == data["words"] + data["silver_words"]
