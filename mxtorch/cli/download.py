"""Fetch a treebank from its publisher, unless it is in the cache already, and print its licence and its folder."""

import argparse

from mxtorch.treebanks.download import fetch
from mxtorch.treebanks.download.sources import SOURCES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=sorted(SOURCES), help="the treebank")
    parser.add_argument(
        "--cache", metavar="DIR", help="where treebanks are kept (default: $MXTORCH_CACHE, or the user's cache folder)"
    )


def run(args: argparse.Namespace) -> int:
    folder = fetch(args.name, args.cache)
    print(SOURCES[args.name].notice)
    print(folder)
    return 0
