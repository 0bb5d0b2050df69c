"""`beam.select` as one loop over the sentences."""

import math

import numpy as np
import torch
from torch import Tensor

from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.search import Beam
from mxtorch.runtime.jit import Array, kernel


def select(beam: Beam, log_probs: Tensor, bar: Tensor, settings: SearchSettings) -> tuple[Tensor, Tensor, Tensor]:
    arrays = beam.sentence.numpy(), beam.score.numpy(), log_probs.numpy(), bar.numpy()
    gap = np.float32(math.inf if settings.gap is None else settings.gap)
    parent, action, score = _select(*arrays, settings.beam, float(settings.mass), gap)
    return torch.from_numpy(parent), torch.from_numpy(action), torch.from_numpy(score)


@kernel
def _select(
    sentence: Array, score: Array, log_probs: Array, bar: Array, beam: int, mass: float, gap: np.float32
) -> tuple[Array, Array, Array]:
    actions = log_probs.shape[1]
    room = min(log_probs.size, beam * min(len(sentence), len(bar)))
    parents, chosen, scores = np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room, np.float32)
    # An action that Q keeps has at least an even share of the mass that Q leaves over.
    least = math.log((1 - mass) / actions) - 1 if mass < 1 else -math.inf
    start = end = 0  # of this sentence's best, in order
    floor = np.float32(0)
    for parent in range(len(sentence)):
        if parent == 0 or sentence[parent] != sentence[parent - 1]:
            start, floor = end, bar[sentence[parent]]
        for action in range(actions):
            total = score[parent] + log_probs[parent, action]
            if total < floor or log_probs[parent, action] < least:
                continue
            full = end - start == beam
            if (full and total <= scores[end - 1]) or (mass < 1 and _mass_before(log_probs[parent], action) >= mass):
                continue
            end += not full
            place = end - 1
            while place > start and scores[place - 1] < total:
                parents[place], chosen[place], scores[place] = parents[place - 1], chosen[place - 1], scores[place - 1]
                place -= 1
            parents[place], chosen[place], scores[place] = parent, action, total
            floor = max(floor, scores[start] - gap, scores[end - 1] if end - start == beam else floor)
            while scores[end - 1] < floor:
                end -= 1
    return parents[:end], chosen[:end], scores[:end]


@kernel
def _mass_before(log_probs: Array, action: int) -> float:
    mass = 0.0
    for other in range(len(log_probs)):
        if log_probs[other] > log_probs[action] or (log_probs[other] == log_probs[action] and other < action):
            mass += math.exp(log_probs[other])
    return mass
