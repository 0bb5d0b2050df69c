"""CKY without a grammar: of all sets of spans that do not cross, the one whose gains add up to most."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def best_spans(gains: Tensor, lengths: Sequence[int]) -> list[list[tuple[int, int]]]:
    """Each sentence's best spans, parents first and left to right. `gains` is [S, N starts, N + 1 widths].

    A span that gains nothing is in the binary tree only, and is left out. That is how a phrase gets many children.
    """
    splits, pays = _best_splits(gains.clamp(min=0)).cpu().numpy(), (gains > 0).cpu().numpy()
    return [_walk(*sentence) for sentence in zip(splits, pays, lengths, strict=True)]


def _best_splits(gains: Tensor) -> Tensor:
    """[S, N, N + 1]: the width of each span's left part in its best tree. A step does all spans of one width."""
    n = gains.shape[1]
    # The best totals are kept twice, so that the left parts of a span are one slice and its right parts another.
    by_start = gains.clone()  # [S, start, width]
    by_end = torch.zeros_like(gains)  # [S, end - 1, n - width]
    by_end[:, :, n - 1] = gains[:, :, 1]
    splits = torch.zeros_like(gains, dtype=torch.long)
    for width in range(2, n + 1):
        starts = n - width + 1
        best, split = (by_start[:, :starts, 1:width] + by_end[:, width - 1 :, starts:n]).max(2)
        splits[:, :starts, width] = split + 1
        by_start[:, :starts, width] = by_end[:, width - 1 :, n - width] = best + gains[:, :starts, width]
    return splits


def _walk(splits: np.ndarray, pays: np.ndarray, length: int) -> list[tuple[int, int]]:
    spans, waiting = [], [(0, length)]
    while waiting:
        start, width = waiting.pop()
        if pays[start, width]:
            spans.append((start, start + width))
        if width > 1:
            left = int(splits[start, width])
            waiting += [(start + left, width - left), (start, left)]
    return spans
