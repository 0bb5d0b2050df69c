"""The tensor search is Table 4: it gives the lists of the plain one, and with no pruning both give every tree."""

import math
from collections import defaultdict
from functools import cache
from itertools import product
from pathlib import Path

import pytest
import torch

import mxtorch
from mxtorch.core.system import TrainJob
from mxtorch.diagnostics.compare_search import (
    compare_search,
    difference,
    reference_ranking,
    tensor_rankings,
    untie,
)
from mxtorch.diagnostics.verify import training_events
from mxtorch.parsers.ratnaparkhi import state as records
from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.oracle import derive
from mxtorch.parsers.ratnaparkhi.templates import STATES
from mxtorch.parsers.ratnaparkhi.train import train
from mxtorch.parsers.reference.gis import select_features
from mxtorch.parsers.reference.model import ReferenceModel, decisions
from mxtorch.parsers.reference.search import Hypothesis, advance
from mxtorch.runtime.config import read_config
from mxtorch.text.sentence import Sentence
from mxtorch.treebanks.reader import parse_tree, read_trees
from mxtorch.trees.tree import ROOT, Tree

EXAMPLES = Path(mxtorch.__file__).with_name("examples")
TRAIN, DEV = (list(read_trees(EXAMPLES / name)) for name in ("train.ptb", "dev.ptb"))
# More commas than `passed` counts, more children than `children` does, and X as both a tag and a label.
AWKWARD = parse_tree(
    "(S (NP (NN a) (, ,) (NN B-2) (, ,) (NN c) (, ,) (NN d) (, ,) (NN e)) (X (X f)) (, ,) (X g) (, ,) (X h)"
    " (VP (VBD ran) (PRN (-LRB- -LRB-) (S (VP (VP (VBG go)))) (-RRB- -RRB-))) (. .))"
)
SENTENCES = [Sentence(tree.tokens) for tree in DEV[:5]] + [Sentence(["Unseen"]), Sentence(["THE", "DOG", "BARKED"])]
KINDS = {"comma": [","], "verb": ["VBD", "VBZ", "VP"], "phrase": ["NP", "VP", "X"], "stop": ["."]}
SEARCHES = {"search.narrow": {"beam": 3, "mass": 0.6, "gap": 1.5}, "search.all": {"beam": 10_000}}


def trained(trees, overrides):
    config = read_config("paper", {"training.iterations": 10, "features.cutoff": 1, **SEARCHES, **overrides})
    return train(TrainJob(config, trees, [], torch.device("cpu"), None))


def paths(path, record, links):
    """Every atom that follows at most so many `links` from `path`."""
    if record is None:
        yield path
        return
    for name in record._fields:
        target = records.LINKS[record].get(name)
        if name not in records.PRIVATE and (target is None or links):
            yield from paths(f"{path}.{name}", target, links - 1)
            if name in records.BY_KIND:
                yield f"{path}.{name}.verb"


def every_field():
    templates = {
        procedure: [atom for part, record in parts.items() for atom in paths(part, record, 1)]
        for procedure, parts in STATES.items()
    }
    templates["build"] += ["bias", "t0.kind.comma? open.holds.comma?", "t-2.head.token.suffix2 a-2"]
    return {"templates": templates, "kinds": KINDS, "lexicon.clusters": 8, "lexicon.groups": 3}


@pytest.fixture(scope="module")
def paper():
    parser = trained(TRAIN, {})
    untie(parser)
    return parser


@pytest.mark.parametrize(("preset", "nbest"), [("paper", 20), ("paper", 1), ("default", 5), ("narrow", 5), ("fast", 5)])
def test_the_two_searches_give_the_same_lists(paper, preset, nbest):
    found = compare_search(paper, SENTENCES, preset, nbest)
    assert found.mismatch is None
    assert found.parses >= len(SENTENCES) * (10 if nbest == 20 else 1)
    assert found.log_prob < 1e-4


def test_they_agree_on_given_tags_beside_sentences_with_none(paper):
    sentences = [Sentence(tree.tokens, tree.tags) for tree in TRAIN[:3]]
    sentences += [SENTENCES[0], Sentence(["the", "dog"], ["NN", "DT"])]
    assert compare_search(paper, sentences, "paper", 10).mismatch is None
    ranking = reference_ranking(ReferenceModel(paper), sentences[-1], paper.settings.search["paper"], 10)
    assert all(parse_tree(tree).tags == ["NN", "DT"] for tree, _ in ranking)


def test_they_break_exact_ties_alike():
    """With no weights, all actions tie."""
    parser = trained(TRAIN, {"features.cutoff": 10**6})
    for preset in ("fast", "narrow"):
        slow = reference_ranking(ReferenceModel(parser), SENTENCES[0], parser.settings.search[preset], 1)
        assert difference(tensor_rankings(parser, SENTENCES[:1], preset, 1)[0], slow) < 1e-4


def test_they_agree_on_templates_that_use_every_field():
    parser = trained([AWKWARD, *TRAIN[::3]], every_field())
    untie(parser)
    sentences = [Sentence(AWKWARD.tokens, AWKWARD.tags), *SENTENCES[:2], *SENTENCES[-2:]]
    assert compare_search(parser, sentences, "default", 5).mismatch is None


