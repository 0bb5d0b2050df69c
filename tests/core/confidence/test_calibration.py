"""Calibrating, and keeping the calibration with the model."""

import json
import math
import pickle
from random import Random

import pytest

import mxtorch
from mxtorch import MxtorchError, Parse, Parser, Tree
from mxtorch.core import handle
from mxtorch.core.calibration import calibrate, outcomes
from mxtorch.core.confidence import Calibrated
from mxtorch.core.parse import Analysis
from mxtorch.evaluation.parseval import count
from mxtorch.text.sentence import Sentence
from mxtorch.treebanks.reader import parse_tree

SENTENCE = "The man saw a dog in the park with a cat."


class Overconfident:
    """A one-word sentence is a number: the log-odds that its label is A, which this system takes for twice as much."""

    searches, tags = ("default",), ("NN",)

    def __init__(self):
        self.words = 0

    def batch_words(self, options):
        return 1000

    def parse(self, sentences, tags, options):
        self.words += len(sentences)
        return [
            [Analysis(["NN"], [("A", 0, 1)], -1), Analysis(["NN"], [("B", 0, 1)], -1 - 2 * float(word))][
                : options.nbest
            ]
            for (word,) in sentences
        ]


def numbers(size):
    random = Random(1)
    odds = [random.uniform(0, 3) for _ in range(size)]
    return [parse_tree(f"(TOP ({'AB'[random.random() > 1 / (1 + math.exp(-x))]} (NN {x})))") for x in odds]


def test_fitting_finds_the_true_probabilities():
    system = Overconfident()
    parser = Parser(Calibrated(system, calibrate(system, numbers(3000))))
    found = [parser.parse([str(odds)], confidence=True).spans[0].confidence for odds in (0.3, 1, 2)]
    assert found == pytest.approx([1 / (1 + math.exp(-odds)) for odds in (0.3, 1, 2)], abs=0.04)


def test_the_sample_is_bounded_and_always_the_same():
    system, dev = Overconfident(), numbers(200)
    assert calibrate(system, dev, max_words=50) == calibrate(system, dev, max_words=50)
    assert system.words == 2 * 50


def test_one_right_bracket_does_not_make_the_model_certain():
    system = Overconfident()
    parser = Parser(Calibrated(system, calibrate(system, [parse_tree("(TOP (A (NN 1)))")])))
    low, high = (parser.parse([odds], confidence=True).expected_f1 for odds in ("0", "1"))
    assert 0.5 < low < high < 0.95


@pytest.mark.parametrize("dev", [[], [Tree("TOP")], [parse_tree("(TOP (X (. 1)))")]])
def test_with_nothing_to_score_there_is_no_calibration(dev):
    assert calibrate(Overconfident(), dev) is None


def test_right_is_what_evaluate_counts():
    gold = parse_tree("(TOP (S (NP (NN a)) (, ,) (VP (VB b) (PRT (RP c))) (. .)))")
    brackets = [("S", 0, 4), ("NP", 0, 2), ("NP", 0, 1), ("X", 2, 4), ("ADVP", 3, 4), ("X", 4, 5)]
    parse = Parse(Sentence(gold.tokens), [Analysis(["NN"] * 5, brackets, 0.0)])
    assert outcomes(gold, parse) == [True, True, False, False, True, None]
    assert (count(gold, parse.tree).matched, count(gold, parse.tree).predicted) == (3, 5)


@pytest.mark.parametrize("search", ["fast", "default", "paper"])
def test_confidence_changes_no_parse(calibrated, dev_trees, search):
    sentences = [tree.tokens for tree in dev_trees]
    plain, rated = (
        list(calibrated.parse_many(sentences, search=search, nbest=2, confidence=on)) for on in (False, True)
    )
    lists = [[[(str(each), each.log_prob) for each in parse.nbest] for parse in parses] for parses in (plain, rated)]
    assert lists[0] == lists[1]
    assert all(0 < span.confidence < 1 and 0 < parse.expected_f1 < 1 for parse in rated for span in parse.spans)


def test_the_calibration_survives_saving_and_pickling(calibrated, tmp_path, monkeypatch, caplog):
    calibrated.save(tmp_path / "one")
    mxtorch.load(tmp_path / "one").save(tmp_path / "two")
    loaded = mxtorch.load(tmp_path / "two")
    pickles = [pickle.dumps(calibrated), pickle.dumps(loaded)]
    monkeypatch.setattr(handle, "_alive", type(handle._alive)())  # as in another process
    for parser in (loaded, *map(pickle.loads, pickles)):
        assert parser.calibrated
        assert parser.parse(SENTENCE, confidence=True).spans == calibrated.parse(SENTENCE, confidence=True).spans
    assert "uncalibrated" not in caplog.text


@pytest.mark.parametrize(
    "damage", [{"search": "gone"}, {"temperature": 0}, {"weights": {}}, {"labels": {"S": math.nan}}]
)
def test_a_damaged_calibration_is_refused(calibrated, tmp_path, damage):
    calibrated.save(tmp_path)
    description = json.loads((tmp_path / "model.json").read_bytes())
    description["calibration"] |= damage
    (tmp_path / "model.json").write_text(json.dumps(description))
    with pytest.raises(MxtorchError, match=r"damaged \(calibration: "):
        mxtorch.load(tmp_path)
