"""From the network's scores to the brackets with the greatest expected gain, by CKY without a grammar.

A bracket gains its probability less a threshold, and CKY finds the set of spans that do not cross whose gains add up
to most. That aims at F1 itself, where the most probable tree would not.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from mxtorch.parsers.span.scorer import Chain, Posts, Spans, SpanScorer
from mxtorch.trees.tree import Bracket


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


_CPU_BLOCK, _GPU_BLOCK = 1024, 1 << 18  # spans scored at once, which bounds memory and suits a CPU's cache


def decode(
    scorer: SpanScorer, posts: Posts, lengths: Sequence[int], chains: Sequence[Chain], holds: Tensor, threshold: float
) -> list[list[Bracket]]:
    """Each sentence's brackets, parents first and left to right. `holds` is the `membership` of `chains`."""
    spans = Spans.of(lengths, holds.device)
    phrase = torch.cat([scorer.phrase_logits(posts, *block) for block in _blocks(spans)]).float().sigmoid()
    likely = (phrase > threshold).nonzero().squeeze(1)  # no bracket over another span can gain
    spans, phrase = Spans(*(field[likely] for field in spans)), phrase[likely]
    given_phrase = scorer.chain_logits(posts, spans.post, spans.width).float().softmax(1)
    gain, chain = best_chains(phrase[:, None] * given_phrase, holds, threshold)

    shape, places = (len(lengths), max(lengths), max(lengths) + 1), (spans.sentence, spans.start, spans.width)
    # A phrase over the whole sentence crosses nothing, and users expect it even where its label is in doubt.
    whole = spans.width == torch.tensor(lengths, device=holds.device)[spans.sentence]
    gains = gain.new_zeros(shape).index_put_(places, gain.masked_fill(whole, 1.0))
    chosen = chain.new_zeros(shape).index_put_(places, chain)
    return [
        [(label, start, end) for start, end in best for label in chains[numbers[start, end - start]]]
        for best, numbers in zip(best_spans(gains, lengths), chosen.cpu().numpy(), strict=True)
    ]


def best_chains(probabilities: Tensor, holds: Tensor, threshold: float) -> tuple[Tensor, Tensor]:
    """[P]: the expected gain of each span's best chain, and that chain, from the chains' probabilities [P, C]."""
    gain, chain = ((probabilities @ holds - threshold) @ holds.T).max(1)
    return gain, chain


def _blocks(spans: Spans) -> Iterator[tuple[Tensor, Tensor]]:
    size = _CPU_BLOCK if spans.post.device.type == "cpu" else _GPU_BLOCK
    return zip(spans.post.split(size), spans.width.split(size), strict=True)
