"""Print the nodes that match a Tregex pattern, one a line: in treebanks, or in the output of 'mxtorch parse'."""

import argparse
import json
import logging
import sys
from collections.abc import Callable

from mxtorch.cli.options import add_treebank_options, treebank_options
from mxtorch.errors import MxtorchError
from mxtorch.treebanks.reader import TreeReader
from mxtorch.treebanks.streaming import Location, stream_trees
from mxtorch.trees.drawing.characters import print_safely
from mxtorch.trees.normalise import bare_label
from mxtorch.trees.patterns import Match, compile_pattern, search
from mxtorch.trees.tree import Tree, token_line

_HINT_TREES = 1000  # that are checked for labels which the pattern misses by their function tags


def _record(match: Match, location: Location) -> str:
    def describe(name: str | None = None) -> dict[str, object] | None:
        if (node := match.constituent(name)) is None:
            return None
        return {"label": node.label, "start": node.start, "end": node.end, "text": node.text, "tree": str(node.tree)}

    record = location._asdict() | (describe() or {}) | {"names": {name: describe(name) for name in match.names}}
    return json.dumps(record, ensure_ascii=sys.stdout.isatty())


_FORMATS: dict[str, Callable[[Match, Location], str]] = {
    "ptb": lambda match, _: str(match.node),
    "text": lambda match, _: token_line(match.node),
    "jsonl": _record,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("pattern", metavar="PATTERN", help="such as '@NP < @PP'; quote it, or the shell takes < and > for its own")
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="bracketed trees, JSON Lines, Parquet or CSV, or a folder of them (default: standard input)",
    )
    add("--count", action="store_true", help="print only the number of matching nodes")
    add(
        "--format",
        choices=list(_FORMATS),
        default="ptb",
        help="a match as brackets (the default), as words, or as JSON with its place and its named nodes",
    )
    add("--no-functions", action="store_true", help="strip function tags first, so that NP matches NP-SBJ as @NP does")
    add("--column", metavar="NAME", help="the column of a table that holds the trees (default: told from its rows)")
    add_treebank_options(parser)


def run(args: argparse.Namespace) -> int:
    pattern, paths = compile_pattern(args.pattern), args.files or ["-"]
    if not args.files and sys.stdin is not None and sys.stdin.isatty():
        raise MxtorchError("there is nothing to search; name a file after the pattern, or pipe trees in")
    reader = TreeReader(functions=not args.no_functions, **treebank_options(args))
    count, unchecked = 0, _HINT_TREES if sys.stderr.isatty() else 0

    def take(tree: Tree, location: Location) -> None:
        nonlocal count, unchecked
        if unchecked:
            unchecked = 0 if _hint(tree, pattern.literals) else unchecked - 1
        matches = list(search(tree, pattern))
        count += len(matches)
        if matches and not args.count:
            print_safely("\n".join(_FORMATS[args.format](match, location) for match in matches))
            if "-" in paths:  # the next tree may be long in coming
                sys.stdout.flush()

    for path in paths:
        stream_trees(path, reader, args.column, take)
    reader.finish()
    if args.count:
        print(count)
    return 0


def _hint(tree: Tree, literals: frozenset[str]) -> bool:
    """Tell a person, once, that the pattern passes over a phrase only for its function tags."""
    for node in tree.subtrees():
        if node.children and node.label not in literals and (category := bare_label(node.label)) in literals:
            message = "%s does not match %r; to match both, write @%s or pass --no-functions"
            logging.getLogger("mxtorch").info(message, category, node.label, category)
            return True
    return False
