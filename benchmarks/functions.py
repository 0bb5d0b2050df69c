"""Accuracy and cost of function tags.

    python benchmarks/functions.py TREEBANK [--model english] [--search default]

It parses the gold tokens, and scores each tag on the brackets that the gold tree has too. Times are CPU times on one
thread, from tokens to bracketed text, with and without function tags by turns; each is the best of a few passes.
"""

import argparse
import gc
import time

import torch

import mxtorch
from mxtorch.core.functions import function_tagger
from mxtorch.evaluation.report import format_functions
from mxtorch.trees.normalise import without_functions


def seconds(parser: mxtorch.Parser, sentences: list[list[str]], search: str, functions: bool) -> float:
    started = time.process_time()
    for parse in parser.parse_many(sentences, search=search, functions=functions):
        str(parse)
    return time.process_time() - started


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("treebank")
    arguments.add_argument("--model", default="english")
    arguments.add_argument("--search", default="default")
    arguments.add_argument("--passes", type=int, default=3, help="0 measures no times")
    args = arguments.parse_args()
    torch.set_num_threads(1)
    gold = list(mxtorch.read_trees(args.treebank, skip_malformed=True, functions=True))
    sentences, parser = [tree.tokens for tree in gold], mxtorch.load(args.model, device="cpu")
    gc.freeze()  # parsing should not pay for the collector's walks over the gold trees

    scores = mxtorch.evaluate(gold, parser.parse_many(sentences, search=args.search, functions=True), functions=True)
    print(f"{format_functions(scores)}\n\nBracket F1 {scores.f1:.2f}")
    tagged = function_tagger(parser._handle.system).tag_trees(list(map(without_functions, gold)))
    if on_gold := mxtorch.evaluate(gold, tagged, functions=True).functions:
        print(f"Function tag F1 on the gold trees {on_gold.f1:.2f}")
    if passes := [[seconds(parser, sentences, args.search, on) for on in (False, True)] for _ in range(args.passes)]:
        bare, whole = map(min, zip(*passes, strict=True))
        print(f"{bare:.2f} s without function tags and {whole:.2f} s with them: {whole / bare - 1:.0%} more")


if __name__ == "__main__":
    main()
