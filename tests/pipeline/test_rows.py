"""Columns, which are built from arrays, say what each row's `Parse` says."""

import json
from unittest.mock import patch

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import Parser
from mxtorch.core.parse import Analysis, join_parses
from mxtorch.pipeline.cells import Request, _read_string, parse_cells
from mxtorch.pipeline.schema import to_arrow, to_records, usual_names


class Odd:
    """Gives awkward labels, unary chains, bare words and fallbacks."""

    searches, tags = ("default",), ("NN", "(", "名")

    def batch_words(self, options):
        return 7

    def parse(self, sentences, tags, options):
        return [[self.analysis(len(words), rank) for rank in range(min(options.nbest, 2))] for words in sentences]

    def analysis(self, words, rank):
        brackets = [("S", 0, words), ("a b", 0, words), ("É", 0, 1), *(("NP", n, words) for n in range(1, words))]
        tags = [self.tags[(n + rank) % 3] for n in range(words)]
        return Analysis(tags, brackets[: (words + rank - 1) * 2], None if words == 3 else -1.0 - rank, words == 3)


WORDS = st.text(st.sampled_from("a()\\ \n\0\x1c\x85\u00a0\u2028\u3000é😀") | st.characters(codec="utf-8"), max_size=3)
TEXTS = st.lists(st.sampled_from(["Go", " ", ". It", "é", "😀", "&amp;", "<br>", "(", "\\", "\n\n"])).map("".join)


def expected_row(parser, cell, request):
    options = {"nbest": request.nbest or 1, "confidence": request.confidence}
    text, sentences = _read_string(cell, request) if isinstance(cell, str) else ("", [cell])
    parses = list(parser.parse_many(sentences, **options))
    parse = parses[0] if len(parses) == 1 else join_parses(parses, text)
    offsets = parse._sentence.source_offsets or parse.offsets
    spans = [
        span._replace(start_char=offsets[span.start][0], end_char=offsets[span.end - 1][1])._asdict()
        for span in parse.spans
    ]
    return {
        **{name: getattr(parse, name) for name in ("tokens", "tags", "log_prob", "fallback", "expected_f1", "text")},
        "offsets": offsets,
        "tree": str(parse),
        "spans": [{name: value for name, value in span.items() if value is not None} for span in spans],
        "calibrated": parse._confidence and parse._confidence.calibrated,
        "nbest": [{"tree": str(each), "log_prob": each.log_prob} for each in parse.nbest],
    }


@pytest.mark.parametrize("request_", [Request(), Request("tokens", nbest=2), Request(nbest=2, confidence=True)])
@given(cells=st.lists(st.none() | TEXTS | st.lists(WORDS, max_size=5), max_size=4), start=st.integers(0, 1))
def test_columns_are_those_of_each_parse(request_, cells, start):
    parser, names = Parser(Odd()), [*usual_names(request_), "text"]
    request, start = request_._replace(columns=names), min(start, len(cells))
    rows = parse_cells(parser, cells, request).part(start, len(cells), None)
    expected = [{} if cell is None else expected_row(parser, cell, request) for cell in cells[start:]]
    table = to_arrow(rows, request)
    table.validate(full=True)
    chosen = [{name: row.get(name) for name in names} for row in expected]
    assert msgspec.to_builtins(list(to_records(rows, request))) == table.to_pylist() == json.loads(json.dumps(chosen))
    with patch("mxtorch.core.strings._FEW_WORDS", 0):  # compiled, where the rest ran as Python
        assert rows.trees("\n").data.tobytes().decode() == "".join(row.get("tree", "") + "\n" for row in expected)
