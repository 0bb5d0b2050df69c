"""Options that several verbs share."""

import argparse

from mxtorch.trees.dialects import DIALECTS


def add_treebank_options(parser: argparse.ArgumentParser) -> None:
    """Add `--dialect` and `--skip-malformed`, the keyword arguments of `read_trees`."""
    parser.add_argument(
        "--dialect", choices=sorted(DIALECTS), help="the treebank's conventions (default: told from each file)"
    )
    parser.add_argument(
        "--skip-malformed", action="store_true", help="name, count and leave out malformed trees instead of stopping"
    )
