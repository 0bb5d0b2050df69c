"""Train a model on a treebank."""

import argparse
from pathlib import Path

from mxtorch.cli.options import add_compute_options, add_treebank_options, treebank_options, use_threads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="NAME_OR_FILE", help="a bundled config or a TOML file (default: rich, unless with --init)"
    )
    parser.add_argument(
        "--init", metavar="NAME_OR_DIR", help="start from this context model, and keep all its config but how to train"
    )
    parser.add_argument(
        "--train", nargs="+", action="extend", required=True, metavar="PATH", help="treebanks, tables or datasets"
    )
    parser.add_argument(
        "--dev",
        nargs="+",
        action="extend",
        metavar="PATH",
        help="trees to score, to stop early on, and to calibrate on",
    )
    parser.add_argument(
        "--silver",
        nargs="+",
        action="extend",
        metavar="PATH",
        help="trees made by a parser, to learn from too",
    )
    parser.add_argument("--column", metavar="NAME", help="a table's column of trees (default: the one that has any)")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the model folder to write")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a value of the config")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR.checkpoint")
    add_treebank_options(parser)
    add_compute_options(parser)


def run(args: argparse.Namespace) -> int:
    from mxtorch.api import run_training
    from mxtorch.integrations.treebanks import read_sources
    from mxtorch.runtime.config import parse_override
    from mxtorch.treebanks.tables import DEV, TRAIN

    use_threads(args)
    trees = read_sources(args.train, TRAIN, args.column, functions=True, **treebank_options(args))
    dev = read_sources(args.dev, DEV, args.column, functions=True, **treebank_options(args)) if args.dev else None
    silver = read_sources(args.silver, TRAIN, args.column, **treebank_options(args)) if args.silver else None
    config = "rich" if args.config is None and args.init is None else args.config
    overrides = dict(map(parse_override, args.set))
    run_training(config, trees, dev, overrides, args.device, args.out, args.resume, silver=silver, init=args.init)
    return 0
