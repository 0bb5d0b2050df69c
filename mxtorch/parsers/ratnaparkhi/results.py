"""The parses of a batch as flat arrays, which both the torch engine and the kernels give."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mxtorch.core.parse import Analysis
from mxtorch.features.lexicon import Integers

T = TypeVar("T")


class FlatParses(NamedTuple):
    """Lists of lists as offsets into flat arrays, as Arrow holds them. Each array of offsets starts with 0.

    Sentence s has the parses from `parse_offsets[s]` to `parse_offsets[s + 1]`, best first. Likewise parse p has its
    tags, and its brackets: parents first and left to right, without the root.
    """

    symbols: Sequence[str]  # the names that `tags` and `labels` number
    parse_offsets: Integers  # [S + 1]
    log_probs: NDArray[np.float32]  # [P]
    tag_offsets: Integers  # [P + 1]
    tags: Integers
    bracket_offsets: Integers  # [P + 1]
    labels: Integers
    starts: Integers  # in tokens, from the start of the sentence
    ends: Integers

    def analyses(self) -> list[list[Analysis]]:
        """Each sentence's parses as Python objects."""
        names = np.array(self.symbols, object)
        tags = names[self.tags].tolist()
        brackets = list(zip(names[self.labels].tolist(), self.starts.tolist(), self.ends.tolist(), strict=True))
        lists = _cut(tags, self.tag_offsets), _cut(brackets, self.bracket_offsets)
        return _cut(list(map(Analysis, *lists, self.log_probs.tolist())), self.parse_offsets)


def _cut(items: list[T], offsets: Integers) -> list[list[T]]:
    return [items[start:end] for start, end in pairwise(offsets.tolist())]
