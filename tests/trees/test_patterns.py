import pickle
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError, Tree
from mxtorch.trees.patterns.relations import RELATIONS

TREE = Tree.from_string("""
(TOP (S (NP-SBJ (PRP$ Our) (NN dog))
        (VP (VBZ has) (VP (VBN put) (NP (NP (DT a) (NN bone)) (-LRB- -LRB-) (NN beef) (-RRB- -RRB-))
                                    (PP-LOC-CLR (IN in) (NP (NN soup)))))
        (. .)))""")
SUBJECT, OBJECT = "Our dog", "a bone ( beef )"


def found(pattern, tree=TREE, **options):
    return [" ".join(match.node.tokens) for match in tree.search(pattern, **options)]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("NP", [OBJECT, "a bone", "soup"]),
        ("@NP < PRP$", [SUBJECT]),
        ("PRP$ $+ NN", ["Our"]),
        ("PRP$|DT", ["Our", "a"]),
        ("DT$NN", ["a"]),
        ("NP-SBJ | IN", [SUBJECT, "in"]),
        ("@PP|NP !<< DT", [SUBJECT, "in soup", "soup"]),
        ("/-LOC/", ["in soup"]),
        ("@/^PP$/", ["in soup"]),
        ("/^VB/|IN", ["has", "put", "in"]),
        ("NN < dog | soup", ["dog", "soup"]),
        ("NN < !dog|soup", ["bone", "beef"]),
        ("dog", ["dog"]),
        ('"." < "."', ["."]),
        ("-LRB- < -LRB-", ["("]),
        (r"__ < /^\)$/", [")"]),
        ("NP < (NP < DT)", [OBJECT]),
        ("NP < NP < DT", []),
        ("(NP < NP) < NN", [OBJECT]),
        ("NP < DT | > @PP", ["a bone", "soup"]),
        ("NP < DT | < NN & > VP", [OBJECT, "a bone"]),
        ("NP [< DT | < NN] & > VP", [OBJECT]),
        ("NP (< DT | (> VP))", [OBJECT, "a bone"]),
        ("NP ![< DT | > VP]", ["soup"]),
        ("NP !!< DT", ["a bone"]),
        ("NP < DT | @PP < IN", ["a bone", "in soup"]),
        ("(NP < DT) || (@PP < IN)", ["a bone", "in soup"]),
        ("NP < [DT | (NN < soup)]", ["a bone", "soup"]),
        ("@NP <# (NN <# dog)", [SUBJECT]),
        ("IN ># @PP", ["in"]),
        ("/^VB/ >># S", ["has"]),
        ("_ROOT_ <<# has <<<2 dog <<<-1 /\\./", [" ".join(TREE.tokens)]),
        ("NN >> (S <+(VP) VBN) >+(@NP|PP) VP", ["bone", "beef", "soup"]),
        ("S <+(!VP) VBN", []),
        ("DT .+(NN|-LRB-) -RRB-", ["a"]),
        ("IN ,+(NN) VBN", []),
        ("NP <... { DT ; NN < bone }", ["a bone"]),
        ("NP <... { NP ; -LRB- }", []),
        ("NP <, __=only <- =only", ["soup"]),
        ("NP < (NN=noun) << (~noun !== =noun)", [OBJECT]),
        ("NP < __=child < (=child < beef)", [OBJECT]),
        ("/^(.)P$/#1%first < /^(.)B/#1%first > VP", [f"put {OBJECT} in soup"]),
        ("IN : VBZ", ["in"]),
        ("NP\n\t<DT", ["a bone"]),
    ],
)
def test_patterns(pattern, expected):
    assert found(pattern) == expected


def test_names_and_places():
    first, second, third = TREE.search("NP < NN=noun ?< DT=article")
    assert first.node is TREE[0, 1, 1, 1] and first.names == ("noun", "article")
    assert (first["noun"].word, first["article"], second["article"].word) == ("beef", None, "a")
    assert first.constituent() == TREE.phrases("NP")[1] and first.constituent("article") is None
    assert (third.constituent().parent.label, third.constituent("noun").start) == ("PP-LOC-CLR", 10)
    with pytest.raises(MxtorchError, match="did you mean 'noun'"):
        first["nuon"]
    (word,) = TREE.search("soup")
    assert (word.node, word.constituent().start) == (Tree("NN", word="soup"), 10)
    assert [match["x"].label for match in TREE.search("NP < DT=x | > @PP=x")] == ["DT", "PP-LOC-CLR"]
    assert pickle.loads(pickle.dumps(first))["noun"] == first["noun"]


def test_other_head_rules():
    assert found("NP <# DT", heads={"*": "left: *"}) == ["a bone"]


