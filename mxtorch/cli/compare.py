"""Compare models, and files of trees from any parser, on one treebank: scores, speed and tests of significance."""

import argparse
from pathlib import Path

from mxtorch.cli.options import add_treebank_options, positive

MAX_RESAMPLES = 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("gold", metavar="GOLD", help="a file or folder of trees, or - for standard input")
    add(
        "systems",
        nargs="+",
        metavar="SYSTEM",
        help="[NAME=]MODEL[,search=PRESET][,beam=K] to run and time, or [NAME=]TREES[,speed=SENTENCES_A_SECOND]"
        "[,size=MB] from any parser; each is tested against the first",
    )
    add("--search", default="default", metavar="PRESET", help="for the models that name none")
    add("--format", choices=["text", "json", "markdown", "latex"], default="text", help="default: text")
    add("--json", dest="format", action="store_const", const="json", help="the same as --format json")
    add("--report", type=Path, metavar="FILE", help="also write one HTML page, with a plot and drawings")
    add("--resamples", type=_resamples, default=10_000, metavar="N", help="of the bootstrap (default: 10000)")
    add("--seed", type=_seed, default=0, metavar="N", help="of the bootstrap (default: 0)")
    add_treebank_options(parser)
    add("--device", help="cpu, cuda, cuda:1, ... (default: the best available)")
    add("--threads", type=positive, default=1, metavar="N", help="with more than the default of 1, time by the clock")


def _resamples(text: str) -> int:
    if not text.isdecimal() or not 100 <= int(text) <= MAX_RESAMPLES:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 100 to {MAX_RESAMPLES}")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def run(args: argparse.Namespace) -> int:
    from mxtorch.cli.comparing import compare_systems

    compare_systems(args)
    return 0
