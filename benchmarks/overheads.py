"""What the costs around the search come to. Run benchmarks/speed.py first: this uses the files in its cache.

python benchmarks/overheads.py [text] [latency] [training]
"""

import argparse
import re
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import torch
from measuring import MXTORCH, Cost, measure

import mxtorch

REPEATS = 3


def _sentences(cache: Path) -> list[list[str]]:
    return [line.split(" ") for line in (cache / "dev.txt").read_text(encoding="utf-8").splitlines()]


def _parse(cache: Path, source: str, *options: object) -> Cost:
    command = [*MXTORCH, "parse", cache / source, "--model", cache / "rich", "--device", "cpu", "--threads", 1]
    return measure([*command, *options], target=cache / "output")


def text(cache: Path) -> None:
    """Running text to JSON Lines, against tokens to brackets, on dev three times over."""
    lines = [" ".join(tokens) for tokens in _sentences(cache)] * 3
    typed = [re.sub(r" (?=[-,.;:%)\]]|'s )|(?<=[-(\[]) ", "", line) for line in lines]
    (cache / "tokens.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (cache / "text.txt").write_text("".join(line + (" " if line[-1] == "." else "\n\n") for line in typed), "utf-8")
    start = min(_parse(cache, "word.txt").cpu for _ in range(2))
    for search in ("default", "fast"):
        ratios = [
            (_parse(cache, "text.txt", "--search", search, "--format", "jsonl").cpu - start)
            / (_parse(cache, "tokens.txt", "--search", search, "--input", "tokens").cpu - start)
            for _ in range(REPEATS)
        ]
        print(f"Text to JSON Lines, {search} search: {median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f}) times")


def latency(cache: Path) -> None:
    """One 25-word sentence at a time. OpenNLP is warm: its time is that of a second pass over the sentences."""
    sentences = [tokens for tokens in _sentences(cache) if len(tokens) == 25]
    seconds = []
    for copies in (2, 5):
        (cache / "25.txt").write_text("".join(" ".join(tokens) + "\n" for tokens in sentences) * copies, "utf-8")
        seconds.append(measure(["opennlp", "Parser", cache / "opennlp.bin"], cache / "25.txt").cpu)
    print(f"OpenNLP: {(seconds[1] - seconds[0]) / (3 * len(sentences)) * 1e3:.1f} ms a sentence")
    for name, search in (("rich", "default"), ("rich", "fast"), ("paper", "paper")):
        parser = mxtorch.load(cache / name, device="cpu")
        parser.parse("Hello")
        started = time.process_time()
        for tokens in sentences:
            str(parser.parse(tokens, search=search))
        print(f"{name} {search}: {(time.process_time() - started) / len(sentences) * 1e3:.1f} ms a sentence")


def training(cache: Path) -> None:
    """Training on the first tenth of the treebank. speed.py gives the whole."""
    trees = (cache / "train.ptb").read_bytes().splitlines(keepends=True)
    (cache / "tenth.ptb").write_bytes(b"".join(trees[: len(trees) // 10]))
    for config in ("paper", "rich"):
        options = ["--config", config, "--train", cache / "tenth.ptb", "--out", cache / "tenth", "--threads", 1]
        cost = measure([*MXTORCH, "train", *options, "--device", "cpu"])
        print(f"{config} on a tenth: {cost.cpu:.0f} s, {cost.megabytes:.0f} MB")


MEASURES: dict[str, Callable[[Path], None]] = {m.__name__: m for m in (text, latency, training)}

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("measures", nargs="*", default=list(MEASURES))
    arguments.add_argument("--cache", type=Path, default=Path("runs/benchmark"), metavar="DIR")
    chosen = arguments.parse_args()
    torch.set_num_threads(1)
    for measure_name in chosen.measures:
        MEASURES[measure_name](chosen.cache)
