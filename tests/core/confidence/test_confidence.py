"""From n-best lists to confidences, with a system whose lists are given."""

import math
import pickle

import pytest

from mxtorch import MxtorchError, Parser
from mxtorch.core.confidence import Calibrated, Calibration, Features
from mxtorch.core.parse import Analysis, join_parses
from mxtorch.core.system import Options

TOKENS, TAGS = ["a", "b", "c", "."], ["NN", "NN", "NN", "."]
LIST = [
    Analysis(TAGS, [("S", 0, 4), ("NP", 0, 2), ("PRT", 2, 3)], math.log(0.3)),
    Analysis(TAGS, [("S", 0, 3), ("NP", 0, 2), ("NP", 0, 2), ("ADVP", 2, 4)], math.log(0.15)),
    Analysis(TAGS, [("S", 0, 4), ("NP", 1, 3), ("X", 3, 4)], math.log(0.05)),
]
NARROW = Analysis(TAGS, [("S", 0, 4), ("VP", 0, 1), ("NP", 1, 3)], -9.0)


class Listing:
    """Its search `wide` gives one list, and any other search another parse."""

    searches, tags = ("default", "wide"), ("NN", ".")

    def __init__(self, listed=LIST):
        self.listed, self.calls = listed, []

    def batch_words(self, options):
        return 10 if options.search == "wide" else 50

    def parse(self, sentences, tags, options):
        self.calls.append((options, tags[0]))
        return [self.listed[: options.nbest] if options[:2] == ("wide", None) else [NARROW] for _ in sentences]


def confidences(parse):
    return [span.confidence for span in parse.spans]


def test_a_raw_share_counts_brackets_as_f1_does():
    parse = Parser(Listing()).parse(TOKENS, search="wide", nbest=3, confidence=True)
    assert [confidences(each) for each in parse.nbest] == [[1, 0.9, 0.9], [1, 0.9, 0.3, 0.9], [1, 0.1, 0.1]]
    assert [each.expected_f1 for each in parse.nbest] == [0.9333, 0.775, 0.55]  # X covers only punctuation


def test_a_narrow_search_keeps_its_tree_and_takes_the_evidence_of_the_widest():
    system = Listing()
    parse = Parser(system).parse(TOKENS, tags=TAGS, confidence=True)
    assert [(span.label, span.confidence) for span in parse.spans] == [("S", 1), ("VP", 0), ("NP", 0.1)]
    assert parse.log_prob == NARROW.log_prob
    assert system.calls == [(Options(), TAGS), (Options("wide", nbest=20), TAGS)]


@pytest.mark.parametrize(
    ("options", "searches"),
    [
        ({}, [Options("wide")]),
        ({"confidence": True}, [Options("wide", nbest=20)]),
        ({"confidence": True, "nbest": 30}, [Options("wide", nbest=30)]),
        ({"confidence": True, "beam": 2}, [Options("wide", 2), Options("wide", nbest=20)]),
    ],
)
def test_no_search_runs_that_is_not_needed(options, searches):
    system = Listing()
    parse = Parser(system).parse(TOKENS, search="wide", **options)
    assert [options for options, _ in system.calls] == searches
    assert len(parse.nbest) == min(options.get("nbest", 1), len(LIST))
    assert (parse.expected_f1 is None) == (set(confidences(parse)) == {None}) == (not options)


def test_asking_for_more_parses_changes_no_confidence():
    parser = Parser(Listing([LIST[0]] * 20 + [LIST[2]._replace(log_prob=LIST[0].log_prob)] * 10))
    assert confidences(parser.parse(TOKENS, search="wide", nbest=30, confidence=True)) == [1, 1, 1]


def test_a_stored_calibration_keeps_its_meaning():
    weights = {"bias": 1, "share": 0.5, "unanimous": 0.2, "absent": 0.3, "length": -0.4, "one_word": 0.6}
    weights |= {"at_start": 0.7, "at_end": 0.8, "whole": -0.9, "sentence_length": -0.1, "surprise": -2}
    weights |= {"share_by_length": 0.05, "share_by_sentence_length": -0.03, "share_by_surprise": -0.15}
    stored = {"search": "wide", "nbest": 2, "temperature": 0.5, "labels": {"NP": 0.25}, "gold_ratio": 1.5}
    calibration = Calibration(weights=weights, sentences=1, **stored)
    parser = Parser(Calibrated(Listing([LIST[0], LIST[2], LIST[1]]), calibration))

    def logit(share, words):
        tokens, length, surprise = math.log(4), math.log(words), math.sqrt(-math.log(0.3) / 4)
        slope = 0.5 + 0.05 * length - 0.03 * tokens - 0.15 * surprise
        return 1 - 0.4 * length - 0.1 * tokens - 2 * surprise + slope * math.log((share + 0.01) / (1.01 - share))

    logits = [logit(1, 3) + 0.2 + 0.7 + 0.8 - 0.9, logit(0, 1) + 0.3 + 0.6 + 0.7, logit(1 / 37, 2) + 0.8 + 0.25]
    expected = [1 / (1 + math.exp(-each)) for each in logits]
    parse = parser.parse(TOKENS, confidence=True)
    assert confidences(parse) == pytest.approx(expected, abs=1e-4)
    assert parse.expected_f1 == pytest.approx(2 * sum(expected) / (3 + 4.5), abs=1e-4)


def test_agreement_never_counts_against_a_bracket():
    weights = dict.fromkeys(Features._fields, 0.0) | {"share": 1, "share_by_surprise": -10}
    calibration = Calibration(
        search="wide", nbest=3, temperature=1, weights=weights, labels={}, gold_ratio=1, sentences=1
    )
    assert confidences(Parser(Calibrated(Listing(), calibration)).parse(TOKENS, confidence=True)) == [0.5] * 3


def test_parses_with_nothing_to_go_on():
    bare, fallback = Analysis(TAGS, [], math.log(0.9)), LIST[0]._replace(log_prob=None, fallback=True)
    assert Parser(Listing([bare, LIST[0]])).parse(TOKENS, search="wide", confidence=True).expected_f1 == 0.75
    assert confidences(Parser(Listing([fallback])).parse(TOKENS, search="wide", confidence=True)) == [0, 0, 0]
    assert Parser(Listing()).parse("", confidence=True).expected_f1 is None


def test_a_cell_has_the_expected_f1_of_all_its_brackets():
    first, _, last = Parser(Listing()).parse(TOKENS, search="wide", nbest=3, confidence=True).nbest
    joined = pickle.loads(pickle.dumps(join_parses([first, last], first.text)))
    assert confidences(joined) == confidences(first) + confidences(last)
    assert joined.expected_f1 == pytest.approx((2.8 + 1.1) / 5, abs=1e-4)


def test_an_uncalibrated_model_says_so_once_and_only_when_asked(caplog):
    parser = Parser(Listing())
    parser.parse(TOKENS)
    assert not parser.calibrated
    assert not caplog.messages
    for each in (parser, parser, Parser(parser._handle)):
        each.parse(TOKENS, confidence=True)
    assert ["uncalibrated" in message for message in caplog.messages] == [True]


class Single(Listing):
    def batch_words(self, options):
        if options.nbest > 1:
            raise MxtorchError("it gives one parse")
        return 10


@pytest.mark.parametrize(("system", "value", "words"), [(Single, True, "n-best lists"), (Listing, 0.9, "True or")])
def test_a_refusal_comes_before_any_sentence_is_read(system, value, words):
    with pytest.raises(MxtorchError, match=words):
        Parser(system()).parse_many(iter(pytest.fail, None), confidence=value)