NODES = st.recursive(
    st.builds(Tree, st.sampled_from("AB"), word=st.sampled_from("ab")),
    lambda below: st.builds(Tree, st.sampled_from("AB"), st.lists(below, min_size=1, max_size=3)),
    max_leaves=6,
)
# Each relation by its definition, over paths of child positions and spans of words.
DEFINITIONS = {
    "< >": lambda a, b: b.path[:-1] == a.path != b.path,
    "<< >>": lambda a, b: b.path[: len(a.path)] == a.path != b.path,
    "<, >,": lambda a, b: b.path == (*a.path, 0),
    "<2 >2": lambda a, b: b.path == (*a.path, 1),
    "<- >-": lambda a, b: holds("< >", a, b) and a.end == b.end,
    "<` >`": lambda a, b: holds("<- >-", a, b),
    "<-2 >-2": lambda a, b: b.path == (*a.path, a.size - 2),
    "<: >:": lambda a, b: holds("< >", a, b) and a.size == 1,
    "<<, >>,": lambda a, b: holds("<< >>", a, b) and a.start == b.start,
    "<<- >>-": lambda a, b: holds("<< >>", a, b) and a.end == b.end,
    "<<: >>:": lambda a, b: holds("<< >>", a, b) and (a.start, a.end) == (b.start, b.end),
    "<# >#": lambda a, b: holds("<- >-", a, b),  # the rules of the test choose the last child
    "<<# >>#": lambda a, b: holds("<<- >>-", a, b),
    "$ $": lambda a, b: a.path[:-1] == b.path[:-1] and len(a.path) == len(b.path) and a is not b,
    "$++ $--": lambda a, b: holds("$ $", a, b) and a.end <= b.start,
    "$+ $-": lambda a, b: holds("$ $", a, b) and a.end == b.start,
    ".. ,,": lambda a, b: a.end <= b.start,
    ". ,": lambda a, b: a.end == b.start,
}


def holds(symbols, a, b):
    return DEFINITIONS[symbols](a, b)


class Place:
    def __init__(self, label, path, start, end, size):
        self.label, self.path, self.start, self.end, self.size = label, path, start, end, size


def places(node, path=(), start=0):
    yield Place(node.label, path, start, start + len(node.tokens), len(node.children) or 1)
    if node.is_leaf:
        yield Place(node.word, (*path, 0), start, start + 1, 0)
    for position, child in enumerate(node):
        yield from places(child, (*path, position), start)
        start += len(child.tokens)


@given(NODES)
def test_relations_follow_their_definitions(tree):
    nodes = list(places(tree))
    for (symbols, related), target in product(DEFINITIONS.items(), "Aa"):
        for symbol, test in zip(symbols.split(), [related, lambda a, b: related(b, a)], strict=True):  # noqa: B023
            expected = [n for n, a in enumerate(nodes) if any(b.label == target and test(a, b) for b in nodes)]
            matches = tree.search(f"__ {symbol} {target}", heads={"*": "right: *"})
            assert [match._number for match in matches] == expected, symbol


@pytest.mark.parametrize("symbol", ["<", ">", "<<", ">>", "<,", "<-", "<:", "$", "$.", "$..", ".", "..", ",", ",,"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:.*deprecated")
def test_nltk_finds_the_same_nodes(dev_trees, symbol):
    pytest.importorskip("pyparsing")  # which tgrep needs, and NLTK does not install
    nltk, tgrep = pytest.importorskip("nltk"), pytest.importorskip("nltk.tgrep")
    pattern = f"/^[NV]P$/ {symbol} NP|PP|VP|PRP !< DT"
    theirs = tgrep.tgrep_nodes(pattern, [nltk.ParentedTree.fromstring(str(tree)) for tree in dev_trees])
    expected = [[Tree.from_string(str(node)) for node in nodes] for nodes in theirs]
    assert any(expected) and [[match.node for match in tree.search(pattern)] for tree in dev_trees] == expected


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ("", "", "expected a label"),
        ("NP <", "", "expected a label"),
        ("NP < ", ", < DT", "in quotes"),
        ("NP ", "PP", "expected a relation"),
        ("NP < PP & ", "VP", "expected a relation"),
        ("NP < ", "(PP < IN", "never closed"),
        ("NP < (PP ", "]", r"or '\)'"),
        ("NP < PP", ")", "closes nothing"),
        ("NP < ", "/^VB", "never closed"),
        ("/a", "(/", "regular expression"),
        ("NP <", "0 DT", "counted from 1"),
        ("NP ", "$+++ DT", "no such relation"),
        ("NP !< DT=", "x", "cannot be named"),
        ("NP=x < DT=", "x", "two nodes"),
        ("NP=noun < =", "nuon", "did you mean 'noun'"),
        ("NP=", "2", "starts with a letter"),
        ("/a/", "#1%x", "a variable"),
    ],
)
def test_a_bad_pattern_gets_a_caret_at_once(before, after, cause):
    with pytest.raises(MxtorchError, match=cause) as error:
        TREE.search(before + after)
    assert str(error.value).split("\n")[1:] == [f"  {before}{after}", f"  {' ' * len(before)}^"]


@pytest.mark.parametrize("pattern", [None, "(" * 2000, "A " + "!" * 2000, "A < (" * 51 + "B" + ")" * 51])
def test_other_refusals(pattern):
    with pytest.raises(MxtorchError, match=r"a string|nested over 50"):
        TREE.search(pattern)


@given(st.lists(st.sampled_from([*RELATIONS, *'()[]!?&|@=~/"{};', "NP", "__", "x", " ", "<+(", "<...{", "1"])))
def test_any_text_is_a_pattern_or_gets_a_caret(pieces):
    try:
        assert all(match.node in TREE.subtrees() for match in TREE.search("NP" + "".join(pieces)))
    except MxtorchError as error:
        assert str(error).endswith("^")


def test_deep_trees_and_long_patterns():
    deep = Tree.from_string("(S " * 5000 + "(NN a)" + ")" * 5000)
    assert sum(1 for _ in deep.search("S <# S")) == 4999
    assert found("a >> _ROOT_", deep) == ["a"]
    assert found("NP" + " < DT" * 2000) == ["a bone"]
    assert found("__ : (" * 49 + "absent" + ")" * 49) == []  # each part is solved once for each node
    assert found("TOP", Tree("TOP")) == [""] and found("__ . __ | <# __", Tree("TOP")) == []
