"""The one kernel that writes results. A column of trees, tags or phrases is slices of some bytes, laid end to end."""

from typing import Annotated, Any

import numpy as np

from mxtorch.runtime.native import Int64s, Library, Struct

Bytes = Annotated[Any, np.uint8]

LIBRARY = Library(__name__, "the writer of results")


class Slices(Struct):
    count: int
    source: Bytes
    starts: Int64s  # [count] in the source
    offsets: Int64s  # [count + 1] in the target
    target: Bytes


def copy_slices(slices: Slices) -> int:
    source, starts, offsets, target = slices.source, slices.starts, slices.offsets, slices.target
    for number in range(slices.count):
        first, last = offsets[number], offsets[number + 1]
        shift = starts[number] - first
        for place in range(first, last):
            target[place] = source[place + shift]
    return 0


EXPORTS = [copy_slices]
