"""The F1, speed and memory of a model over a frozen transformer, in each precision, on one core.

    python benchmarks/precision.py TREES [--model english-large] [--precisions int8 float32]

Speed leaves out the time to parse one sentence in a new process, which is that to load the model.
"""

import argparse
import os
import tempfile
from pathlib import Path

from measuring import MXTORCH, markdown, measure

import mxtorch


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("trees", type=Path)
    arguments.add_argument("--model", default="english-large")
    arguments.add_argument("--precisions", nargs="+", default=["int8", "float32"])
    args = arguments.parse_args()
    gold, rows = list(mxtorch.read_trees(args.trees, skip_malformed=True)), []
    words = sum(len(tree.tokens) for tree in gold)
    command = [*MXTORCH, "parse", "--model", args.model, "--input", "tokens", "--device", "cpu", "--threads", "1"]
    with tempfile.TemporaryDirectory() as scratch:
        one, tokens, parses = (Path(scratch, name) for name in ("one.txt", "tokens.txt", "parses.ptb"))
        one.write_text("It works .\n")
        measure([*MXTORCH, "treebank", args.trees, "--skip-malformed", "--to", "tokens"], target=tokens)
        for precision in args.precisions:
            os.environ["MXTORCH_PRECISION"] = precision
            measure(command, one)  # downloads and compiles whatever is needed
            start, whole = measure(command, one), measure(command, tokens, parses)
            f1 = mxtorch.evaluate(gold, mxtorch.read_trees(parses, dialect="ptb")).f1
            speed = words / (whole.cpu - start.cpu)
            rows.append([precision, f"{f1:.2f}", f"{speed:,.0f}", f"{start.cpu:.1f}", f"{whole.megabytes:,.0f}"])
    print(markdown(["Precision", "F1", "Words a CPU-second", "Start-up, CPU s", "Peak memory, MB"], rows))


if __name__ == "__main__":
    main()
