"""Table 1 of Ratnaparkhi, Roukos and Ward (1994): exact match as features are selected; and its uniform variant.

    python benchmarks/reranker.py CRAFT/train CRAFT/dev --cache LISTS

LISTS is the `lists.cache` of an earlier training run, or a new folder in which to keep the lists.
"""

import argparse
import gc
import logging
from pathlib import Path

import torch
from measuring import markdown

import mxtorch
from mxtorch.core.parse import Parse
from mxtorch.core.system import TrainJob
from mxtorch.parsers.reranker.optimizers import FeatureSelection
from mxtorch.parsers.reranker.search import parse_batches
from mxtorch.parsers.reranker.train import RerankerTrainer
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import parse_override, read_config
from mxtorch.text.sentence import Sentence

ITERATIONS = (0, 10, 20, 40, 80)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("train", type=Path)
    arguments.add_argument("dev", type=Path)
    arguments.add_argument("--cache", required=True)
    arguments.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = arguments.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    torch.set_num_threads(1)

    overrides = {"lists.cache": args.cache, "features.named": 12, **dict(map(parse_override, args.set))}
    config = read_config("reranker-uniform", overrides)
    trainer = RerankerTrainer(TrainJob(config, list(mxtorch.read_trees(args.train)), [], torch.device("cpu"), None))
    settings, sample = trainer.settings.training, trainer.collect()
    selection = FeatureSelection(sample, settings)

    dev = sorted(mxtorch.read_trees(args.dev), key=lambda tree: -len(tree.tokens))
    sentences, options = [tree.tokens for tree in dev], trainer.settings.search["default"].options()
    with paused_collector():
        found = [analyses for batch in parse_batches(trainer.base, sentences, options) for analyses in batch]

    def row(name: str) -> list[str]:
        reranker = trainer.reranker(sample, selection.weights())
        reranked = reranker.rerank(sentences, found)
        scores = mxtorch.evaluate(dev, map(Parse, map(Sentence, sentences), reranked))
        figures = (scores.exact_with_tags, scores.exact, scores.f1)
        cells = [name, str(int(selection.selected.sum())), *(f"{figure:.2f}" for figure in figures)]
        logging.info("\n    ".join([" ".join(cells), *reranker.features]))
        return cells

    gc.freeze()  # or the collector would go through all those lists again and again
    rows = [row("0")]
    for iteration in range(1, settings.iterations + 1):
        selection.step()
        if iteration in (*ITERATIONS, settings.iterations):
            rows.append(row(str(iteration)))
    selection.reestimate_uniformly(settings.uniform_steps)
    rows.append(row(f"{settings.iterations}, uniform"))
    print(markdown(["Iterations", "Features", "Exact match with tags", "Exact match", "F1"], rows))


if __name__ == "__main__":
    main()
