"""An estimate of the speed on a GPU, from counts made on the CPU. It needs Triton, and measures no GPU.

python benchmarks/gpu_estimate.py treebanks/craft/dev --host 20
"""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import product
from statistics import fmean
from typing import Any
from unittest.mock import patch

import torch
from counting import Operations, counted_steps, interpreted
from measuring import markdown

import mxtorch
from mxtorch.core.system import Options
from mxtorch.parsers.ratnaparkhi import model

# What is assumed of the GPU. Nothing overlaps.
BYTES_A_SECOND = 300e9  # for scattered reads
FLOPS = 10e12  # in matrix products, whatever their precision
LAUNCH_SECONDS = 10e-6
STEPS_A_BATCH = 1150  # what CRAFT dev's longest sentence takes

HEADER = (
    *("Model, search", "Launches a step", "Waits a step", "MB a sentence", "Sentences in a batch"),
    *("µs a sentence: memory + products + launches + host", "Sentences/s, estimated"),
)


def row(name: str, search: str, sample: Sequence[list[str]], length: float, host: float, triton: bool) -> list[str]:
    """The counts for `sample` as one batch, scaled to full batches of sentences whose mean is `length` words."""
    system: Any = mxtorch.load(name, device="cpu")._system
    options, counts = Options(search), Operations()
    if system.context:
        system.context.precision = "float16"
    with patch.object(model, "_CPU_BUDGET", model._GPU_BUDGET):
        batch = system.batch_words(options) / length
    with interpreted(counts) if triton else nullcontext() as guard, counted_steps(counts) as steps, counts:
        system.parse_flat(sample, [None] * len(sample), options)
    if guard and guard.failure:
        sys.exit(guard.failure)
    sentences = sum(map(len, sample)) / length
    launches = counts.launches / len(steps)  # with a share of the encoder's, and of those between the passes
    costs = [
        counts.bytes / sentences / BYTES_A_SECOND * 1e6,
        counts.flops / sentences / FLOPS * 1e6,
        launches * STEPS_A_BATCH * LAUNCH_SECONDS / batch * 1e6,
        host,
    ]
    return [
        f"`{name}`, `{search}`",
        f"{fmean(each for each, _ in steps):.0f} ({launches:.0f} in all)",
        f"{max(waits for _, waits in steps)} ({counts.waits / len(steps):.1f} in all)",
        f"{counts.bytes / sentences / 1e6:.2f}",
        f"{round(batch, -3):,.0f}",
        " + ".join(f"{cost:.1f}" for cost in costs),
        f"{round(1e6 / sum(costs), -3):,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("treebank", nargs="+", metavar="PATH")
    parser.add_argument("--host", type=float, required=True, metavar="µS", help="the host's share of a sentence")
    parser.add_argument("--models", nargs="+", default=["english-sparse", "english"], metavar="NAME")
    parser.add_argument("--searches", nargs="+", default=["fast", "default"], metavar="NAME")
    parser.add_argument("--sentences", type=int, default=50, metavar="N", help="how many to count on (default: 50)")
    parser.add_argument("--no-triton", action="store_true", help="count the plain torch path")
    args = parser.parse_args()
    os.environ.update(TRITON_INTERPRET="1", MXTORCH_KERNELS="0")
    torch.set_num_threads(1)
    torch.backends.mkldnn.enabled = False  # on most CPUs, its LSTM has no float16
    sentences = sorted((tree.tokens for tree in mxtorch.read_trees(*args.treebank)), key=len)
    size, length = min(max(args.sentences, 1), len(sentences)), fmean(map(len, sentences))
    sample = [sentences[(2 * place + 1) * len(sentences) // (2 * size)] for place in range(size)]  # of all lengths
    print(f"An estimate, from counts on {len(sample)} sentences. No GPU was measured.\n\n{markdown(HEADER, [])}")
    for name, search in product(args.models, args.searches):
        print(f"| {' | '.join(row(name, search, sample, length, args.host, not args.no_triton))} |", flush=True)


if __name__ == "__main__":
    main()
