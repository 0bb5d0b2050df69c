"""`python -m mxtorch.reranker MODEL` prints a reranker's heaviest features."""

import sys

from mxtorch.parsers.reranker.__main__ import main

if __name__ == "__main__":
    sys.exit(main())
