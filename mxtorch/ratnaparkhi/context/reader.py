"""The encoders behind one call: a batch of sentences in, a vector for each word out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mxtorch.core.ragged import Ragged, integers
from mxtorch.encoders.pretrained import PretrainedEncoder
from mxtorch.encoders.recurrent import RecurrentEncoder
from mxtorch.maxent.index import PredicateIndex
from mxtorch.ratnaparkhi.context.settings import ContextSettings
from mxtorch.ratnaparkhi.records import Token
from mxtorch.ratnaparkhi.templates import stable_hash


class Text(NamedTuple):
    """A batch in the forms that the two encoders want."""

    sentences: Sequence[Sequence[str]]  # normalised
    keys: Tensor  # [N, inputs]


def input_keys(inputs: Sequence[str], tokens: Token) -> Tensor:
    """[N, inputs]: these fields of each token, hashed like predicates."""
    keys = [getattr(tokens, name).long() * stable_hash(name) + stable_hash(f"input {name}") for name in inputs]
    return torch.stack(keys, 1)


class Reader(nn.Module):
    """The small encoder, and under it a pretrained one if there is any. Then a word's vector is both of theirs.

    Each value of an input that was common in training has an embedding, and each input has one for all others.
    """

    def __init__(self, settings: ContextSettings, keys: Tensor, pretrained: PretrainedEncoder | None) -> None:
        super().__init__()
        self.index, self.input_dropout, self.pretrained = PredicateIndex(keys), settings.input_dropout, pretrained
        rows, given = self.index.rows + len(settings.inputs), pretrained.width if pretrained else 0
        self.encoder = RecurrentEncoder(
            rows, settings.embedding, settings.width, settings.layers, settings.dropout, given
        )
        self.width = settings.width + given

    def forward(self, text: Text) -> Tensor:
        rows, lengths = self._rows(text.keys), list(map(len, text.sentences))
        if self.pretrained is None:
            return self.encoder(rows, lengths)
        given = _without_ends(self.pretrained(text.sentences), lengths)
        return torch.cat([self.encoder(rows, lengths, given), given], 1)

    def size(self, words: Sequence[str]) -> int:
        """What a sentence takes of a training batch."""
        return self.pretrained.size(words) if self.pretrained else len(words)

    def _rows(self, keys: Tensor) -> Tensor:
        rows = self.index(keys)
        known = self.index.knows(rows)
        if self.training:
            known &= torch.rand(rows.shape, device=rows.device) >= self.input_dropout
        return torch.where(known, rows, self.index.rows + torch.arange(rows.shape[1], device=rows.device))


def _without_ends(vectors: Tensor, lengths: Sequence[int]) -> Tensor:
    """A pretrained encoder also gives a vector for each end of each sentence."""
    owner = Ragged.of(integers(lengths, vectors.device)).owner
    return vectors.index_select(0, torch.arange(len(owner), device=owner.device) + 2 * owner + 1)
