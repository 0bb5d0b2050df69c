"""Unary chains: all the brackets over one span become one class, so a span needs one decision."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from mxtorch.trees.tree import Bracket

Chain = tuple[str, ...]
"""Labels, outermost first."""


def collapse(brackets: Iterable[Bracket]) -> dict[tuple[int, int], Chain]:
    """The chain over each span. Brackets come parents first.

    >>> collapse([("S", 0, 2), ("VP", 0, 2), ("NP", 1, 2)])
    {(0, 2): ('S', 'VP'), (1, 2): ('NP',)}
    """
    chains: dict[tuple[int, int], Chain] = {}
    for label, start, end in brackets:
        chains[start, end] = (*chains.get((start, end), ()), label)
    return chains


def membership(chains: Sequence[Chain]) -> Tensor:
    """[C, B]: which brackets each chain holds. A label's second copy in a chain is a bracket of its own, as in F1.

    >>> membership([("NP",), ("NP", "NP"), ("S", "NP")]).int().tolist()
    [[1, 0, 0], [1, 1, 0], [1, 0, 1]]
    """
    held = [{(label, chain[:place].count(label)) for place, label in enumerate(chain)} for chain in chains]
    kinds = sorted(set[tuple[str, int]]().union(*held))
    return torch.tensor([[float(kind in each) for kind in kinds] for each in held], device="cpu")
