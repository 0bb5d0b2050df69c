"""The network's training sample: the gold derivations, replayed once and kept on the host by sentence."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from mxtorch.core.ragged import Ragged, integers
from mxtorch.ratnaparkhi.context.reader import Text, input_keys
from mxtorch.ratnaparkhi.context.settings import ContextSettings
from mxtorch.ratnaparkhi.grammar import PROCEDURES
from mxtorch.ratnaparkhi.predicates import Atoms
from mxtorch.ratnaparkhi.sample import Replayed
from mxtorch.ratnaparkhi.templates import STATES


class Choices(NamedTuple):
    """Some decisions of one procedure."""

    atoms: Tensor  # [E, R + L]
    action: Tensor  # [E]
    illegal: Tensor  # [E, A]


class Lesson(NamedTuple):
    """One sentence. A word's place in `choices` counts from the sentence's start."""

    words: Sequence[str]
    keys: Tensor  # [words, inputs]
    choices: dict[str, Choices]  # by procedure


def lessons_of(settings: ContextSettings, replayed: Replayed) -> list[Lesson]:
    words, by_procedure = replayed.words, {}
    sentences = Ragged.of(words.lengths)
    for procedure, state, action, legal in replayed.decisions:
        places, labels = settings.atoms_of(procedure.name)
        atoms = Atoms(list(STATES[procedure.name]), places + labels).to(state.device)(procedure.arena.cells, state).T
        sentence, order = sentences.owner[atoms[:, : len(places)].amax(1) - 1].sort(stable=True)
        atoms = _shifted(atoms[order], len(places), -sentences.starts[sentence])
        sizes = sentence.bincount(minlength=len(words.lengths)).tolist()
        columns = (column.cpu().split(sizes) for column in (atoms, action[order].long(), ~legal[order]))
        by_procedure[procedure.name] = list(map(Choices, *columns))
    keys = input_keys(settings.inputs, words.tokens).cpu().split(list(map(len, words.sentences)))
    return [
        Lesson(sentence, keys[number], {name: choices[number] for name, choices in by_procedure.items()})
        for number, sentence in enumerate(words.sentences)
    ]


def collate(
    settings: ContextSettings, lessons: Sequence[Lesson], device: torch.device
) -> tuple[Text, dict[str, Choices]]:
    """Some lessons as one batch."""

    def joined(tensors: Iterable[Tensor]) -> Tensor:
        return torch.cat(list(tensors)).to(device)

    starts, choices = Ragged.of(integers([len(each.words) for each in lessons], device)).starts, {}
    for name in PROCEDURES:
        own = [each.choices[name] for each in lessons]
        atoms, action, illegal = map(joined, zip(*own, strict=True))
        shift = starts.repeat_interleave(integers([len(each.action) for each in own], device), output_size=len(action))
        choices[name] = Choices(_shifted(atoms, len(getattr(settings, name).words), shift), action, illegal)
    return Text([each.words for each in lessons], joined(each.keys for each in lessons)), choices


def _shifted(atoms: Tensor, roles: int, shift: Tensor) -> Tensor:
    """Move the places of the words by `shift` [E], in place. The place of no word stays 0."""
    places = atoms[:, :roles]
    places += (places > 0) * shift[:, None].int()
    return atoms
