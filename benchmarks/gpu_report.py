"""Check and time a device on the bundled data, and write one Markdown page. `make gpu-report` runs this.

python benchmarks/gpu_report.py --device cuda --out runs/gpu-report.md

Each part runs in a process of its own, so one that crashes spoils no other. The exit status is 1 if any failed.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from importlib.metadata import version
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

import torch
from measuring import markdown

import mxtorch
from mxtorch.parsers.ratnaparkhi.fused import search as fused
from mxtorch.runtime.devices import choose_device, has_float64

T = TypeVar("T")

ROOT = Path(__file__).parents[1]
EXAMPLES = Path(mxtorch.__file__).with_name("examples")
MODELS = ("english-sparse", "english")
CONFIGS = {"paper": {}, "rich": {}, "context": {"context.training.epochs": 1}}
MIN_AGREEMENT = 0.9  # 16-bit encoders round in different ways, which turns a near-tie now and then


def timed(device: torch.device, job: Callable[..., T], /, *arguments: Any, **options: Any) -> tuple[T, float]:
    """By the clock, until the device has finished."""
    started = time.perf_counter()
    result = job(*arguments, **options)
    if device.type != "cpu":
        torch.accelerator.synchronize(device)
    return result, time.perf_counter() - started


def brackets(parser: mxtorch.Parser, sentences: Sequence[list[str]], search: str) -> list[str]:
    return list(map(str, parser.parse_many(sentences, search=search)))


def parsing(device: torch.device, copies: int) -> Iterator[list[str]]:
    yield ["Model, search, code", "Same trees as the CPU", "Sentences/s", "One sentence, ms", "Peak on the GPU, GB"]
    distinct = [tree.tokens for tree in mxtorch.read_trees(EXAMPLES / "train.ptb", EXAMPLES / "dev.ptb")]
    sentences, faults = distinct * copies, []
    has_kernels = device.type == "cpu" or fused.has_kernels(device)
    for name in MODELS:
        on_cpu, parser = mxtorch.load(name, device="cpu"), mxtorch.load(name, device=device)
        for search, compiled in product(("fast", "default"), (True, False) if has_kernels else (False,)):
            parser._system.compiled = compiled
            expected, found = (brackets(each, distinct, search) for each in (on_cpu, parser))  # it also warms up
            same = sum(map(str.__eq__, expected, found))
            if device.type == "cuda":
                torch.cuda.reset_peak_memory_stats(device)
            seconds = timed(device, brackets, parser, sentences, search)[1]
            peak = f"{torch.cuda.max_memory_allocated(device) / 1e9:.1f}" if device.type == "cuda" else ""
            latency = median(timed(device, brackets, parser, [each], search)[1] for each in distinct[:5])
            title = f"`{name}`, `{search}`, {'kernels' if compiled and not fused.guard.failure else 'torch alone'}"
            yield [
                title,
                f"{same} of {len(distinct)}",
                f"{len(sentences) / seconds:,.0f}",
                f"{latency * 1e3:.1f}",
                peak,
            ]
            if same < MIN_AGREEMENT * len(distinct):
                faults.append(f"{title}: too many trees differ from the CPU's")
    if faults := [*faults, *filter(None, [fused.guard.failure])]:
        sys.exit("\n".join(faults))


def training(device: torch.device, copies: int) -> Iterator[list[str]]:
    yield ["Config", "Trees", "Seconds", "F1 on the 15 dev trees"]
    trees = list(mxtorch.read_trees(EXAMPLES / "train.ptb")) * max(copies // 10, 1)
    dev = list(mxtorch.read_trees(EXAMPLES / "dev.ptb"))
    for config, overrides in CONFIGS.items():
        if config == "paper" and not has_float64(device):
            continue
        parser, seconds = timed(device, mxtorch.train, config, trees, overrides=overrides, device=device)
        scores = mxtorch.evaluate(dev, [parse.tree for parse in parser.parse_many(tree.tokens for tree in dev)])
        yield [f"`{config}`", f"{len(trees):,}", f"{seconds:.1f}", f"{scores.f1:.1f}"]


TABLES = {table.__name__: table for table in (parsing, training)}


class Part(NamedTuple):
    title: str
    note: str
    arguments: list[str]  # for Python
    is_table: bool = False


def parts(device: torch.device, copies: int) -> list[Part]:
    own = ["benchmarks/gpu_report.py", "--device", str(device), "--copies", str(copies), "--table"]
    return [
        Part(
            "Verify",
            "Training and the search on this device, against the plain-Python reference.",
            ["-m", "mxtorch", "verify", "--device", str(device)],
        ),
        Part(
            "CUDA tests",
            "They use the first CUDA GPU, and are skipped without one.",
            ["-m", "pytest", "-q", "-m", "cuda", "--tb=short", "tests/devices"],
        ),
        Part(
            "Parsing",
            f"Tokens to brackets in one process, by the clock. Copies of the example treebank: {copies}. Repeated "
            "sentences favour caches, and torch alone scores equal states once, so real text will be slower.",
            [*own, "parsing"],
            is_table=True,
        ),
        Part(
            "Training",
            "On copies of the example treebank, by the clock. `context` trains its network for one epoch.",
            [*own, "training"],
            is_table=True,
        ),
    ]


def section(part: Part) -> tuple[bool, str]:
    """Whether the part passed, and its Markdown."""
    done = subprocess.run(
        [sys.executable, *part.arguments],
        cwd=ROOT,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    passed = done.returncode == 0
    blocks = [f"## {part.title}{'' if passed else f': FAILED with status {done.returncode}'}", part.note]
    blocks += [f"`python {' '.join(part.arguments)}`", done.stdout.strip() if part.is_table else indented(done.stdout)]
    return passed, "\n\n".join(filter(None, [*blocks, indented(done.stderr)]))


def indented(output: str) -> str:
    """Its end, as an indented block, which nothing in it can close."""
    return "\n".join(f"    {line}".rstrip() for line in output.strip().splitlines()[-60:])


def heading(device: torch.device) -> str:
    hardware = f"{platform.system()} {platform.machine()} with {os.cpu_count()} cores"
    if device.type == "cuda":
        gpu = torch.cuda.get_device_properties(device)
        hardware += f" and {gpu.name} ({gpu.total_memory / 1e9:.0f} GB, compute capability {gpu.major}.{gpu.minor})"
    triton = f"Triton {version('triton')}" if find_spec("triton") else "no Triton"
    software = f"mxtorch {mxtorch.__version__}, torch {torch.__version__}, {triton}, Python {platform.python_version()}"
    caveat = " **The device is the CPU, so this page says nothing about any GPU.**" if device.type == "cpu" else ""
    return f"# mxtorch on `{device}`\n\n{date.today()}. {hardware}; {software}.{caveat}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--out", type=Path, default=Path("runs/gpu-report.md"), metavar="FILE")
    parser.add_argument("--copies", type=int, metavar="N", help="of the examples to parse (default: 500; on a CPU, 2)")
    parser.add_argument("--table", choices=TABLES, help="print this table alone")
    args = parser.parse_args()
    try:
        device = choose_device(args.device)
    except mxtorch.MxtorchError as error:
        parser.exit(2, f"{error}, as in: make gpu-report DEVICE=cpu\n")
    copies = max(args.copies or (2 if device.type == "cpu" else 500), 1)
    if args.table:
        rows = TABLES[args.table](device, copies)
        print(markdown(next(rows), []), flush=True)
        for row in rows:  # each at once, in case the next one crashes
            print(f"| {' | '.join(row)} |", flush=True)
        return 0
    args.out.parent.mkdir(parents=True, exist_ok=True)
    page, failed = [heading(device)], []
    for part in parts(device, copies):
        print(f"{part.title} ...", file=sys.stderr, flush=True)
        passed, text = section(part)
        page.append(text)
        failed += [] if passed else [part.title]
        args.out.write_text("\n\n".join(page) + "\n", encoding="utf-8")
    print(f"Wrote {args.out}. " + (f"Failed: {', '.join(failed)}." if failed else "Nothing failed."), file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
