"""Compiled twins of the costliest functions of a search step, for the CPU. They agree with torch to rounding.

Importing any of them imports Numba, so that waits for the first parse.
"""

import os


def wanted() -> bool:
    """Setting the environment variable MXTORCH_KERNELS to 0 makes the CPU run just what a GPU would."""
    return os.environ.get("MXTORCH_KERNELS") != "0"
