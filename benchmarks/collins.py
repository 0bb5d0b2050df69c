"""Tables 3, 4 and 5 of Collins (1996): the four models, the two ablations, and the beam.

    python benchmarks/collins.py CRAFT/train CRAFT/dev [--model FOLDER]

All rows share one tagger: that of `--model`, which was trained on the same trees, or else a new one.
"""

import argparse
import gc
import sys
import time
from pathlib import Path

import torch
from measuring import markdown

import mxtorch
from mxtorch.api import open_system
from mxtorch.core.parser import Parser
from mxtorch.core.system import TrainJob
from mxtorch.parsers.collins.tagger import train_tagger
from mxtorch.parsers.collins.train import ReducedTreebank, check_config
from mxtorch.runtime.config import read_config

THIRD = {"model.tag_distributions": False}
SECOND = THIRD | {"model.ignore_tags": False}
MODELS = {  # the changes to the config, and any other searches to try
    "(1)": (SECOND | {"model.comma_rule": False}, []),
    "(2)": (SECOND, []),
    "(3)": (THIRD, []),
    "(3), no words": (THIRD | {"model.words": False}, []),
    "(3), no distance": (THIRD | {"model.distance": False}, []),
    "(4)": ({}, ["no threshold", "β = 150", "fast"]),
}
SEARCHES = {"search.no threshold.threshold": 0, "search.β = 150.beam": 150}


def row(name: str, parser: Parser, dev: list[mxtorch.Tree], search: str) -> list[str]:
    parser.parse(dev[0].tokens)  # so that compiling is not timed
    started = time.process_time()
    parses = list(parser.parse_many((tree.tokens for tree in dev), search=search))
    seconds, scores = time.process_time() - started, mxtorch.evaluate(dev, parses)
    figures = (scores.f1, scores.recall, scores.precision, scores.average_crossing, scores.tag_accuracy)
    cells = [name, *(f"{each:.2f}" for each in figures), str(sum(each.fallback for each in parses)), f"{seconds:.0f}"]
    print(*cells, file=sys.stderr)
    return cells


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("train", type=Path)
    arguments.add_argument("dev", type=Path)
    arguments.add_argument("--model", type=Path)
    args = arguments.parse_args()
    torch.set_num_threads(1)

    config = read_config("collins")
    settings, trees = check_config(config, "collins"), list(mxtorch.read_trees(args.train))
    job = TrainJob(config, trees, [], torch.device("cpu"), None)
    tagger = open_system(args.model, "cpu").tagger if args.model else train_tagger(settings.tagger, job)
    treebank, dev = ReducedTreebank(settings, trees), list(mxtorch.read_trees(args.dev))
    gc.freeze()  # or the collector would go through all those trees again and again
    rows = []
    for name, (changes, searches) in MODELS.items():
        parser = Parser(treebank.count(check_config(read_config(config, changes | SEARCHES), name), tagger))
        rows.append(row(name, parser, dev, "default"))
        rows += [row(f"{name}, {search}", parser, dev, search) for search in searches]
    print(markdown(["Model", "F1", "Recall", "Precision", "Crossing", "Tags", "Fallbacks", "CPU seconds"], rows))


if __name__ == "__main__":
    main()
