"""What `mxtorch parse` costs beyond its search, for each kind of input and output, in CPU time on one thread.

    python benchmarks/columns.py treebanks/craft/dev

The host's share is all but the compiled search: reading, checking, describing words, building results and writing. No
GPU can take it over. The model is loaded once. The first run has met no word; the others are warm, and take turns.
"""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from unittest.mock import patch

import pyarrow as pa
import pyarrow.parquet as pq
import torch
from measuring import markdown

import mxtorch
from mxtorch.cli.main import main as command
from mxtorch.parsers.ratnaparkhi.kernels.layout import LIBRARY
from mxtorch.runtime.collector import paused_collector

WAYS = {
    "Tokens to brackets": "in.txt out.ptb --input tokens",
    "Parquet to Parquet, all columns": "in.parquet out.parquet --column line --input tokens",
    "The same, from lists of tokens": "lists.parquet out.parquet --column words",
    "The same, from text": "in.parquet out.parquet --column line",
    "Parquet to Parquet, `--columns tree`": "in.parquet out.parquet --column line --input tokens --columns tree",
    "Tokens to JSON Lines, all columns": "in.txt out.jsonl --input tokens",
    "`map(str, parser.parse_many(...))`": "in.txt out.ptb",
}


class Cost(NamedTuple):
    """CPU seconds."""

    whole: float
    search: float


def write_inputs(sentences: list[list[str]], folder: Path) -> None:
    lines = [" ".join(tokens) for tokens in sentences]
    (folder / "in.txt").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    pq.write_table(pa.table({"line": lines}), folder / "in.parquet")
    pq.write_table(pa.table({"words": sentences}), folder / "lists.parquet")


def in_python(parser: mxtorch.Parser, source: Path, target: Path, search: str) -> None:
    """The collector is paused, as the command pauses it."""
    with source.open(encoding="utf-8") as lines, paused_collector():
        trees = map(str, parser.parse_many(map(str.split, lines), search=search))
        target.write_text("\n".join(trees), encoding="utf-8")


def run(parser: mxtorch.Parser, way: str, folder: Path, search: str) -> Cost:
    source, target, *options = way.split()
    arguments = [str(folder / source), "-o", str(folder / target), *options, "--search", search, "--threads", "1"]
    call, inside = LIBRARY.call, []

    def timed(*given: Any) -> int:
        before = time.process_time()
        status = call(*given)
        inside.append(time.process_time() - before)
        return status

    with patch("mxtorch.api.load", return_value=parser), patch.object(LIBRARY, "call", timed):
        started = time.process_time()
        if not options:
            in_python(parser, folder / source, folder / target, search)
        elif command(["parse", *arguments, "--device", "cpu", "--markup", "none"]):
            raise SystemExit(1)
        return Cost(time.process_time() - started, sum(inside))


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("treebanks", nargs="+", metavar="PATH")
    arguments.add_argument("--model", default="english-sparse", metavar="NAME_OR_DIR")
    arguments.add_argument("--search", default="fast", metavar="PRESET")
    arguments.add_argument("--copies", type=int, default=3, metavar="N", help="of the sentences, in a warm run")
    arguments.add_argument("--runs", type=int, default=5, metavar="N")
    args = arguments.parse_args()
    torch.set_num_threads(1)
    sentences, parser = (
        [tree.tokens for tree in mxtorch.read_trees(*args.treebanks)],
        mxtorch.load(args.model, device="cpu"),
    )
    plain = next(iter(WAYS))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs([["."] * 9] * 2000, folder)
        for way in WAYS.values():
            run(parser, way, folder, args.search)  # imports and compiles
        write_inputs(sentences, folder)
        first = run(parser, WAYS[plain], folder, args.search)
        write_inputs(sentences * args.copies, folder)
        runs = [{name: run(parser, way, folder, args.search) for name, way in WAYS.items()} for _ in range(args.runs)]
    rows, count = [], len(sentences) * args.copies
    for name in WAYS:
        host = median(costs[name].whole - costs[name].search for costs in runs) / count
        speed = count / median(costs[name].whole for costs in runs)
        ratios = [costs[plain].whole / costs[name].whole for costs in runs]
        against = f"{median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"
        rows.append([name, f"{host * 1e6:.1f}", f"{speed:,.0f}", against])
    print(markdown(["Way", "The host's share, µs a sentence", "Sentences/s", "Against brackets"], rows))
    print(f"\nA sentence has {sum(map(len, sentences)) / len(sentences):.1f} tokens.", end=" ")
    print(f"In the first run, the host's share was {(first.whole - first.search) / len(sentences) * 1e6:.1f} µs.")


if __name__ == "__main__":
    main()
