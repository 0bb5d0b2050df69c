import json
import re
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

from mxtorch import MxtorchError, Tree
from mxtorch.evaluation.comparison import tables
from mxtorch.evaluation.comparison.figures import compare
from mxtorch.evaluation.comparison.outputs import Speed, SystemOutput, read_output
from mxtorch.evaluation.comparison.page import missed_marks, most_different, report_page, speed_plot, wrong_marks
from mxtorch.evaluation.comparison.tables import Table
from mxtorch.evaluation.sources import TreeSource
from mxtorch.treebanks.reader import parse_tree

GOLD = "(TOP (S (NP (DT the) (NN tide)) (VP (VBD turned)) (. .)))"
WRONG = "(TOP (S (DT the) (VP (NN tide) (VBD turned)) (. .)))"
AWKWARD = [
    "<b>x</b>",
    "a|b",
    "*x*",
    "_y_",
    "`z`",
    "[a](b)",
    "![a](b)",
    "&amp;",
    "~~s~~",
    "a\\|b",
    '"><script>',
    "$x$ #",
]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.classes = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.classes.append(dict(attributes).get("class"))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def read(tmp_path):
    def run(lines, gold):
        (tmp_path / "out").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return read_output("system", TreeSource(str(tmp_path / "out")), [*map(parse_tree, gold)])

    return run


def compared(gold, *systems):
    outputs = [SystemOutput(f"s{number}", [*map(parse_tree, trees)]) for number, trees in enumerate(systems)]
    return compare([*map(parse_tree, gold)], outputs, 100, 0)


@pytest.mark.parametrize(
    "text",
    [
        "(S (X -LSB-) (X f-LRB-x-RRB-) (X -RCB-) (X a_b) (X ``) (X 1/2))",
        '(ROOT (S (X [) (X f-LRB-x-RRB-) (X }) (X a\u200ab) (X ") (X 1/2)))',
        "( (S\n  (X [) (X f-LRB-x-RRB-) (X -RCB-)\n  (X a_b) (X “) (X 1\\/2)))",
        "(TOP (S (X [)(X f-LRB-x-RRB-) (X -RCB-) (X a_b) (X '') (X 1/2)))",
    ],
)
def test_other_roots_and_spellings_give_the_gold_tree(read, text):
    gold = '(S (X [) (X f-LRB-x-RRB-) (X }) (X a\u200ab) (X ") (X 1/2))'
    assert read([text], [gold]).trees == [parse_tree(gold)]


@pytest.mark.parametrize("failure", ["(())", "()", "( )", "(ROOT)", "(TOP )", "SENTENCE_SKIPPED_OR_UNPARSABLE", ""])
@pytest.mark.parametrize("place", range(3))
def test_a_failed_parse_has_no_brackets(read, caplog, failure, place):
    output = read([failure if number == place else GOLD for number in range(3)], [GOLD] * 3)
    assert (output.failed, str(output.trees[place])) == (1, "(TOP (_ the) (_ tide) (_ turned) (_ .))")
    assert f"1 of 3 sentences, first sentence {place + 1}" in caplog.text


@pytest.mark.parametrize("lines", [["", GOLD, GOLD], [GOLD, "", GOLD, ""], [GOLD, GOLD, "", ""]])
def test_spare_blank_lines_are_no_failures(read, lines):
    assert read(lines, [GOLD] * 2).failed == 0


def test_partial_parses_and_fallbacks_are_counted_and_scored(read):
    output = read([GOLD.replace("TOP (S", "INC")[:-1]], [GOLD])
    assert (output.failed, len(output.trees[0].brackets())) == (1, 4)
    records = [{"tree": GOLD, "fallback": True}, {"tree": None}, {"tree": GOLD}]
    assert read(map(json.dumps, records), [GOLD] * 3).failed == 2
    assert read(map(json.dumps, records), [GOLD] * 2).failed == 1


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([GOLD], "sentence 2 .* has no predicted tree"),
        ([GOLD] * 3, "sentence 3 .* has no gold tree"),
        ([GOLD, GOLD.replace("tide", "time")], "sentence 2 .* word 2 is 'tide' in the gold tree but 'time'"),
        ([GOLD, GOLD.replace("(. .)", "")], "sentence 2 .* word 4 is '.' in the gold tree but missing"),
        ([GOLD, GOLD.replace("(. .)", "(. .) (. .)")], "sentence 2 .* word 5 is missing"),
        (["(())", GOLD[:-1]], "line 2"),
        (["", ""], "holds no trees"),
    ],
)
def test_files_that_do_not_line_up_are_refused(read, lines, message):
    with pytest.raises(MxtorchError, match=message):
        read(lines, [GOLD] * 2)


@pytest.mark.parametrize(("tag", "accuracy"), [("_", None), ("UNK", None), ("NN", 25)])
def test_a_parser_without_tags_has_no_tag_accuracy(tag, accuracy):
    (system,) = compared([GOLD], [re.sub(r"\(\S+ (?=[^(])", f"({tag} ", GOLD)]).figures["systems"]
    assert (system["f1"], system["tag_accuracy"]) == (100, accuracy)


