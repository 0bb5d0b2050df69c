"""The same as `mxtorch parse`."""

import sys

from mxtorch.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["parse", *sys.argv[1:]]))
