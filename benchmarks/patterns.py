"""Speed and agreement of pattern search: mxtorch, NLTK's tgrep and, if it is installed, pytregex.

    pip install nltk pyparsing pytregex
    python benchmarks/patterns.py TREEBANK

Searches are timed on trees that are already in memory in each tool's own form, in CPU time, as the best of a few
passes. `mxtorch grep` is timed as well, reading included. Tools agree on a pattern if they find the same nodes in
every tree. pytregex has other head rules, so head relations are not compared.
"""

import argparse
import contextlib
import gc
import io
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mxtorch import Tree, read_trees
from mxtorch.cli.main import main as command

PASSES = 3
TIMED = ["NP < PP", "VP << (PP < (IN < of))", "NP . VP"]
SHARED = [
    *(f"NP {symbol} PP" for symbol in ["<", ">", "<<", ">>", "$", "$.", "$,", "$..", "$,,", ".", "..", ",", ",,"]),
    *(f"NP {symbol} NP" for symbol in ["<,", "<-", "<:", ">,", ">-", ">:", "<<,", ">>,", "<<:", ">>:", "<2", ">-2"]),
    "/^VB/ < is|are|was",
    "VP < (NP !< DT) & !< PP",
    "S < (NP $.. (VP < /^VB[DZ]/))",
    "__ <: PRP",
]
NOT_IN_PYTREGEX = ["NP [< NN | < NNS] & > S"]
TREGEX_ONLY = ["NP $+ PP", "NP $++ PP", "NP $- IN", "NP $-- IN", "NP <<- NN", "NN >>- VP", "NP < !DT|NN", "NP ?< PP"]
TREGEX_ONLY += ["VP <+(VP) VBN", "@NP < (NN=a $ ~a)"]

Found = list[list[tuple[int, int, str]]]  # for each tree, each match's first word, end and label


def ours(trees: Sequence[Tree], pattern: str) -> Found:
    places = ([match.constituent() for match in tree.search(pattern)] for tree in trees)
    return [sorted((each.start, each.end, each.label) for each in found if each) for found in places]


def locate(root: Any, found: Sequence[Any], children: Callable[[Any], Any], label: Callable[[Any], str]) -> Any:
    """The places of another tool's nodes. One that it reports several times counts once."""
    wanted, places = set(map(id, found)), []

    def visit(node: Any, start: int) -> int:
        end = start if children(node) else start + 1
        for child in children(node):
            end = visit(child, end)
        if id(node) in wanted:
            places.append((start, end, label(node)))
        return end

    visit(root, 0)
    return sorted(places)


def by_nltk(trees: Sequence[Any], pattern: str) -> Found:
    from nltk.tgrep import tgrep_nodes

    return [
        locate(tree, found, lambda node: () if isinstance(node, str) else node, lambda node: node.label())
        for tree, found in zip(trees, tgrep_nodes(pattern, trees), strict=True)
    ]


def by_pytregex(trees: Sequence[Any], pattern: str) -> Found:
    from pytregex.tregex import TregexPattern

    found: dict[int, list[Any]] = {id(tree): [] for tree in trees}
    for node in TregexPattern(pattern).findall(trees):
        root = node
        while root.parent is not None:
            root = root.parent
        found[id(root)].append(node)
    return [locate(tree, found[id(tree)], lambda node: node.children, lambda node: node.label) for tree in trees]


def trees_a_second(trees: int, run: Callable[[], object]) -> float:
    seconds = []
    for _ in range(PASSES):
        started = time.process_time()
        run()
        seconds.append(time.process_time() - started)
    return trees / min(seconds)


def report_speed(trees: Sequence[Tree], nltk_trees: Sequence[Any], treebank: str) -> None:
    from nltk.tgrep import tgrep_compile, tgrep_nodes

    print(f"{'Trees a second':28}{'mxtorch':>9}{'NLTK':>9}{'ratio':>7}")
    for pattern in TIMED:
        compiled = tgrep_compile(pattern)
        own = trees_a_second(len(trees), lambda: [list(tree.search(pattern)) for tree in trees])  # noqa: B023
        other = trees_a_second(len(trees), lambda: list(tgrep_nodes(compiled, nltk_trees)))  # noqa: B023
        print(f"{pattern:28}{own:9,.0f}{other:9,.0f}{own / other:7.1f}")
    with tempfile.TemporaryDirectory() as folder:
        lines = Path(folder, "trees.ptb")
        lines.write_text("".join(f"{tree}\n" for tree in trees), encoding="utf-8")
        for title, path in (("a tree a line", str(lines)), ("the treebank", treebank)):
            arguments = ["grep", TIMED[0], path, "--count", "--skip-malformed", "--no-functions"]
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                speed = trees_a_second(len(trees), lambda: command(arguments))  # noqa: B023
            print(f"{'mxtorch grep, ' + title:28}{speed:9,.0f}")


def report_agreement(trees: Sequence[Tree], nltk_trees: Sequence[Any]) -> None:
    tools: dict[str, tuple[Callable[[Sequence[Any], str], Found], Sequence[Any]]] = {"NLTK": (by_nltk, nltk_trees)}
    with contextlib.suppress(ImportError):
        from pytregex.tree import Tree as TheirTree

        tools["pytregex"] = by_pytregex, [next(TheirTree.fromstring(str(tree))) for tree in trees]
    print(f"\n{'Trees that differ':32}{'matches':>9}" + "".join(f"{name:>10}" for name in tools))
    for pattern in [*SHARED, *NOT_IN_PYTREGEX, *TREGEX_ONLY]:
        expected, cells = ours(trees, pattern), []
        for name, (find, own_trees) in tools.items():
            is_shared = pattern not in (TREGEX_ONLY if name == "NLTK" else NOT_IN_PYTREGEX)
            cells.append(sum(map(list.__ne__, expected, find(own_trees, pattern))) if is_shared else "")
        print(f"{pattern:32}{sum(map(len, expected)):9,}" + "".join(f"{cell:>10}" for cell in cells), flush=True)


def main() -> None:
    from nltk import ParentedTree

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("treebank")
    parser.add_argument("--only", choices=["speed", "agreement"])
    args = parser.parse_args()
    trees = list(read_trees(args.treebank, skip_malformed=True))
    nltk_trees = [ParentedTree.fromstring(str(tree)) for tree in trees]
    gc.freeze()  # no tool should pay for the collector's walks over another's trees
    print(f"{len(trees):,} trees of {sum(len(tree.tokens) for tree in trees):,} words\n")
    if args.only != "agreement":
        report_speed(trees, nltk_trees, args.treebank)
    if args.only != "speed":
        report_agreement(trees, nltk_trees)


if __name__ == "__main__":
    main()
