"""Static word vectors, made of a pretrained encoder's piece embeddings. Only making them needs the `neural` extra.

From a few sentences, an embedding learns little of a rare word. So in training a word's embedding is a row of its own
plus a linear function of its static vector, which all words learn together. Afterwards the two are added up, and the
model is no larger or slower than before.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag, normalize

from mxtorch.neural.hub import load_pretrained
from mxtorch.runtime.ragged import Ragged, integers

_COMPONENTS = 256
_LENGTH = 4.0  # of a typical vector, at which the map learns quickly enough at the rate of the other weights


def piece_embeddings(encoder: str, words: Sequence[str]) -> Tensor:
    """[words, W]: half each word's last piece and half the mean of its pieces, from a Hugging Face encoder."""
    transformer, pieces, _ = load_pretrained(encoder, layers=1)
    table = transformer.get_input_embeddings().weight.detach()
    table, spelled = normalize(table - table.mean(0)), pieces.spell(words)
    numbers = integers([number for word in spelled for number, _ in word], table.device)
    sizes = integers(list(map(len, spelled)), table.device)
    means = embedding_bag(numbers, table, Ragged.of(sizes).starts, mode="mean")
    return (means + table[numbers[sizes.cumsum(0) - 1]]) / 2


def principal_components(vectors: Tensor) -> Tensor:
    """`vectors` [N, W], centred, in their directions of greatest variance, and scaled."""
    centred = vectors - vectors.mean(0)
    axes = torch.linalg.eigh((centred.T @ centred).double())[1][:, -_COMPONENTS:].float()
    # An axis may point either way, and a run that resumes on another machine must get the same.
    reduced = centred @ (axes * axes.gather(0, axes.abs().argmax(0, keepdim=True)).sign())
    return reduced * (_LENGTH / reduced.square().sum(1).mean().sqrt().clamp_min(1e-6))


class StaticVectors(nn.Module):
    """A fixed vector for each row of an embedding table, and a linear map to its width, which starts at zero."""

    vectors: Tensor  # [rows, D]

    def __init__(self, vectors: Tensor, width: int) -> None:
        super().__init__()
        self.register_buffer("vectors", vectors, persistent=False)
        self.weight = nn.Parameter(vectors.new_zeros(vectors.shape[1], width))

    def forward(self, rows: Tensor) -> Tensor:
        """[N, width]: what to add to the sum of the embeddings in `rows` [N, inputs]."""
        return embedding_bag(rows, self.vectors, mode="sum") @ self.weight