def test_wins_and_losses():
    (test,) = compared([GOLD] * 5, [GOLD, GOLD, WRONG, WRONG, WRONG], [GOLD, WRONG, GOLD, GOLD, WRONG]).figures["tests"]
    assert (test["system"], test["against"], test["wins"], test["losses"]) == ("s1", "s0", 2, 1)
    assert test["f1_difference"] == pytest.approx(200 * 11 / 28 - 200 * 9 / 27)


def test_the_breakdowns():
    long = f"(NP {'(NN ha) ' * 10} (. !))"
    figures = compared([GOLD, long], [GOLD, long], [WRONG, long.replace("NP", "X")]).figures

    def rows(way):
        return [(each["group"], each["gold_brackets"], *each["f1"].values()) for each in figures[way]]

    assert rows("by_label") == [("NP", 2, 100, 0), ("S", 1, 100, 100), ("VP", 1, 100, 0), ("X", 0, None, 0)]
    assert rows("by_sentence_length") == [("1-10", 3, 100, 40), ("11-20", 1, 100, 0)]
    assert rows("by_span_length") == [("1", 1, 100, 0), ("2", 1, 100, 0), ("3-4", 1, 100, 100), ("9-16", 1, 100, 0)]


def test_marks_follow_the_scoring():
    gold = parse_tree("(S (NP (NN a)) (VP (VB b) (PRT (RP c))) (. .))")
    tree = parse_tree("(S (NP (NP (NN a))) (X (VB b) (ADVP (RP c)) (Y (. .))))")
    assert wrong_marks(gold, tree) == [None, None, None, "wrong", "wrong", None, None]
    assert missed_marks(gold, [gold, tree]) == [None, None, None, "missed", None]


def test_the_most_different_sentences_come_first_unless_too_long_to_read():
    def trees(*labels):
        return [f"({a} ({b} {'(NN ha) ' * words}))" for (a, b), words in zip(labels, [5, 5, 5, 31, 5], strict=True)]

    gold, first, second = trees(*["AB"] * 5), trees("XX", "XB", "AB", "AB", "XX"), trees("XX", "YB", "AX", "XX", "AB")
    assert most_different(compared(gold, first, second), 10) == [4, 2, 3, 1]
    assert most_different(compared(gold, first), 2) == [0, 4]


def test_markdown_keeps_cells_as_text():
    table = Table(AWKWARD[-1], ["name", "<i>"], [[cell, "< 0.001"] for cell in AWKWARD], [" ".join(AWKWARD)])
    page = Page(MarkdownIt().enable(["table", "strikethrough"]).render(tables.markdown(table)))
    assert page.tags == {"h3", "table", "thead", "tbody", "tr", "th", "td", "p"}
    cells = [table.title, *table.header, *(cell for row in table.rows for cell in row), *table.notes]
    assert [text for text in page.texts if text.strip()] == cells


def test_latex_keeps_cells_as_text():
    lines = tables.latex(Table("50%", ["a", "b"], [[r"\input{x}&$#_^~", "-1.00"], ["[x]--*", "1–2"]])).splitlines()
    assert [" ".join(line.split()) for line in lines[6:8]] == [
        r"\textbackslash{}input\{x\}\&\$\#\_\textasciicircum{}\textasciitilde{} & $-$1.00 \\",
        r"{[}x{]}-{}-{*} & 1--2 \\",
    ]
    assert r"\caption{50\%.}" in lines


def test_text_lines_up_and_cannot_act_on_the_terminal():
    table = Table("t", ["a", "b"], [["東京", "1"], ["\x1b", "22"]])
    assert tables.text(table).splitlines()[2:] == ["a      b", "東京   1", r"\x1b  22"]


def test_the_page_keeps_names_labels_and_words_as_text():
    def tree(label):
        return Tree("TOP", [Tree(label, [Tree("<u>", word="<script>")])])

    outputs = [
        SystemOutput(name, [tree("<img>" if "b" in name else "<a>")], speed=Speed(5, "stated")) for name in AWKWARD
    ]
    text = report_page(compare([tree("<a>")], outputs, 100, 0), "</title><link>")
    page = Page(text)
    assert not page.tags & {"script", "img", "a", "u", "link"}
    assert {*AWKWARD, "<img>", "<img> ×", "<a> ?", "<script>"} <= set(page.texts)
    assert not [each for each in ("src=", "href=", "url(", "@import") if each in text]


def test_the_page_marks_each_error_and_says_when_there_is_no_difference():
    classes = Page(report_page(compared([GOLD], [GOLD], [WRONG]), "dev")).classes
    assert (classes.count("wrong"), classes.count("missed"), classes.count("unknown")) == (1, 2, 2)
    assert "same brackets" in report_page(compared([GOLD], [WRONG], [WRONG]), "dev")
    assert "There are none" in report_page(compared(["(UH hi)"], ["(UH hi)"]), "dev")


def test_in_the_plot_faster_is_to_the_right_and_better_is_higher():
    systems = [
        {"name": "s", "f1": f1, "f1_interval": (f1 - 1, f1 + 1), "sentences_per_second": speed, "timing": "cpu"}
        for f1, speed in [(90, 10), (80, 100), (70, 1000)]
    ]
    points = re.findall(r'cx="(.*?)" cy="(.*?)"', speed_plot(systems))
    for a, b, c in zip(*([float(x), float(y)] for x, y in points), strict=True):
        assert 0 < b - a == pytest.approx(c - b, abs=0.2)
