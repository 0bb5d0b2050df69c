"""The base NP model of section 2.5: a tag for each gap between two words says where the base NPs start and end."""

from collections.abc import Iterable
from itertools import pairwise

from mxtorch.parsers.collins.reduction import BaseNP
from mxtorch.runtime.jit import compilable

NULL, START, END, BETWEEN, CONTINUE = range(5)
LETTERS = "NSEBC"


@compilable
def boundary(ends: bool, starts: bool) -> int:
    """The tag of a gap that is not inside a base NP, from whether one `ends` at it and whether one `starts`."""
    if ends:
        return BETWEEN if starts else END
    return START if starts else NULL


def gap_tags(base_nps: Iterable[BaseNP], words: int) -> list[int]:
    """
    >>> "".join(LETTERS[gap] for gap in gap_tags([BaseNP(0, 2, 1, []), BaseNP(2, 3, 2, []), BaseNP(5, 6, 5, [])], 6))
    'CBENS'
    """
    owners: list[int | None] = [None] * words
    for start, end, *_ in base_nps:
        owners[start:end] = [start] * (end - start)
    return [
        CONTINUE if left == right and left is not None else boundary(left is not None, right is not None)
        for left, right in pairwise(owners)
    ]
