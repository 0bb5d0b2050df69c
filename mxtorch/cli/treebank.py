"""Print a treebank's normalised trees, their words, counts, or drawings."""

import argparse
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from mxtorch.cli.options import add_treebank_options, treebank_options
from mxtorch.errors import MxtorchError
from mxtorch.io.decoding import display_name
from mxtorch.treebanks.reader import read_trees
from mxtorch.trees import drawing
from mxtorch.trees.drawing.characters import print_safely
from mxtorch.trees.tree import Tree, token_line


def _tagged(tree: Tree) -> str:
    return " ".join(f"{token_line(leaf)}/{leaf.label}" for leaf in tree.subtrees() if leaf.is_leaf)


def _drawings(trees: Iterable[Tree]) -> Iterator[str]:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 80
    return (drawing.terminal(tree, width) + "\n" for tree in trees)


def _picture(trees: Iterable[Tree]) -> Iterator[str]:
    held = list(islice(trees, drawing.MAX_IN_SVG + 1))
    if len(held) > drawing.MAX_IN_SVG:
        raise MxtorchError(f"one SVG holds at most {drawing.MAX_IN_SVG:,} trees; use --to html")
    yield drawing.svg(held[0]) if len(held) == 1 else drawing.svg_sheet(held)


def _page(trees: Iterable[Tree]) -> Iterator[str]:
    parts = chain([drawing.HTML_HEAD], map(drawing.html_figure, trees), [drawing.HTML_FOOT])
    return (part.removesuffix("\n") for part in parts)


def _statistics(trees: Iterable[Tree]) -> Iterator[str]:
    return (f"{name:<17}{count:>9}" for name, count in _count(trees).items())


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


_FORMATS: dict[str, Callable[[Iterable[Tree]], Iterator[str]]] = {
    "ptb": lambda trees: map(str, trees),
    "tokens": lambda trees: map(token_line, trees),
    "tagged": lambda trees: map(_tagged, trees),
    "stats": _statistics,
    "draw": _drawings,
    "svg": _picture,
    "html": _page,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="bracketed files or folders; - is standard input")
    parser.add_argument(
        "--to",
        choices=list(_FORMATS),
        default="ptb",
        help="a sentence a line as a tree (the default), as words, or as word/TAG pairs; counts; "
        "or drawings for a terminal, as one picture, or as a web page",
    )
    parser.add_argument("--functions", action="store_true", help="keep function tags, as in NP-SBJ")
    add_treebank_options(parser)


def run(args: argparse.Namespace) -> int:
    trees = read_trees(*args.paths, functions=args.functions, **treebank_options(args))
    if (first := next(trees, None)) is None:
        names = ", ".join(map(display_name, args.paths))
        raise MxtorchError(f"{names}: no trees; give bracketed text such as (NP (DT the) (NN dog))")
    for text in _FORMATS[args.to](chain([first], trees)):
        print_safely(text)
    return 0
