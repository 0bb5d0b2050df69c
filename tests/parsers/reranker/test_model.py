"""A reranker over the real parser, as its users meet it."""

import dataclasses
import json
import math
import pickle
import re

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError
from mxtorch.api import open_system
from mxtorch.core.constraints import check_constraints, constrainable
from mxtorch.core.parser import Parser
from mxtorch.core.system import Options
from mxtorch.parsers import SYSTEMS
from mxtorch.reranker import main
from mxtorch.runtime.storage import read_folder, write_folder
from tests.parsers.reranker.toy import WORDS

SMALL = {
    "base": "paper",
    "overrides.training.iterations": 6,
    "lists.folds": 2,
    "lists.search": "default",
    "search.default.beam": 8,
    **WORDS,
}


@pytest.fixture(scope="module")
def folder(train_trees, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reranker") / "model"
    cache = {"lists.cache": str(folder.with_name("secret")), "search.default.nbest": 8}
    mxtorch.train("reranker", train_trees[:60], overrides=SMALL | cache, device="cpu").save(folder)
    return folder


@pytest.fixture(scope="module")
def reranker(folder):
    return mxtorch.load(folder, device="cpu")


@pytest.fixture(scope="module")
def sentences(dev_trees):
    return [tree.tokens for tree in dev_trees] + [["Yes"], ["(", "é", "\ud800", "a b"]]


def lists(parses):
    return [[str(each) for each in parse.nbest] for parse in parses]


def test_it_reranks_the_lists_that_obey_constraints(reranker):
    system, words = reranker._system, ["The", "dog", "saw", "the", "cat", "."]
    found = system.parse([words], [None], Options(nbest=8), [check_constraints([("VP", 1, 4)], 6, system)])[0]
    assert len(found) > 1
    assert all(("VP", 1, 4) in each.brackets for each in found)


def test_it_refuses_constraints_if_its_base_does(reranker):
    with pytest.raises(MxtorchError, match="cannot honour constraints"):
        constrainable(dataclasses.replace(reranker._system, base=object()))


def test_it_reorders_the_lists_of_its_base_and_normalises_them(reranker, folder, sentences):
    parses = list(reranker.parse_many(sentences, nbest=100))
    plain = lists(Parser(open_system(folder, "cpu").base).parse_many(sentences, search="paper", beam=8, nbest=8))
    assert lists(parses) != plain
    assert list(map(sorted, lists(parses))) == list(map(sorted, plain))
    for parse in parses:
        log_probs = [each.log_prob for each in parse.nbest]
        assert log_probs == sorted(log_probs, reverse=True)
        assert sum(map(math.exp, log_probs)) == pytest.approx(1)


def test_with_all_weights_zero_it_returns_the_order_of_its_base(folder, sentences):
    system = open_system(folder, "cpu")
    system.layer.weight.data.zero_()
    system.base_weight = 0.0
    plain = list(Parser(system.base).parse_many(sentences, search="paper", beam=5, nbest=8))
    parses = list(Parser(system).parse_many(sentences, beam=5, nbest=8))
    assert lists(parses) == lists(plain)
    for parse, base in zip(parses, plain, strict=True):
        expected = torch.tensor([each.log_prob for each in base.nbest]).log_softmax(0).tolist()
        assert [each.log_prob for each in parse.nbest] == pytest.approx(expected, abs=1e-5)


def test_neither_nbest_nor_the_batch_changes_the_first_parse(reranker, sentences):
    together = list(reranker.parse_many(sentences, nbest=3))
    assert max(len(parse.nbest) for parse in together) == 3
    for tokens, parse in list(zip(sentences, together, strict=True))[-6:]:
        alone = reranker.parse(tokens)
        assert (str(alone), len(alone.nbest)) == (str(parse), 1)
        assert alone.log_prob == pytest.approx(parse.log_prob, abs=1e-4)


def test_given_tags_are_kept(reranker, sentences):
    tags = ["NN"] * len(sentences[0])
    assert {tuple(each.tags) for each in reranker.parse(sentences[0], tags=tags, nbest=8).nbest} == {tuple(tags)}


def test_the_presets_are_its_own(reranker, sentences):
    assert len(reranker.parse(sentences[0], search="paper", nbest=50).nbest) > 8
    with pytest.raises(MxtorchError, match="no search 'wild'; did you mean 'wide'"):
        reranker.parse("Yes", search="wild")


def test_saving_and_pickling_lose_nothing(reranker, folder, sentences, tmp_path):
    reranker.save(tmp_path)
    assert (tmp_path / "model.json").read_text() == (folder / "model.json").read_text()
    assert "secret" not in (folder / "model.json").read_text()
    assert json.loads((folder / "model.json").read_text())["base"]["config"]["training"]["iterations"] == 6
    assert str(pickle.loads(pickle.dumps(reranker)).parse(sentences[0])) == str(reranker.parse(sentences[0]))


@pytest.mark.parametrize(
    "damage", [{"base_weight": "x"}, {"base_weight": math.nan}, {"base": {}}, {"base": {"system": "x"}}, {"symbols": 3}]
)
def test_a_damaged_model_is_refused(folder, tmp_path, damage):
    stored = read_folder(folder)
    write_folder(tmp_path, stored._replace(description=stored.description | damage))
    with pytest.raises(MxtorchError, match="the model is damaged"):
        mxtorch.load(tmp_path)


def test_the_features_print_heaviest_first(folder, model, capsys):
    assert main([str(folder)]) == 0
    lines = capsys.readouterr().out.splitlines()
    sizes = [abs(float(line.split()[0])) for line in lines]
    assert len(lines) == 500
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == pytest.approx(float(open_system(folder, "cpu").layer.feature_weights().abs().max()), abs=1e-3)
    assert any(re.fullmatch(r"[-+]\d\.\d+ [A-Z]+ --> [A-Z ]+", line) for line in lines)
    assert main([str(model)]) == 2
    assert "not a reranker" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("base", "span", "the base: the system 'span' gives no n-best lists"),
        ("base", "reranker", "the base: the system 'reranker' gives no n-best lists"),
        ("base", "rick", "did you mean 'rich'?"),
        ("overrides.training.iteration", 1, "the base: rich: unknown key 'training.iteration'"),
        ("search.fast.base", "papr", "search.fast.base: it has no search 'papr'; did you mean 'paper'?"),
        ("lists.search", "wild", "lists.search names no search; did you mean 'wide'?"),
        ("lists.folds", 1, ">= 2 - at `lists.folds`"),
        ("lists.folds", 5, "4 trees are too few for 5 folds"),
        ("training.optimizer", "gis", "set features.binary to true"),
        ("templates.phrase.rules", ["{parnet.label}"], "'parnet' is not a link; did you mean 'parent'?"),
        ("templates.phrase.rules", ["{parent}"], "templates.phrase.rules: in '{parent}', 'parent' cannot end in"),
        ("templates.phrase.rules", ["{label"], "each atom in braces"),
        ("templates.phrase.rules", ["label word"], "there is no atom"),
        ("templates.phrase.rules", ["{label} if word=dog"], "cannot end in 'word'"),
        ("content_heads.PP", "NP", "the head rule for 'PP'"),
    ],
)
def test_a_bad_config_is_refused_before_any_training(train_trees, monkeypatch, key, value, words):
    monkeypatch.setitem(SYSTEMS, "ratnaparkhi", SYSTEMS["ratnaparkhi"]._replace(train=None))
    with pytest.raises(MxtorchError, match=re.escape(words)) as caught:
        mxtorch.train("reranker", train_trees[:4], overrides={key: value})
    assert "\n" not in str(caught.value)
