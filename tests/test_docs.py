import doctest
import re
from pathlib import Path

import pytest

from mxtorch.text.tokenising import tokenise

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if b">>> " in page.read_bytes()], ids=lambda page: page.name)
def test_the_python_examples_run(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted > 2
    assert not failed


def test_the_table_of_tokens_is_true():
    rows = re.findall(r"\| `(.+)` \| `(.+)` \|", (DOCS / "text.md").read_text(encoding="utf-8"))
    assert len(rows) > 5
    assert [(text, " ".join(tokenise(text).tokens)) for text, _ in rows] == rows


def test_every_link_within_the_project_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:\s]+)[#)]", page.read_text("utf-8"))]
    assert len(links) > 50
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
