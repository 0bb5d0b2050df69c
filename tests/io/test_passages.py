import textwrap

import pytest

from mxtorch.io.chunks import ChunkBuilder
from mxtorch.io.passages import PassageBuilder, has_sentence_a_line, split_passages
from mxtorch.text.splitting import split_sentences

SENTENCES = ["Dr. Lee paid $3.50 in the U.S. today.", 'She said, "Why?"', "It rained" + " and rained" * 40 + "."]


def cut(lines, size, pausing=False):
    chunks = []
    rows = ChunkBuilder("in", chunks.append, size, skip=False)
    passages = PassageBuilder(rows, typed=False)
    for line in lines:
        passages.add(line)
        if pausing:
            passages.pause()
    passages.finish()
    rows.flush()
    return list(map(split_passages, chunks))


@pytest.mark.parametrize("size", [150, 700, 3000])
@pytest.mark.parametrize("between", [" ", "\n", "\n\n"])
def test_where_the_text_is_cut_does_not_matter(size, between):
    text = between.join(SENTENCES * 15)
    chunks = cut(text.split("\n"), size)
    assert len(chunks) > 2
    assert [cell for chunk in chunks for cell in chunk.cells] == (expected := split_sentences(text))
    assert [n for chunk in chunks for n in chunk.numbers] == [text.count("\n", 0, each.base) + 1 for each in expected]


def test_a_pause_does_not_end_an_unfinished_sentence():
    lines = ["It rained. We met", "with Dr.", "Lee.", "He left."]
    (chunk,) = cut(lines, 1000, pausing=True)
    assert [cell.text for cell in chunk.cells] == ["It rained.", "We met\nwith Dr.\nLee.", "He left."]


def test_a_sentence_a_line_gets_one_hint(caplog):
    cut(["i love pizza", "where are you", "The dog barked"] * 100, 1000)
    assert caplog.text.count("--input lines") == 1


@pytest.mark.parametrize(
    "lines",
    [
        *(textwrap.wrap(" ".join(SENTENCES * 3), width) for width in (45, 72, 120)),
        SENTENCES * 3,
        ["Bring these", "- a pen", "- some ink", "- paper"],
        ["A title", "", "A heading", "", "Another"],
    ],
)
def test_ordinary_text_gets_no_hint(lines):
    assert not has_sentence_a_line(lines)
