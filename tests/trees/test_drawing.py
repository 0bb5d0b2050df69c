import sys
import unicodedata
from itertools import pairwise
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import Tree
from mxtorch.trees.brackets import parse_raw
from mxtorch.trees.drawing import HTML_FOOT, HTML_HEAD, html_figure, indented, svg, svg_sheet, terminal
from mxtorch.trees.drawing.characters import visible
from mxtorch.trees.drawing.layout import lay_out
from mxtorch.trees.tree import escape

SPACES = "".join(filter(str.isspace, map(chr, range(sys.maxunicode + 1))))
AWKWARD = [
    "\\",
    "a\\",
    "\\)",
    ":-(",
    SPACES,
    "\x1b[2J",
    "\x9b",
    "\0",
    "\ud800",
    "\uffff",
    "\u202e",
    "</svg>",
    "&lt;",
    "]]>",
]
TEXTS = st.sampled_from(AWKWARD) | st.text(max_size=8)
TREES = st.recursive(
    st.builds(Tree, TEXTS, word=TEXTS), lambda trees: st.builds(Tree, TEXTS, st.lists(trees, min_size=1)), max_leaves=8
)


def flat(*words):
    return Tree("S", [Tree("X", word=word) for word in words])


def texts(drawing, kind):
    return ElementTree.fromstring(drawing.encode()).findall(f".//*[@class='{kind}']/*")


@pytest.mark.parametrize("write", [str, indented])
@given(tree=TREES | st.just(flat(*AWKWARD)))
def test_brackets_are_read_back(write, tree):
    nltk = pytest.importorskip("nltk")
    (ours,) = parse_raw(write(tree).split("\n"), "test")
    assert ours.tokens == [escape(token).strip() for token in tree.tokens]
    assert [each[1:] for each in ours.brackets()] == [each[1:] for each in tree.brackets()]
    assert nltk.Tree.fromstring(write(tree)) == ours.to_nltk()


@given(TREES | st.just(flat(*AWKWARD)))
def test_any_token_stays_text(tree):
    for drawing in (svg(tree), html_figure(tree), svg_sheet([tree])):
        assert [each.text or "" for each in texts(drawing, "words")] == [*map(visible, tree.tokens)]
        assert [each.text or "" for each in texts(drawing, "phrases")] == [visible(each[0]) for each in tree.brackets()]
    for width in (0, 10_000):
        drawing = terminal(tree, width)
        assert not {"Cc", "Cs", "Zl", "Zp"} & set(map(unicodedata.category, drawing.replace("\n", "")))
        assert "\u202e" not in drawing
        assert all(visible(token) in drawing for token in tree.tokens)


@given(TREES)
def test_labels_never_overlap(tree):
    places = lay_out(tree, lambda text: 2 * len(text) + 2)
    assert all(each.own_width <= 2 * each.x <= 2 * places[0].width - each.own_width for each in places)
    for level in range(places[0].level + 1):
        for left, right in pairwise(each for each in places if each.level == level):
            assert 2 * (right.x - left.x) >= left.own_width + right.own_width


def test_wide_and_combining_characters_line_up_in_a_terminal():
    assert terminal(flat("東京都", "cafe\u0301", "x")).split("\n") == [
        "        S",
        "   ┌────┴─┬───┐",
        "   X      X   X",
        "東京都  cafe\u0301  x",
    ]


def test_a_long_or_right_to_left_sentence_is_an_outline(dev_trees):
    assert terminal(flat("שלום", "עולם")) == "S\n├─X שלום\n└─X עולם"
    assert max(len(line) for tree in dev_trees for line in terminal(tree, 40).split("\n")) <= 40


def test_a_right_to_left_sentence_starts_at_the_right():
    for words, backwards in ((["שלום", "עולם", "!"], True), (["Say", "שלום", "now"], False)):
        places = [int(each.get("x")) for each in texts(svg(flat(*words)), "words")]
        assert places == sorted(places, reverse=backwards)


@pytest.mark.parametrize("draw", [indented, terminal, svg, html_figure])
def test_a_deep_tree_gives_a_drawing_of_linear_size(draw):
    drawing = draw(Tree.from_brackets(["dog"] * 5000, ["NN"] * 5000, [("S", start, 5000) for start in range(5000)]))
    assert drawing.count("NN") == 5000 and len(drawing) < 5000 * 250


def test_an_empty_tree():
    assert (indented(Tree("TOP")), terminal(Tree("TOP"))) == ("(TOP)", "TOP")
    assert [each.text for each in texts(html_figure(Tree("TOP")), "phrases")] == ["TOP"]
    assert texts(svg_sheet([]), "phrases") == []


def test_a_sheet_stacks_its_trees():
    trees = [flat("a"), flat("a", "longer", "one")]
    sheet, first, second = map(ElementTree.fromstring, (svg_sheet(iter(trees)), *map(svg, trees)))
    top = int(sheet[-1].get("transform").removeprefix("translate(0 ").removesuffix(")"))
    assert int(first.get("height")) <= top <= int(sheet.get("height")) - int(second.get("height"))
    assert sheet.get("width") == second.get("width")


def test_the_page_needs_nothing_from_outside():
    page = HTML_HEAD + html_figure(flat("<script>")) + HTML_FOOT
    assert not [each for each in ("<script", "src=", "href=", "url(", "@import") if each in page]


MARKED = Tree.from_brackets(["a", "b", "c"], ["X"] * 3, [("S", 0, 3), ("A", 0, 2), ("B", 0, 1), ("C", 2, 3)])


def test_marks_are_written_as_well_as_painted():
    marks, labels = [None, "wrong", "missed", 0.25], ["S", "A ×", "B ?", "C 25%"]
    for drawing in (svg(MARKED, marks), html_figure(MARKED, marks), svg_sheet([MARKED], [marks])):
        assert [each.text for each in texts(drawing, "phrases")] == labels
        assert [drawing.count(f'<rect class="{kind}"') for kind in ("wrong", "missed", "confidence")] == [1, 1, 1]
    for width in (0, 80):
        assert all(label in terminal(MARKED, width, marks) for label in labels)


def test_more_doubt_is_a_deeper_shade():
    boxes = ElementTree.fromstring(svg(MARKED, [1, 0.9, 0.5, 0])).findall("*[@class='confidence']")
    shades = [float(box.get("fill-opacity")) for box in boxes]
    assert 0 == shades[0] < shades[1] < shades[2] < shades[3] < 1


def test_there_is_one_mark_for_each_phrase():
    assert svg(MARKED, [None] * 4) == svg(MARKED)
    with pytest.raises(ValueError, match="3 marks for 4 phrases"):
        svg(MARKED, [None] * 3)


def test_jupyter_gets_the_drawing():
    assert flat("a")._repr_svg_() == svg(flat("a"))
