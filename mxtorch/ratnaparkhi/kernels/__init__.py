"""Compiled twins of the two costliest functions of a search step, for the CPU. They agree with torch to rounding.

Importing `scoring` or `selection` imports Numba, so that waits for the first parse.
"""

import os


def wanted() -> bool:
    """Setting the environment variable MXTORCH_KERNELS to 0 makes the CPU run just what a GPU would."""
    return os.environ.get("MXTORCH_KERNELS") != "0"
