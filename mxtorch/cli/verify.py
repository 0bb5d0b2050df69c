"""Train a small model on this device, and hold its GIS and its search to the plain-Python reference.

The exit status is 1 if they differ by more than float32 rounding explains.
"""

import argparse
from pathlib import Path

from mxtorch.cli.options import add_compute_options, add_treebank_options, positive, treebank_options, use_threads
from mxtorch.errors import MxtorchError
from mxtorch.treebanks.reader import read_trees

_EXAMPLES = Path(__file__).parents[1] / "examples" / "train.ptb"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="*", metavar="PATH", help="treebank files or folders (default: the examples)")
    parser.add_argument(
        "--config", default="paper", metavar="NAME_OR_FILE", help="a bundled config or a TOML file (default: paper)"
    )
    parser.add_argument(
        "--sentences", type=positive, default=300, metavar="N", help="how many trees to sample (default: 300)"
    )
    add_treebank_options(parser)
    add_compute_options(parser)


def run(args: argparse.Namespace) -> int:
    from mxtorch.diagnostics.verify import verify
    from mxtorch.parsers.ratnaparkhi.train import check_config
    from mxtorch.runtime.collector import paused_collector
    from mxtorch.runtime.config import read_config
    from mxtorch.runtime.devices import choose_device

    use_threads(args)
    config, device = read_config(args.config), choose_device(args.device)
    if config.get("system", "ratnaparkhi") != "ratnaparkhi":
        raise MxtorchError(f"config {args.config}: only the system 'ratnaparkhi' has a reference; try --config paper")
    settings = check_config(config, f"config {args.config}")
    with paused_collector():
        trees = list(read_trees(*args.paths or [_EXAMPLES], **treebank_options(args)))
    if not trees:
        raise MxtorchError("there are no trees to verify on; name a treebank, or none for the examples")
    passed = True
    for check in verify(settings, trees, args.sentences, device):
        print(f"{'ok' if check.passed else 'FAIL':4}  {check.name:18}  {check.report}", flush=True)
        passed &= check.passed
    print(f"On {device}, the tensor path {'agrees with' if passed else 'DIFFERS from'} the reference.")
    return 0 if passed else 1
