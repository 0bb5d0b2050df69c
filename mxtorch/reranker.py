"""Print a reranker's heaviest features, each after its weight, like Figure 3 of Ratnaparkhi, Roukos and Ward (1994)."""

import argparse
import sys
from pathlib import Path

from mxtorch.errors import MxtorchError
from mxtorch.runtime.storage import read_folder
from mxtorch.trees.drawing.characters import visible


def read_features(folder: Path) -> list[str]:
    """The lines of model.json that list the heaviest features of the reranker in `folder`."""
    description = read_folder(folder).description
    if description.get("system") != "reranker" or not isinstance(description.get("features"), list):
        raise MxtorchError(f"{folder}: not a reranker; name the --out folder of mxtorch train --config reranker")
    return description["features"]


def main(arguments: list[str] | None = None) -> int:
    """Run `python -m mxtorch.reranker DIR`, and return its exit status."""
    parser = argparse.ArgumentParser(prog="python -m mxtorch.reranker", description=__doc__)
    parser.add_argument("model", type=Path, metavar="DIR", help="a model folder")
    try:
        features = read_features(parser.parse_args(arguments).model.expanduser())
    except (MxtorchError, OSError) as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        return 2
    # The words come from a treebank, and must neither steer the terminal nor fail in its encoding.
    text = "".join(f"{visible(str(feature))}\n" for feature in features)
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


if __name__ == "__main__":
    sys.exit(main())
