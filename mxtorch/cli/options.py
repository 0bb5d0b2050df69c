"""Options that several commands share."""

import argparse
from typing import Any

from mxtorch.treebanks.dialects import DIALECTS


def add_treebank_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `treebank_options` reads."""
    parser.add_argument(
        "--dialect", choices=sorted(DIALECTS), help="the treebank's conventions (default: told from each file)"
    )
    parser.add_argument(
        "--skip-malformed", action="store_true", help="name, count and leave out malformed trees instead of stopping"
    )
    parser.add_argument("--encoding", metavar="NAME", help="such as cp1251 or euc_jp (default: told from each file)")


def treebank_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `read_trees`."""
    return {"dialect": args.dialect, "skip_malformed": args.skip_malformed, "encoding": args.encoding}


def positive(text: str) -> int:
    """An argparse type for a whole number of 1 or more."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def add_compute_options(parser: argparse.ArgumentParser, several_devices: bool = False) -> None:
    """Add `--device` and `--threads`."""
    more = "or several that share the input, as cuda:0,cuda:1" if several_devices else "..."
    parser.add_argument("--device", help=f"cpu, cuda, cuda:1, {more} (default: the best available)")
    parser.add_argument("--threads", type=positive, metavar="N", help="CPU cores to use (default: all)")


def use_threads(args: argparse.Namespace) -> None:
    """Apply `--threads` to torch. This imports it."""
    import torch

    from mxtorch.pipeline.workers import usable_cores

    torch.set_num_threads(args.threads or min(torch.get_num_threads(), usable_cores()))  # torch ignores a CPU quota
