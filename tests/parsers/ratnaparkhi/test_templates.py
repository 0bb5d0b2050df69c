from itertools import product

import pytest
import torch

from mxtorch.maxent.index import NO_PREDICATE
from mxtorch.parsers.ratnaparkhi.sample import replay
from mxtorch.parsers.ratnaparkhi.templates import read_templates
from mxtorch.parsers.ratnaparkhi.train import check_config, prepare
from mxtorch.runtime.config import read_config
from mxtorch.treebanks.reader import parse_tree

BRACKETS_MATCH = "open.holds.opening? t0.kind.closing?"
IS_COMMA = "open.holds.comma? t0.kind.comma?"
END_OF_SENTENCE = "open.first.initial? t0.last.final? t0.kind.stop?"


# Each part of a template of Table 3, as its word and the rest of its atoms.
def chunkandpostag(n):
    return f"w{n}.word", f"w{n}.tag" + f" chunk{n}" * (n < 0)


def cons(n):
    return f"t{n}.head.word", f"t{n}.label" + f" a{n}" * (n < 0)


def checkcons(child):
    return f"{child}.head.word", f"proposed.label {child}.label"


def surround(n):
    return f"w{n}.word", f"w{n}.tag"


def backed_off(*parts):
    """Table 3's asterisk: every way to leave out words."""
    forms = product(*((f"{word} {rest}", rest) for word, rest in parts))
    return {frozenset(" ".join(form).split()) for form in forms}


def atoms_of(line):
    return frozenset(line.replace("?", "").split())


def table_3(procedure):
    singles, pairs = [(n,) for n in range(-2, 3)], [(-1, 0), (0, 1)]
    if procedure == "chunk":
        return set().union(*(backed_off(*map(chunkandpostag, places)) for places in singles + pairs))
    if procedure == "build":
        triples = set().union(*(backed_off(*map(cons, range(n, n + 3))) for n in (-2, -1, 0)))
        return set().union(
            *(backed_off(*map(cons, places)) for places in singles + pairs),
            (form for form in triples if "t0.head.word" in form),
            map(atoms_of, [BRACKETS_MATCH, IS_COMMA, END_OF_SENTENCE]),
        )
    return set().union(
        *(backed_off(checkcons(child)) for child in ("begin", "last")),
        *(backed_off(checkcons(child), checkcons("last")) for child in ("begin", "last-1", "last-2")),
        *(backed_off(surround(n)) for n in (-2, -1, 1, 2)),
        [atoms_of("proposed.label proposed.production")],
    )


@pytest.mark.parametrize(("procedure", "count"), [("chunk", 18), ("build", 33), ("check", 25)])
def test_the_paper_config_has_all_of_table_3(procedure, count):
    templates = check_config(read_config("paper"), "paper").templates_of(procedure)
    assert len(table_3(procedure)) == count
    assert table_3(procedure) <= {atoms_of(str(template)) for template in templates}


def firings(train_trees, procedure, template, text):
    """The gold actions at which `template` fires in a tree. The other trees see to it that few moves are forced."""
    settings = check_config(read_config("paper", {f"templates.{procedure}": [template]}), "paper")
    parser, examples = prepare(settings, [parse_tree(text), *train_trees], torch.device("cpu"))
    replayed = replay(parser, parser.lexicon, examples[:1])
    [own] = (each for each in replayed.decisions if each.procedure.name == procedure)
    fired = own.action[
        parser.predicates[procedure].for_training(own.procedure.arena.cells, own.state)[0] != NO_PREDICATE
    ]
    return [parser.grammar.actions[procedure][action] for action in fired]


NP, VP = "(NP (NN tea))", "(VP (VBZ cools))"
LEFT, RIGHT, COMMA = "(-LRB- -LRB-)", "(-RRB- -RRB-)", "(, ,)"
# A last word outside any chunk can only join, and a forced move is no event. As a chunk, the stop leaves a choice.
STOP = "(. (. .))"


@pytest.mark.parametrize(
    ("template", "text", "expected"),
    [
        (BRACKETS_MATCH, f"(S {NP} (PRN {LEFT} {NP} {RIGHT}) {VP})", ["Join PRN"]),
        (BRACKETS_MATCH, f"(S {NP} {RIGHT} {VP})", []),
        (BRACKETS_MATCH, f"(S {LEFT} (PP {NP} {RIGHT}) {VP})", []),
        (BRACKETS_MATCH, f"(S (PRN {LEFT} {NP}) {RIGHT} {VP})", []),
        (IS_COMMA, f"(S (NP {NP} {COMMA} {NP} {COMMA}) {VP})", ["Join NP"]),
        (IS_COMMA, f"(S (NP {NP} {COMMA} {NP}) {COMMA} {VP})", []),
        (END_OF_SENTENCE, f"(S {NP} {VP} {STOP})", ["Join S"]),
        (END_OF_SENTENCE, f"(S {NP} {STOP} {VP})", []),
        (END_OF_SENTENCE, f"(S {NP} (VP {VP} {STOP}))", []),
    ],
)
def test_punctuation_predicates(train_trees, template, text, expected):
    assert firings(train_trees, "build", template, text) == expected


def test_spelling_predicates_fire_for_rare_words_alone(train_trees):
    text = "(NP (DT The) (NNP Zq) (CD 4x) (NN dog))"
    assert firings(train_trees, "tag", "w0.rare? w0.capital?", text) == ["NNP"]
    assert firings(train_trees, "tag", "w0.rare? w0.digit?", text) == ["CD"]
    assert firings(train_trees, "tag", "w0.rare? w0.suffix3?", text) == []
    assert firings(train_trees, "tag", "w0.frequent? w0.word", text) == ["DT", "NN"]


def test_a_template_counts_once_in_any_order():
    templates = read_templates("build", ["t0.label [t1.label]", "t1.label t0.label", "[t0.label]"], [])
    assert list(map(str, templates)) == ["t0.label t1.label", "t0.label", "bias"]
