"""Word classes learned from the training text: words that keep the same company share a class."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import normalize

from mxtorch.runtime.ragged import Ragged

_FEWEST = 3  # occurrences of a word that gets a class
_CONTEXTS = 400  # the commonest words, which serve as company
_DIMENSIONS = 64
_ROUNDS = 15


def cluster_words(
    words: NDArray[np.int32], lengths: Sequence[int], tags: NDArray[np.int32], sizes: Sequence[int]
) -> NDArray[np.int32]:
    """[words, len(sizes)]: each word's class, from 1, in a partition of each size. 0 is no class.

    `words` and `tags` [N] are the text as numbers, and `lengths` those of its sentences.
    """
    text = torch.from_numpy(words).long()
    frequency = text.bincount()
    classes = np.zeros((len(frequency), len(sizes)), np.int32)
    ranking = frequency.argsort(descending=True, stable=True)
    members = ranking[: int((frequency >= _FEWEST).sum())]
    if len(members) and any(sizes):
        sentences = Ragged.of(torch.tensor(lengths, device="cpu"))
        vectors = _embed(ranking.argsort()[text], torch.from_numpy(tags).long(), sentences, len(members))
        for column, size in enumerate(sizes):
            if size:
                classes[members.numpy(), column] = 1 + _k_means(vectors, frequency[members].float().log(), size).numpy()
    return classes


def _embed(ranks: Tensor, tags: Tensor, sentences: Ragged, count: int) -> Tensor:
    """[count, dimensions]: for each of the commonest words, its own tags and its neighbours' words and tags."""

    def profile(context: Tensor) -> Tensor:
        width = int(context.max()) + 1
        pairs = ranks.clamp_max(count) * width + context
        counts = pairs.bincount(minlength=(count + 1) * width).view(-1, width)[:count]
        return normalize(counts.float().sqrt())

    def neighbour(values: Tensor, distance: int) -> Tensor:
        room = sentences.following if distance > 0 else sentences.position
        return (values.roll(-distance) + 1) * (room >= abs(distance))

    company = ranks.clamp_max(_CONTEXTS)
    parts = [profile(tags), *(profile(neighbour(tags, distance)) / 2 for distance in (-1, 1))]
    parts += [profile(neighbour(company, distance)) / abs(distance) for distance in (-2, -1, 1, 2)]
    profiles = torch.cat(parts, 1)
    profiles -= profiles.mean(0)
    _, axes = torch.linalg.eigh((profiles.T @ profiles).double())
    return normalize(profiles @ axes[:, -_DIMENSIONS:].float())


def _k_means(vectors: Tensor, weights: Tensor, size: int) -> Tensor:
    """Spherical k-means, from the commonest words, so that no random choice is needed."""
    centres = vectors[:size]
    for _ in range(_ROUNDS):
        nearest = (vectors @ centres.T).argmax(1)
        centres = normalize(torch.zeros_like(centres).index_add_(0, nearest, vectors * weights[:, None]))
    return (vectors @ centres.T).argmax(1)
