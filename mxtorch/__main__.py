"""`python -m mxtorch` is the `mxtorch` command."""

import sys

from mxtorch.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
