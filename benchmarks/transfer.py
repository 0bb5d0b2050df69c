"""What a few trees of a new domain are worth: a model before and after `--init`, against training from nothing.

    python benchmarks/transfer.py MODEL TREEBANK

MODEL is a context model that was trained without TREEBANK, which is a folder with `train` and `dev`.
"""

import argparse
import random
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import torch
from measuring import markdown

import mxtorch
from mxtorch import Parser, Tree
from mxtorch.neural.frozen import FrozenEncoder
from mxtorch.runtime.distributed import ALONE
from mxtorch.treebanks.download import cache_folder


def f1(parser: Parser, dev: Sequence[Tree]) -> str:
    """A frozen encoder's vectors come from the cache, since every model here reads the same ones."""
    system = parser._system
    with ExitStack() as stack:
        if system.context and isinstance(encoder := system.context.encoder.pretrained, FrozenEncoder):
            sentences = [system.lexicon.normalise(tree.tokens) for tree in dev]
            stack.enter_context(encoder.cached([], sentences, cache_folder(), ALONE))
        return f"{mxtorch.evaluate(dev, parser.parse_many(tree.tokens for tree in dev)).f1:.2f}"


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("model")
    arguments.add_argument("treebank", type=Path)
    arguments.add_argument("--config", default="context-frozen", help="for training from nothing")
    arguments.add_argument("--trees", type=int, nargs="+", default=[300, 3000])
    args = arguments.parse_args()
    torch.set_num_threads(1)
    train, dev = (list(mxtorch.read_trees(args.treebank / split)) for split in ("train", "dev"))
    random.Random(0).shuffle(train)
    before, rows = f1(mxtorch.load(args.model), dev), []
    for count in args.trees:
        trees = train[:count]
        # The config's epochs would give a few hundred trees too few steps.
        longer = {"context.training.epochs": max(8, 9000 // count), "context.training.batch_size": 400}
        tuned, fresh = mxtorch.train(None, trees, init=args.model), mxtorch.train(args.config, trees, overrides=longer)
        rows.append([f"{count:,}", before, f1(tuned, dev), f1(fresh, dev)])
    print(markdown(["Trees", "Before", "After `--init`", "From nothing"], rows))


if __name__ == "__main__":
    main()
