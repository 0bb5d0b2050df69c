from html import unescape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError
from mxtorch.text.markup import visible_text
from mxtorch.text.splitting import split_sentences

# A bar parts the sentences that are expected.
CASES = [
    ("html", "<!DOCTYPE html><title>T</title><style>p{x:1}</style><h1>A head</h1><p>one<p>two", "A head|one|two"),
    ("html", "<p>Tom &amp; Ann\n\ndidn&#39;t <a href='a>b'>co<b>me</b></a>.</p>", "Tom & Ann didn't come."),
    ("html", "<script>if (a<b) x('</p>')</script><!-- no --><div hidden><div>a</div>b</div>1 < 2", "1 < 2"),
    ("html", "<table><tr><td>one<td>two</table>a<br>b<br><br>c<img alt=x>d", "one|two|a b|c d"),
    ("html", "<pre><code>x = 1</code></pre><pre>one\n\ntwo</pre><svg/>three", "one|two|three"),
    ("html", "<![if x]><![odd]>fish &chips AT&T &copy 1 <a <b", "fish &chips AT&T © 1 <a <b"),
    (
        "markdown",
        "# Start #\nGet the **new** one. See [the docs](a.b/the 'the').",
        "Start|Get the new one.|See the docs.",
    ),
    ("markdown", "---\ntitle: T\n---\nHead\n====\n1. 1 pen\n2. `a *b*`\n- [x] x done", "Head|1 pen|a *b*|x done"),
    (
        "markdown",
        "> one *two\n> three* ~~four~~ \\*5 &lt; 6\r\n\r\n    code\n```\ncode\n```",
        "one two three four *5 < 6",
    ),
    ("markdown", "| a | a |\n|---|---|\n| [![b](b)](b) b | <i>i</i> |", "a|a|b|i"),
    ("markdown", "[a][a] a <http://a.example/%41> snake_case\n\n[a]: a", "a a http://a.example/%41 snake_case"),
    ("markdown", "<div>\nInside &amp; out\n</div>\n\nAfter<br>it", "Inside & out|After it"),
    (
        "auto",
        'Good film<br /><br />I&#x27;m <em>glad</em>.<p>So <a href="x" nofollow>go</a>',
        "Good film|I'm glad.|So go",
    ),
    ("auto", "A \x1b[1;32mgreen\x1b[0m word", "A green word"),
    ("auto", "One<br>\ntwo<script>x()</script><!-- y --> &lt;b&gt;", "One two <b>"),
]


def sentences(source, markup):
    visible = visible_text(source, markup)
    return [visible.locate(sentence) for sentence in split_sentences(visible.text)] if visible else []


@pytest.mark.parametrize(("markup", "source", "expected"), CASES)
def test_visible_text_and_its_offsets(markup, source, expected):
    found = sentences(source, markup)
    assert [" ".join(sentence.text.split()) for sentence in found] == expected.split("|")
    for sentence in found:
        typed = [unescape(source[start:end]) for start, end in sentence.source_offsets]
        assert [word.replace("<b>", "", word != "<b>").lstrip("\\") for word in typed] == sentence.tokens


def test_a_word_is_not_found_in_the_markup_before_it():
    (sentence,) = sentences("1. 1 [a](a 'a') a ![a](a) a", "markdown")
    assert [start for start, _ in sentence.source_offsets] == [3, 6, 16, 26]


@pytest.mark.parametrize(
    "text", ["a <b and c> d", "the <div> tag", "<unk> List<T> <a@b.org>", "R&D; ?a=1&copy=2", "x < y & y > z <3"]
)
def test_text_that_only_looks_like_markup_stays(text):
    assert visible_text(text, "auto") is None


PIECES = [
    *"ab *_`[]()<>!&;#|\\-\n\r\t",
    "\n\n",
    "<p>",
    "</b>",
    "<!--",
    "-->",
    "&amp;",
    "](u)",
    "1. ",
    "> ",
    "<![",
    "\n|-|\n",
]


@pytest.mark.parametrize("markup", ["auto", "html", "markdown"])
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_offsets_are_in_order_and_hold_their_tokens(markup, source):
    found = [pair for each in sentences(source, markup) for pair in zip(each.tokens, each.source_offsets, strict=True)]
    starts = [start for _, (start, _) in found]
    assert starts == sorted(starts)
    assert all(source[start:end] == token for token, (start, end) in found if token in "ab")


def test_markdown_that_is_nested_too_deep_is_refused():
    assert visible_text(">" * 90 + " deep", "markdown").text.strip() == "deep"
    with pytest.raises(MxtorchError, match="nested over 100 deep"):
        visible_text(">" * 200 + " lost", "markdown")
