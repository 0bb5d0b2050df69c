"""What it costs to start, and what a second thread gives.

    python benchmarks/serving.py start MODEL
    python benchmarks/serving.py threads MODEL dev.txt [--search fast]

`start` is in CPU-seconds. `threads` is by the clock, so it needs two idle cores; dev.txt has the tokens of one sentence
on each line, as in the cache of speed.py.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from unittest.mock import patch

from measuring import MXTORCH, measure


def start(args: argparse.Namespace) -> None:
    parse = [*MXTORCH, "parse", "--model", args.model, "--device", "cpu", "--text", "The dog barked."]
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        print(f"The first run, which compiles: {measure(parse).cpu:.1f} s")
        rounds = [
            (measure([sys.executable, "-c", "import torch"]).cpu, measure(parse).cpu) for _ in range(args.repeats)
        ]
    bare, whole = map(median, zip(*rounds, strict=True))
    print(f"Later runs: {whole:.2f} s, which is {whole - bare:.2f} s more than `import torch`")


def threads(args: argparse.Namespace) -> None:
    import torch

    import mxtorch

    sentences = [line.split(" ") for line in args.sentences.read_text(encoding="utf-8").splitlines()] * args.copies
    parser = mxtorch.load(args.model, device="cpu")

    def seconds(count: int) -> float:
        torch.set_num_threads(count)
        started = time.perf_counter()
        for _ in parser.parse_many(sentences, search=args.search):
            pass
        return time.perf_counter() - started

    seconds(1)
    ratios = [seconds(1) / seconds(2) for _ in range(args.repeats)]
    print(f"Two threads against one: {median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f}) times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    measures = parser.add_subparsers(required=True)
    for run in (start, threads):
        own = measures.add_parser(run.__name__)
        own.add_argument("model")
        own.add_argument("--repeats", type=int, default=3)
        own.set_defaults(run=run)
    own.add_argument("sentences", type=Path)
    own.add_argument("--search", default="default")
    own.add_argument("--copies", type=int, default=2, help="of the sentences")
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
