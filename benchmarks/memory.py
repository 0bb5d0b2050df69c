"""Peak memory of `mxtorch parse` at two sizes of input, to show that it stays flat. Needs Linux or macOS.

    mxtorch treebank treebanks/craft/dev --to tokens > dev.txt
    python benchmarks/memory.py dev.txt

The sentences are repeated up to each size. Any other arguments, such as `--model`, go to `mxtorch parse`.
"""

import argparse
import csv
import tempfile
from itertools import cycle, islice
from pathlib import Path

from measuring import MXTORCH, measure

CASES = {
    "tokens to brackets": ("in.txt", "out.ptb", ["--input", "tokens"]),
    "running text to JSON Lines": ("in.txt", "out.jsonl", []),
    "CSV to Parquet": ("in.csv", "out.parquet", ["--column", "text"]),
}


def write_inputs(sentences: list[str], count: int, folder: Path) -> None:
    with (folder / "in.txt").open("w", encoding="utf-8") as file:
        file.writelines(f"{sentence}\n" for sentence in islice(cycle(sentences), count))
    with (folder / "in.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(["id", "text"])
        table.writerows(enumerate(islice(cycle(sentences), count)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sentences", type=Path, help="a file with one sentence a line, split at spaces")
    parser.add_argument("--sizes", type=int, nargs="+", default=[20_000, 200_000], metavar="N")
    args, others = parser.parse_known_args()
    sentences = args.sentences.read_text(encoding="utf-8").splitlines()
    print("| Job | Sentences | Peak, MB |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for size in args.sizes:
            write_inputs(sentences, size, folder)
            for job, (source, result, options) in CASES.items():
                paths = [str(folder / source), "-o", str(folder / result)]
                cost = measure([*MXTORCH, "parse", *paths, "--threads", 1, *options, *others])
                print(f"| {job} | {size:,} | {cost.megabytes:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
