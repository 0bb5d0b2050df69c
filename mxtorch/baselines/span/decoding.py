"""From the network's scores to the brackets with the greatest expected gain.

A bracket gains its probability less a threshold. That aims at F1 itself, where the most probable tree would not.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from mxtorch.baselines.span.chains import Chain
from mxtorch.baselines.span.cky import best_spans
from mxtorch.baselines.span.scorer import Posts, Spans, SpanScorer
from mxtorch.trees.tree import Bracket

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
