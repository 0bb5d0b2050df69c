"""`mxtorch parse` against the same work through `datasets` and through Ray. Needs Linux, `unshare`, `ip` and two cores.

    python benchmarks/pipelines.py treebanks/craft/dev treebanks/gum/dev

The treebanks' sentences are repeated in order, so a sentence and its copy are all the others apart. Each way is timed
by the clock, on those and on two sentences; the second time is its start-up.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import datasets
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import MXTORCH, markdown, measure

from mxtorch import read_trees

SHARDS = 20
ISOLATED = ("unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh")
THROUGH_DATASETS = """
import sys, datasets, mxtorch
from mxtorch.integrations.datasets import parse_dataset
folder, model, search = sys.argv[1:]
parse_dataset(datasets.load_from_disk(folder), model=mxtorch.load(model, device="cpu"), input="tokens", search=search)
"""


class Run(NamedTuple):
    seconds: float
    trees: list[str]


def write_inputs(sentences: Sequence[str], count: int, folder: Path) -> None:
    table = pa.table({"text": list(islice(cycle(sentences), count))})
    datasets.Dataset(table).save_to_disk(folder / "dataset")
    (folder / "shards").mkdir()
    rows = -(-count // SHARDS)
    for number, start in enumerate(range(0, count, rows)):
        pq.write_table(table.slice(start, rows), folder / f"shards/{number:03}.parquet")


def _command(args: argparse.Namespace) -> list[str]:
    model = ["--model", args.model, "--search", args.search, "--device", "cpu"]
    return [*MXTORCH, "parse", "--column", "text", "--input", "tokens", *model]


def _trees(path: Path) -> list[str]:
    return pq.read_table(path, columns=["tree"])["tree"].to_pylist()


def plain(folder: Path, args: argparse.Namespace, cores: int) -> Run:
    shards, output = sorted((folder / "shards").iterdir()), folder / "plain.parquet"
    return Run(measure([*_command(args), *shards, "--threads", cores, "-o", output], cores=cores).wall, _trees(output))


def through_datasets(folder: Path, args: argparse.Namespace, cores: int) -> Run:
    cost = measure([sys.executable, "-c", THROUGH_DATASETS, folder / "dataset", args.model, args.search], cores=cores)
    (cached,) = (folder / "dataset").glob("cache-*.arrow")
    return Run(cost.wall, datasets.Dataset.from_file(str(cached))["tree"][:])


def through_ray(folder: Path, args: argparse.Namespace, cores: int) -> Run:
    home = ["env", f"HOME={folder}", f"RAY_TMPDIR={folder}"]  # for Ray's token and logs
    command = [*ISOLATED, *home, *_command(args), folder / "shards", "--actors", cores, "-o", folder / "parsed"]
    return Run(measure(command, cores=cores).wall, _trees(folder / "parsed"))


WAYS: dict[str, tuple[Callable[[Path, argparse.Namespace, int], Run], int]] = {
    "`mxtorch parse`, one process": (plain, 1),
    "`mxtorch parse`, two processes": (plain, 2),
    "`datasets`, one process": (through_datasets, 1),
    "Ray, two actors": (through_ray, 2),
}


def compare(small: Path, large: Path, args: argparse.Namespace) -> None:
    plain(small, args, 1)  # compiles the kernels, if no earlier run has
    rows, rates, expected = [], [], None
    for name, (way, cores) in WAYS.items():
        start, run = way(small, args, cores).seconds, way(large, args, cores)
        expected = expected or run.trees
        if len(run.trees) != args.sentences or run.trees != expected:
            sys.exit(f"{name}: the trees are not those of a plain parse")
        rates.append(args.sentences / (run.seconds - start))
        rows.append([name, f"{start:.1f}", f"{run.seconds:.1f}", f"{rates[-1]:,.0f}", f"{rates[-1] / rates[0]:.2f}"])
    print(markdown(["Way", "Start-up, s", "In all, s", "Sentences/s after start-up", "Against one process"], rows))
    print(f"\nAll {args.sentences:,} trees are the same in each.")
    print(f"A billion sentences on Ray would take about {1e9 / (rates[-1] / 2) / 3600:,.0f} core-hours (an estimate).")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("treebanks", nargs="+", metavar="PATH")
    parser.add_argument("--sentences", type=int, default=200_000, metavar="N")
    parser.add_argument("--model", default="english", metavar="NAME_OR_DIR")
    parser.add_argument("--search", default="default", metavar="PRESET")
    args = parser.parse_args()
    os.environ |= {"OMP_NUM_THREADS": "1", "HF_DATASETS_OFFLINE": "1"}
    datasets.disable_progress_bars()
    sentences = [" ".join(tree.tokens) for tree in read_trees(*args.treebanks)]
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        write_inputs(sentences, 2, Path(small))
        write_inputs(sentences, args.sentences, Path(large))
        compare(Path(small), Path(large), args)


if __name__ == "__main__":
    main()
