"""Train an English model on MASC, GUM and CRAFT, calibrate its confidences, and print the score tables of its card."""

import argparse
import logging
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from corpora import COPIES, REPEATS, Document, halves, locate, read_documents, training_trees
from finetune import fine_tune
from scoring import score_tables

from mxtorch import MxtorchError, load
from mxtorch.api import open_system, run_training
from mxtorch.cli.options import add_compute_options, use_threads
from mxtorch.core.calibration import calibrate
from mxtorch.parsers.ratnaparkhi.context.config import SMALL
from mxtorch.runtime.config import parse_override, read_config
from mxtorch.runtime.devices import choose_device
from mxtorch.runtime.storage import read_folder, write_folder

_BUNDLED = Path(__file__).resolve().parents[1] / "mxtorch" / "models"


def main(arguments: Sequence[str] | None = None) -> int:
    args = _argument_parser().parse_args(arguments)
    args.out = args.out or _BUNDLED / Path(args.config).stem
    try:
        use_threads(args)
        folders = locate(args.treebanks)
        dev = read_documents(folders, "dev")
        if not (args.score_only or args.calibrate_only):
            _train(args, read_documents({name: folders[name] for name in args.corpora}, "train"))
        if not args.score_only:
            _calibrate(args.out, halves(dev)[0], args.device)
        if not args.calibrate_only:
            print(score_tables(load(args.out, device=args.device), dev))
    except (MxtorchError, OSError) as error:
        print(f"english.py: {error}", file=sys.stderr)
        return 2
    return 0


def _train(args: argparse.Namespace, documents: list[Document]) -> None:
    """No dev trees go in: the config fixes the number of passes."""
    overrides = dict(map(parse_override, args.set))
    config = read_config(args.config, overrides)
    # The treebanks' credits go with these trees, whatever the config.
    overrides["credits"] = list(dict.fromkeys([*read_config("english")["credits"], *config.get("credits", [])]))
    encoder = config["context"].get("encoder", SMALL) if config.get("context") else None
    trees = training_trees(documents, COPIES if encoder in (None, SMALL) else REPEATS)
    run_training(args.config, trees, None, overrides, args.device, args.out, args.resume)
    if encoder == SMALL:
        fine_tune(args.out, documents, choose_device(args.device))


def _calibrate(folder: Path, documents: Sequence[Document], device: str | None) -> None:
    """On the trees as published, which are what `mxtorch eval` is given. Only model.json changes."""
    trees = [tree for document in documents for tree in document.trees]
    calibration = calibrate(open_system(folder, device), trees, math.inf)
    if calibration is None:
        logging.warning("%s: left uncalibrated, since it gives no n-best lists or no phrases", folder)
    else:
        write_folder(folder, calibration.added_to(read_folder(folder)))


def _argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--treebanks",
        type=Path,
        metavar="DIR",
        help="holds craft, gum and masc, each with train and dev (default: download them)",
    )
    parser.add_argument("--config", default="english", metavar="NAME_OR_FILE", help="(default: english)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a value of the config")
    parser.add_argument("--corpora", nargs="+", choices=COPIES, default=COPIES, help="train on these (default: all)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the model folder (default: mxtorch/models/CONFIG)")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR.checkpoint")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--calibrate-only", action="store_true", help="calibrate the model at --out, and train nothing")
    only.add_argument("--score-only", action="store_true", help="score the model at --out, and change nothing")
    add_compute_options(parser)
    return parser


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sys.exit(main())
