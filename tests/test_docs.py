import doctest
import re
from pathlib import Path

import pytest

from mxtorch.text.tokenising import tokenise

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", [page.name for page in sorted(DOCS.glob("*.md")) if b">>> " in page.read_bytes()])
def test_the_python_examples_run(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(DOCS / page), module_relative=False, encoding="utf-8")
    assert attempted > 2
    assert not failed


def test_the_table_of_tokens_is_true():
    rows = re.findall(r"\| `(.+)` \| `(.+)` \|", (DOCS / "text.md").read_text(encoding="utf-8"))
    assert len(rows) > 5
    assert [(text, " ".join(tokenise(text).tokens)) for text, _ in rows] == rows
