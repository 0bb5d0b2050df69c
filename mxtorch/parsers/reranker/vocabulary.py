"""What the reranker knows of labels and words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import msgspec
import torch
from torch import Tensor

from mxtorch.features.lexicon import Lexicon
from mxtorch.parsers.reranker.config import RerankerSettings
from mxtorch.trees.heads import HeadRules


def number_symbols(symbols: Sequence[str]) -> dict[str, int]:
    return {symbol: number for number, symbol in enumerate(symbols, 1)}


class Vocabulary:
    """Its tables are indexed by the numbers of `symbols`, which are the tags and the labels."""

    def __init__(
        self,
        settings: RerankerSettings,
        symbols: Sequence[str],
        heads: Mapping[str, str],
        lexicon: Lexicon,
        device: torch.device,
    ) -> None:
        self.symbols, self.heads, self.lexicon, self.device = symbols, heads, lexicon, device
        self.numbers = number_symbols(symbols)
        self.names = ["", *symbols]
        self.head_ranks = self._ranks(HeadRules(heads))
        self.content_ranks = self._ranks(HeadRules({**heads, **settings.content_heads}))
        self.kinds = {
            kind: torch.tensor([name in members for name in self.names], device=device)
            for kind, members in msgspec.structs.asdict(settings.kinds).items()
        }

    def _ranks(self, rules: HeadRules) -> Tensor:
        """[parents, children]: twice the child's rank as a head, and one more if the last of its equals wins."""
        ranks = [[rules.rank(parent, child) for child in self.names] for parent in self.names]
        return torch.tensor([[2 * rank + last for rank, last in row] for row in ranks], device=self.device)
