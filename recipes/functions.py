"""Train the function tagger that the bundled English models share. benchmarks/functions.py scores it.

It follows MASC's use of the tags, and learns from CRAFT and GUM too. Those use them differently: CRAFT seldom has CLR,
and GUM's trees, which a parser made, have no CLR, IMP or TPC.
"""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from corpora import DIALECTS, locate
from harmonise import harmonise

from mxtorch import MxtorchError, read_trees
from mxtorch.cli.options import add_compute_options, use_threads
from mxtorch.parsers.functions.attach import SHARED
from mxtorch.parsers.functions.config import function_settings
from mxtorch.parsers.functions.train import train_tagger
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import parse_override, read_config
from mxtorch.runtime.devices import choose_device
from mxtorch.runtime.storage import write_folder
from mxtorch.trees.tree import Tree

CORPORA = ("masc", "craft", "gum")

SETTINGS = {
    "heads": "english",
    "features": {"cutoff": 4, "prune": 0.15, "combinations": 30, "share": 0.02},
    "training": {"iterations": 2, "lr": 0.2},
}
"""Over the defaults, these keep the tagger under 3 MB."""


def main(arguments: Sequence[str] | None = None) -> int:
    args = _argument_parser().parse_args(arguments)
    try:
        use_threads(args)
        table = SETTINGS | {"credits": read_config("english")["credits"]}
        settings = function_settings(read_config(table, dict(map(parse_override, args.set))))
        folders = locate(args.treebanks)
        with paused_collector():
            trees, *auxiliary = (_read(corpus, folders[corpus] / "train") for corpus in CORPORA)
            tagger = train_tagger(settings, trees, choose_device(args.device), auxiliary)
        write_folder(args.out, tagger.store())
    except (MxtorchError, OSError) as error:
        print(f"functions.py: {error}", file=sys.stderr)
        return 2
    return 0


def _read(corpus: str, folder: Path) -> list[Tree]:
    trees = read_trees(folder, dialect=DIALECTS[corpus], skip_malformed=True, functions=True)
    return list(filter(None, map(harmonise, trees)))


def _argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--treebanks", type=Path, metavar="DIR", help="as for english.py (default: download them)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace one of its settings")
    parser.add_argument("--out", type=Path, default=SHARED, metavar="DIR", help="(default: the bundled one's folder)")
    add_compute_options(parser)
    return parser


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sys.exit(main())
