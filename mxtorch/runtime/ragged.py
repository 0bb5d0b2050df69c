"""Sequences of different lengths, laid end to end in one flat tensor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Ragged(NamedTuple):
    """Where N items stand among S sequences.

    >>> ragged = Ragged.of(torch.tensor([2, 3]))
    >>> ragged.starts.tolist(), ragged.owner.tolist(), ragged.position.tolist()
    ([0, 2], [0, 0, 1, 1, 1], [0, 1, 0, 1, 2])
    """

    lengths: Tensor  # [S]
    starts: Tensor  # [S] the place of each sequence's first item
    owner: Tensor  # [N] the sequence of each item
    position: Tensor  # [N] its place in that sequence

    @classmethod
    def of(cls, lengths: Tensor) -> Ragged:
        lengths = lengths.long()
        starts, owner = lengths.cumsum(0) - lengths, torch.repeat_interleave(lengths)
        return cls(lengths, starts, owner, torch.arange(len(owner), device=owner.device) - starts[owner])

    @classmethod
    def split(cls, begins: Tensor) -> Ragged:
        """The sequences that begin wherever `begins` [N] is true, as it is for the first item."""
        return cls.of((begins.cumsum(0) - 1).bincount())

    @property
    def following(self) -> Tensor:
        """[N]: how many items come after each in its sequence."""
        return self.lengths[self.owner] - 1 - self.position

    def count_after(self, flags: Tensor) -> Tensor:
        """[..., N]: the sum of `flags` over the items after each in its sequence, modulo 2**32."""
        running = flags.cumsum(-1, dtype=torch.int32)
        return running[..., (self.starts + self.lengths - 1)[self.owner]] - running


def integers(values: Sequence[int], device: torch.device) -> Tensor:
    """Python's integers as an int32 tensor. NumPy reads a list several times faster than torch."""
    return torch.from_numpy(np.fromiter(values, np.int32, len(values))).to(device)
