"""The manual's examples run, and what it cites exists. CONTRIBUTING.md lists the kinds of code block."""

import ast
import doctest
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

import mxtorch
from mxtorch.cli import main as command_line
from mxtorch.parsers import SYSTEMS
from mxtorch.runtime.config import FORMER_KEYS, read_config
from mxtorch.text.tokenising import tokenise

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
SOURCE_FOLDERS = ["mxtorch", "benchmarks", "configs", "recipes", "scripts", "tests", "docs"]
FENCE = re.compile(r"^```([^`\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Block(NamedTuple):
    kind: str
    code: str
    line: int


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return FENCE.sub("", read(page))


def blocks(page):
    text = read(page)
    return [Block(*match.groups(), text.count("\n", 0, match.start()) + 1) for match in FENCE.finditer(text)]


def pipelines(code):
    """For each line of shell, the words of each command between its pipes."""
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        yield [list(command) for is_pipe, command in groupby(words, "|".__eq__) if not is_pipe]


def run_pipeline(commands, folder):
    """Its standard output. `mxtorch` runs in this process, since importing torch for each would take minutes."""
    source, target = folder / ".stdin", folder / ".stdout"
    output = b""
    for command in commands:
        words, redirect = (command[:-2], command[-1]) if command[-2:-1] == [">"] else (command, None)
        source.write_bytes(output)
        with source.open(encoding="utf-8") as stdin, target.open("w", encoding="utf-8") as stdout:
            if words[0] == "mxtorch":
                with pytest.MonkeyPatch.context() as patch:
                    patch.setattr(sys, "stdin", stdin)
                    patch.setattr(sys, "stdout", stdout)
                    status = run_command(words[1:])
            else:
                status = subprocess.run(words, stdin=stdin, stdout=stdout, check=False).returncode
        assert status == 0, shlex.join(command)
        output = target.read_bytes()
        if redirect:
            (folder / redirect).write_bytes(output)
            output = b""
    return output.decode()


def run_command(arguments):
    try:
        return command_line.main(arguments)
    except SystemExit as stop:  # argparse ends --help and --version this way
        return stop.code


@each_page
def test_the_examples_run(page, monkeypatch, tmp_path, examples):
    shutil.copytree(examples, tmp_path / "mxtorch" / "examples")
    monkeypatch.chdir(tmp_path)
    names, output = {}, None
    for kind, code, line in blocks(page):
        if kind == "python":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), line)
            failed, attempted = doctest.DocTestRunner(verbose=False).run(test, clear_globs=False)
            assert attempted and not failed, f"{page.name}, line {line}"
            names = test.globs
        elif kind == "sh":
            output = "".join(run_pipeline(commands, tmp_path) for commands in pipelines(code))
        elif kind == "text output":
            assert doctest.OutputChecker().check_output(code, output, doctest.ELLIPSIS), output
        else:
            assert kind in ("sh no-run", "python no-run", "toml", "text"), f"{page.name}, line {line}"


@each_page
def test_the_examples_that_cannot_run_are_well_formed(page):
    for kind, code, _ in blocks(page):
        if kind == "python no-run":
            ast.parse(code)
        elif kind == "toml" and "extends" in (table := tomllib.loads(code)):
            config = read_config(table)
            SYSTEMS[config["system"]].check_config(config, page.name)
        elif kind == "sh no-run":
            for words in (command for commands in pipelines(code) for command in commands):
                if "mxtorch" in words:
                    command_line._read_arguments(words[words.index("mxtorch") + 1 :])


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_within_the_project_leads_somewhere():
    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#:\s]*)#?([^)#:\s]*)\)", prose(page))]
    assert len(links) > 50
    broken = []
    for page, path, anchor in links:
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((page.name, path, anchor))
    assert broken == []


def test_the_readme_links_to_every_page():
    assert [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name}" not in read(ROOT / "README.md")] == []


def test_every_source_path_that_is_cited_exists():
    """A path may leave out its first folders, as in `maxent/gis.py`."""
    paths = [*ROOT.iterdir(), *(path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*"))]
    known = [f"/{path.relative_to(ROOT).as_posix()}{'/' * path.is_dir()}" for path in paths]
    cited = {(page.name, path) for page in PAGES for path in re.findall(r"[\w./-]*\w\.(?:py|toml)\b", read(page))}
    cited |= {(page.name, path) for page in PAGES for path in re.findall(r"`(\w[\w/]*/)`", prose(page))}
    assert len(cited) > 50
    missing = [each for each in cited if not any(path.endswith(f"/{each[1].removeprefix('../')}") for path in known)]
    assert sorted(missing) == []


def test_every_dotted_name_that_is_cited_exists():
    names = {name for page in PAGES for name in re.findall(r"`(mxtorch(?:\.\w+)+)", prose(page))}
    assert names
    for name in names:
        pkgutil.resolve_name(name)


def test_the_table_of_tokens_is_true():
    section = read(DOCS / "command-line.md").partition("### Sentences and tokens")[2].partition("\n#")[0]
    rows = re.findall(r"\| `(.+)` \| `(.+)` \|", section)
    assert len(rows) > 5
    assert [(text, " ".join(tokenise(text).tokens)) for text, _ in rows] == rows


def test_the_table_of_renamed_keys_is_true():
    section = read(DOCS / "configuration.md").partition("### Renamed keys")[2].partition("\n#")[0]
    assert dict(re.findall(r"\| `(\w+)` \| `(\w+)` \|", section)) == FORMER_KEYS


def test_the_citation_names_this_release():
    citation = yaml.safe_load(read(ROOT / "CITATION.cff"))
    assert citation["version"] == mxtorch.__version__
