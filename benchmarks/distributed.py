"""Training by one process against two, and the peak memory on a treebank ten times as large.

python benchmarks/distributed.py --train treebanks/craft/train --dev treebanks/craft/dev --work runs/distributed
"""

import argparse
import json
import random
import re
import sys
from collections import defaultdict
from pathlib import Path

from measuring import MXTORCH, Cost, markdown, measure

TORCHRUN = (sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1")
LEAF = re.compile(r"\(([^ ()]+) ([^()]+)\)")
COPIES, MEMORY = 10, 0.5


def train(config: str, trees: Path, out: Path, processes: int, *settings: str) -> Cost:
    """From the start of the command to its end, with one core and one thread for each process."""
    launcher = MXTORCH if processes == 1 else (*TORCHRUN, f"--nproc-per-node={processes}", "-m", "mxtorch")
    options = ["--config", config, "--train", trees, "--out", out, "--device", "cpu", "--threads", 1]
    return measure([*launcher, "train", *options, *(f"--set={each}" for each in settings)], cores=processes)


def f1(model: Path, dev: Path, work: Path) -> float:
    tokens, parses, scores = work / "dev.txt", work / "dev.ptb", work / "scores.json"
    measure([*MXTORCH, "treebank", dev, "--to", "tokens"], target=tokens)
    measure([*MXTORCH, "parse", tokens, "--model", model, "--input", "tokens", "--threads", 1], target=parses)
    measure([*MXTORCH, "eval", dev, parses, "--json"], target=scores)
    return json.loads(scores.read_bytes())["f1"]


def compare(config: str, trees: Path, dev: Path, work: Path) -> str:
    models = {processes: work / f"{config}-{processes}" for processes in (1, 2)}
    costs = {processes: train(config, trees, model, processes) for processes, model in models.items()}
    rows = [
        [
            f"`{config}`, {processes}",
            f"{cost.wall:.0f}",
            f"{cost.wall / costs[1].wall:.2f}",
            f"{cost.cpu:.0f}",
            f"{cost.megabytes:,.0f}",
            f"{f1(models[processes], dev, work):.2f}",
        ]
        for processes, cost in costs.items()
    ]
    same = len({(model / "model.json").read_bytes() for model in models.values()}) == 1  # it holds the checksums
    header = ["Config, processes", "Seconds", "Ratio", "CPU seconds", "Peak of a process, MB", "Dev F1"]
    return f"{markdown(header, rows)}\n\nThe two models are {'' if same else 'not '}the same bytes."


def enlarge(trees: Path, target: Path) -> None:
    """Copies of the trees, with the words of each tag shuffled anew in each: exact copies would merge in GIS."""
    lines = target.with_suffix(".lines")
    measure([*MXTORCH, "treebank", trees, "--to", "ptb"], target=lines)
    text, words, generator = lines.read_text(encoding="utf-8"), defaultdict(list), random.Random(0)
    for tag, word in LEAF.findall(text):
        words[tag].append(word)
    with target.open("w", encoding="utf-8") as file:
        for _ in range(COPIES):
            left = {tag: generator.sample(each, len(each)) for tag, each in words.items()}
            file.write(LEAF.sub(lambda leaf, left=left: f"({leaf[1]} {left[leaf[1]].pop()})", text))


def large(trees: Path, work: Path) -> str:
    enlarge(trees, work / "large.ptb")
    cost = train("paper", work / "large.ptb", work / "large", 1, "training.iterations=1", f"training.memory={MEMORY}")
    data = json.loads((work / "large" / "model.json").read_bytes())["data"]
    row = [f"{data['trees']:,}", f"{data['words']:,}", f"{MEMORY}", f"{cost.megabytes:,.0f}", f"{cost.cpu:.0f}"]
    return markdown(["Trees", "Words", "`training.memory`", "Peak, MB", "CPU seconds"], [row])


def main() -> None:
    parts = ["paper", "rich", "large"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--train", type=Path, required=True, help="a treebank file or folder")
    parser.add_argument("--dev", type=Path, required=True, help="trees to score the models on")
    parser.add_argument("--work", type=Path, required=True, help="a folder for the models and the large treebank")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="the parts to run (default: all)")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    for part in args.only:
        table = large(args.train, args.work) if part == "large" else compare(part, args.train, args.dev, args.work)
        print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