@pytest.mark.parametrize("overrides", [{"features.cutoff": 3}, every_field()], ids=["paper", "every field"])
def test_training_finds_the_features_that_the_plain_states_give(overrides):
    trees = [AWKWARD, *TRAIN[::6]]
    parser = trained(trees, overrides)
    events = defaultdict(list)
    for procedure, event in training_events(ReferenceModel(parser), trees):
        events[procedure].append(event)
    for procedure, layer in parser.layers.items():
        keys, actions = layer.index.keys.tolist(), parser.grammar.actions[procedure]
        features = {
            (keys[place // len(actions) - 1], actions[place % len(actions)]) for place in layer.features.tolist()
        }
        assert features
        assert features == set(select_features(events[procedure], parser.settings.features.cutoff))


def test_values_are_readable():
    tree = parse_tree("(S (NP (DT The) (NN dog)) (, ,) (VP (VBD barked)) (. .))")
    lines = ["t0.head.word open.production a-1 open.holds t0.first.passed.comma t1.label t2.label"]
    model = ReferenceModel(trained([tree], {"templates.build": lines}))
    builds = [state for state, _ in decisions(model.start(tree.tokens), derive(tree)) if state.procedure == "build"]
    values = [model.value(builds[2], atom) for atom in model.templates["build"][0].atoms]
    assert values == ["barked", ("NP", ","), "Join S", {"comma"}, {"comma": 1}, ".", None]


@pytest.mark.parametrize(("mass", "kept"), [(0.5, "b"), (0.8, "bc"), (0.95, "bca"), (1.0, "bca")])
def test_q_keeps_the_fewest_actions_that_reach_it(mass, kept):
    log_probs = {"a": math.log(0.1), "b": math.log(0.6), "c": math.log(0.3)}
    assert "".join(each.action for each in advance(Hypothesis(0.0, (), None), lambda _: log_probs, mass)) == kept


@pytest.mark.parametrize(("nudge", "excused"), [(1e-6, True), (1e-2, False)])
def test_only_a_near_tie_excuses_another_list(monkeypatch, nudge, excused):
    """The plain search prefers one of two tags by `nudge`, where the tensor path sees a tie and takes the other."""
    parser = trained([parse_tree("(TOP (A x))"), parse_tree("(TOP (B x))")], {})
    exact = ReferenceModel.log_probs

    def nudged(model, state):
        return {action: each + nudge * (action == "B") for action, each in exact(model, state).items()}

    monkeypatch.setattr(ReferenceModel, "log_probs", nudged)
    found = compare_search(parser, [Sentence(["x"])], "fast", 1)
    assert (found.mismatch is None, found.near_ties) == (excused, int(excused))


def all_trees(words, choices, grammar):
    """Every tree that the grammar allows, made from the top down with no thought of actions or masks."""
    labels = [label for label in grammar.build_labels if label != ROOT]

    @cache
    def sequences(start, end):
        """All ways to cover the span with two trees or more."""
        return [
            (first, *rest)
            for middle in range(start + 1, end)
            for first in trees(start, middle)
            for rest in [*((tree,) for tree in trees(middle, end)), *sequences(middle, end)]
        ]

    @cache
    def trees(start, end):
        leaves = [Tree(tag, word=words[start]) for tag in choices[start]] if end == start + 1 else []
        phrases = [
            Tree(label, children)
            for children in [*((leaf,) for leaf in leaves), *sequences(start, end)]
            for label in (grammar.chunk_labels if all(child.is_leaf for child in children) else labels)
        ]
        found = leaves + phrases
        for _ in range(grammar.unary_limit):
            phrases = [Tree(label, [phrase]) for label, phrase in product(labels, phrases)]
            found += phrases
        return found

    return [
        Tree(ROOT, children) for children in [*((tree,) for tree in trees(0, len(words))), *sequences(0, len(words))]
    ]


@pytest.mark.parametrize(
    ("chain", "sentence"),
    [(0, "x"), (0, "x y"), (0, "y x y"), (0, "y y y y"), (1, "x"), (1, "y x"), (1, "y y y"), (2, "x"), (2, "x y")],
)
def test_with_no_pruning_both_equal_brute_force(chain, sentence):
    texts = ["(S (NP (N x)) (V y))", "(S (V x) (NP (N x) (V y)))", "(S " * chain + "(NP (V y))" + ")" * chain]
    parser = trained(list(map(parse_tree, texts)), {"lexicon.dictionary": 1})
    untie(parser)
    model, words = ReferenceModel(parser), sentence.split()
    assert model.grammar.unary_limit == chain

    trees = all_trees(words, [["N", "V"] if word == "x" else ["V"] for word in words], model.grammar)
    first = model.start(words)
    brute = sorted(((str(tree), model.score(first, derive(tree))) for tree in trees), key=lambda each: -each[1])
    assert math.fsum(math.exp(score) for _, score in brute) == pytest.approx(1, abs=1e-12)

    for nbest in (10_000, 3):
        assert (
            difference(reference_ranking(model, Sentence(words), SearchSettings(beam=10_000), nbest), brute[:nbest])
            < 1e-9
        )
        assert difference(tensor_rankings(parser, [Sentence(words)], "all", nbest)[0], brute[:nbest]) < 1e-4
