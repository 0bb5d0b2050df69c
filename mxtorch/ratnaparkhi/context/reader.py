"""The two kinds of encoder behind one call: a batch of sentences in, a vector for each word out."""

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
    """A batch in both of the forms that an encoder may want."""

    sentences: Sequence[Sequence[str]]  # normalised
    keys: Tensor  # [N, inputs]


def input_keys(inputs: Sequence[str], tokens: Token) -> Tensor:
    """[N, inputs]: these fields of each token, hashed like predicates."""
    keys = [getattr(tokens, name).long() * stable_hash(name) + stable_hash(f"input {name}") for name in inputs]
    return torch.stack(keys, 1)


class SmallReader(nn.Module):
    """Each value of an input that was common in training has an embedding, and each input has one for all others."""

    def __init__(self, settings: ContextSettings, keys: Tensor) -> None:
        super().__init__()
        self.index, self.input_dropout, self.width = PredicateIndex(keys), settings.input_dropout, settings.width
        rows = self.index.rows + len(settings.inputs)
        self.encoder = RecurrentEncoder(rows, settings.embedding, settings.width, settings.layers, settings.dropout)

    def forward(self, text: Text) -> Tensor:
        rows = self.index(text.keys)
        known = self.index.knows(rows)
        if self.training:
            known &= torch.rand(rows.shape, device=rows.device) >= self.input_dropout
        others = self.index.rows + torch.arange(rows.shape[1], device=rows.device)
        return self.encoder(torch.where(known, rows, others), list(map(len, text.sentences)))


class PretrainedReader(nn.Module):
    def __init__(self, encoder: PretrainedEncoder) -> None:
        super().__init__()
        self.encoder, self.width = encoder, encoder.width

    def forward(self, text: Text) -> Tensor:
        vectors = self.encoder(text.sentences)
        owner = Ragged.of(integers(list(map(len, text.sentences)), vectors.device)).owner
        # The encoder also gives a vector for each end of each sentence.
        return vectors.index_select(0, torch.arange(len(owner), device=owner.device) + 2 * owner + 1)
