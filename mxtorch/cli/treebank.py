"""Print a treebank's normalised trees, their words, or counts."""

import argparse
import re
from collections.abc import Callable, Iterable
from itertools import chain

from mxtorch.cli.options import add_treebank_options, treebank_options
from mxtorch.errors import MxtorchError
from mxtorch.io.decoding import display_name
from mxtorch.treebanks.reader import read_trees
from mxtorch.trees.tree import Tree

_SPACE = re.compile(r"\s")


def _tokens(tree: Tree) -> str:
    return " ".join(_SPACE.sub("_", token) for token in tree.tokens)


def _tagged(tree: Tree) -> str:
    return " ".join(f"{_SPACE.sub('_', token)}/{tag}" for token, tag in zip(tree.tokens, tree.tags, strict=True))


_LINE_FORMATS: dict[str, Callable[[Tree], str]] = {"ptb": str, "tokens": _tokens, "tagged": _tagged}


def _count(trees: Iterable[Tree]) -> dict[str, int]:
    lengths = []
    words: set[str] = set()
    tags: set[str] = set()
    labels: set[str] = set()
    for tree in trees:
        tokens = tree.tokens
        lengths.append(len(tokens))
        words.update(tokens)
        for node in tree.subtrees():
            if node is not tree:
                (tags if node.is_leaf else labels).add(node.label)
    return {
        "trees": len(lengths),
        "words": sum(lengths),
        "distinct words": len(words),
        "tags": len(tags),
        "phrase labels": len(labels),
        "longest sentence": max(lengths),
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="bracketed files or folders; - is standard input")
    parser.add_argument(
        "--to",
        choices=[*_LINE_FORMATS, "stats"],
        default="ptb",
        help="a sentence a line as a tree (the default), as words, or as word/TAG pairs; or counts",
    )
    add_treebank_options(parser)


def run(args: argparse.Namespace) -> int:
    trees = read_trees(*args.paths, **treebank_options(args))
    if (first := next(trees, None)) is None:
        names = ", ".join(map(display_name, args.paths))
        raise MxtorchError(f"{names}: no trees; give bracketed text such as (NP (DT the) (NN dog))")
    trees = chain([first], trees)
    if args.to == "stats":
        for name, count in _count(trees).items():
            print(f"{name:<17}{count:>9}")
    else:
        for tree in trees:
            print(_LINE_FORMATS[args.to](tree))
    return 0
