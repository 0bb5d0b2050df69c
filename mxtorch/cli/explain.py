"""Show each action of a sentence's derivation: its probability, the runner-up, and the predicates that weighed most.

A weight above zero favours the action over the runner-up, and a step's weights sum to the log-odds between the two.
If the model has an encoder, its weight comes first, whatever its size.
"""

import argparse
import json

from mxtorch.cli.options import add_compute_options, use_threads
from mxtorch.errors import MxtorchError
from mxtorch.treebanks.reader import parse_tree
from mxtorch.trees.drawing.characters import visible
from mxtorch.trees.tree import ROOT, Tree

MAX_TOKENS = 500
"""The derivation is replayed in plain Python, in time that grows with the square of its length."""

_TOP = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs="*", metavar="WORD", help="the sentence")
    parser.add_argument("--text", metavar="STRING", help="the sentence, in place of WORD...")
    parser.add_argument("--gold", metavar="TREE", help="a tree in brackets: parse its words, and show where they part")
    parser.add_argument("--model", default="english", metavar="NAME_OR_DIR", help="a bundled model or a model folder")
    parser.add_argument("--search", default="default", metavar="PRESET", help="fast, default or paper")
    parser.add_argument(
        "--top", type=_natural, metavar="N", help=f"predicates to show for each action (default: {_TOP}; in JSON, all)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_compute_options(parser)


def run(args: argparse.Namespace) -> int:
    text, gold_tree = _read_input(args)

    from mxtorch.api import open_system
    from mxtorch.core.parser import Parser
    from mxtorch.diagnostics.explain import derivation_lines, explain, gold_lines, record
    from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
    from mxtorch.parsers.reference.model import ReferenceModel

    use_threads(args)
    system = open_system(args.model, args.device)
    if not isinstance(system, RatnaparkhiParser):
        raise MxtorchError(f"{args.model}: only the system 'ratnaparkhi' can be explained; try --model english")
    found = Parser(system).parse(gold_tree.tokens if gold_tree else text, search=args.search)
    _check_length(len(found.tokens))
    if found.fallback:
        raise MxtorchError("the search found no derivation of this sentence to explain; try --search paper")
    model = ReferenceModel(system, args.search)
    parse = explain(model, found.tree)
    gold = explain(model, gold_tree, rival=parse) if gold_tree else None
    if args.json:
        print(json.dumps(record(parse, gold, args.top), ensure_ascii=False))
        return 0
    top = _TOP if args.top is None else args.top
    for line in gold_lines(parse, gold, top) if gold else derivation_lines(parse, top):
        print(visible(line))
    return 0


def _read_input(args: argparse.Namespace) -> tuple[str, Tree | None]:
    if args.words and args.text is not None:
        raise MxtorchError("the sentence is given twice; put all of it in quotes after --text")
    text = " ".join(args.words) if args.text is None else args.text
    if any("\ud800" <= each <= "\udfff" for each in text + (args.gold or "")):
        raise MxtorchError("the sentence holds bytes that are not text; give it in UTF-8")
    if args.gold is None:
        _check_length(len(text.split()))
        return text, None
    try:
        gold = parse_tree(args.gold)
    except MxtorchError as error:
        raise MxtorchError(f"--gold: {error}") from None
    if sum(node.label == ROOT and not node.is_leaf for node in gold.subtrees()) > 1:
        raise MxtorchError(f"--gold: the tree has an inner {ROOT}; keep that label for the root")
    if text and "".join(text.split()) != "".join("".join(gold.tokens).split()):
        raise MxtorchError("--gold: the tree's words are not the sentence's; give the tree alone")
    _check_length(len(gold.tokens))
    return text, gold


def _check_length(tokens: int) -> None:
    if not tokens:
        raise MxtorchError("there is no sentence to explain; give one, as in: mxtorch explain 'I saw the man .'")
    if tokens > MAX_TOKENS:
        raise MxtorchError(f"the sentence has over {MAX_TOKENS} tokens; explain a shorter one")


def _natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)
