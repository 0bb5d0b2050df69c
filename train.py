"""The same as `mxtorch train`."""

import sys

from mxtorch.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
