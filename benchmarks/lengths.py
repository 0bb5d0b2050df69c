"""Time per word against sentence length, for inputs of equal word count: the paper's Figure 8.

    python benchmarks/lengths.py CRAFT/dev MODEL[:SEARCH]... [--slow MODEL[:SEARCH]...] --plot lengths.svg

Few real sentences have 400 words. So every length is cut from the same running text, with the full stops inside a
piece turned into semicolons: the words are the same at every length, and only the length differs.
The systems after --slow get a tenth of the text, and no sentence of over 100 words.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import torch
from measuring import markdown
from plots import plot_lengths

import mxtorch

LENGTHS = (12, 25, 50, 100, 200, 400)
SLOW_LENGTHS = LENGTHS[:4]


def pieces(words: Sequence[str], length: int) -> list[list[str]]:
    return [[*words[start : start + length - 1], "."] for start in range(0, len(words) - length + 1, length)]


def microseconds(parser: mxtorch.Parser, sentences: Sequence[Sequence[str]], search: str) -> float:
    started = time.process_time()
    words = sum(len(parse.tags) for parse in parser.parse_many(sentences, search=search))
    return (time.process_time() - started) / words * 1e6


def curve(system: str, words: Sequence[str], lengths: Sequence[int], repeats: int) -> tuple[str, list[float]]:
    """Its name, and its least time a word at each length."""
    model, search = [*system.split(":"), "default"][:2]
    parser = mxtorch.load(model, device="cpu")
    parser.parse(words[:25])
    rounds = [[microseconds(parser, pieces(words, n), search) for n in lengths] for _ in range(repeats)]
    return f"{Path(model).name} {search}", list(map(min, zip(*rounds, strict=True)))


def row(name: str, times: Sequence[float]) -> list[str]:
    cells = [f"{each:.1f}" for each in times] + [""] * (len(LENGTHS) - len(times))
    return [name, *cells, f"{times[-1] / times[1]:.2f}"]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("dev", type=Path)
    arguments.add_argument("systems", nargs="+", metavar="MODEL:SEARCH")
    arguments.add_argument("--slow", nargs="+", default=[], metavar="MODEL:SEARCH")
    arguments.add_argument("--repeats", type=int, default=3)
    arguments.add_argument("--plot", type=Path, default=Path("lengths.svg"))
    args = arguments.parse_args()
    torch.set_num_threads(1)
    words = [";" if word == "." else word for tree in mxtorch.read_trees(args.dev) for word in tree.tokens]
    tenth = [word for start in range(0, len(words), 1000) for word in words[start : start + 100]]
    curves = dict(curve(system, words, LENGTHS, args.repeats) for system in args.systems)
    curves.update(curve(system, tenth, SLOW_LENGTHS, args.repeats) for system in args.slow)
    print(markdown(["µs a word", *map(str, LENGTHS), "Longest ÷ 25"], [row(*each) for each in curves.items()]))
    plot_lengths(LENGTHS, curves, args.plot)


if __name__ == "__main__":
    main()
