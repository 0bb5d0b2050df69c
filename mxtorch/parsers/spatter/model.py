"""The trained parser: five decision-tree models, joined to the stack decoder."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import torch

from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options
from mxtorch.features.lexicon import Sentences
from mxtorch.parsers.spatter.arena import Arena
from mxtorch.parsers.spatter.config import SearchSettings
from mxtorch.parsers.spatter.decision.model import Model
from mxtorch.parsers.spatter.decoder import Found, search
from mxtorch.parsers.spatter.machine import Machine
from mxtorch.parsers.spatter.readout import read_state
from mxtorch.parsers.spatter.scoring import Scorer
from mxtorch.runtime.jit import Array
from mxtorch.runtime.storage import ModelState

_BUDGET = 200_000  # words × beam in a batch, whose nodes all stay in memory until it ends


@dataclass(eq=False)
class SpatterParser:
    """Implements `core.system.System`."""

    machine: Machine
    models: Mapping[str, Model]
    data: Mapping[str, Any]

    @property
    def searches(self) -> Collection[str]:
        return self.machine.settings.search.keys()

    @property
    def tags(self) -> Collection[str]:
        return self.machine.grammar.tag_numbers.keys()

    def search_settings(self, options: Options) -> SearchSettings:
        preset = self.machine.settings.search[options.search]
        return preset if options.beam is None else msgspec.structs.replace(preset, beam=options.beam)

    def batch_words(self, options: Options) -> int:
        return max(1, _BUDGET // self.search_settings(options).beam)

    def parse(
        self, sentences: Sentences, tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        """The search is the same for any `nbest`, which only says how many of its parses are read."""
        arena, dictionary = self.encode(sentences, tags)
        found = search(Scorer(self.machine, self.models, arena, dictionary), self.search_settings(options))
        return [self._read(arena, found, sentence, given, options.nbest) for sentence, given in enumerate(tags)]

    def encode(self, sentences: Sentences, tags: Sequence[Sequence[str] | None]) -> tuple[Arena, Array]:
        """The words' nodes, and the tags [addresses, tags] that each may take."""
        words, allowed = self.machine.words.encode(sentences)
        arena, numbers = Arena(words, np.array(list(map(len, sentences)))), self.machine.grammar.tag_numbers
        dictionary = np.zeros((len(arena.nodes), len(numbers)), bool)
        dictionary[arena.words] = allowed
        for start, given in zip(arena.starts, tags, strict=True):
            if given:
                dictionary[start : start + len(given)] = np.c_[[numbers[tag] for tag in given]] == range(len(numbers))
        return arena, dictionary

    def store(self) -> ModelState:
        description, tensors = self.machine.store()
        trees = {name: model.pack() for name, model in self.models.items()}
        return ModelState(
            {"system": self.machine.settings.system, "data": self.data, **description}, {**tensors, **trees}
        )

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> SpatterParser:
        machine = Machine.open(stored)
        models = {
            name: Model.unpack(stored.tensors[name], len(questions), machine.grammar.futures[name], device)
            for name, questions in machine.questions.items()
        }
        return cls(machine, models, stored.description["data"])

    def _read(
        self, arena: Arena, found: Found, sentence: int, given: Sequence[str] | None, nbest: int
    ) -> list[Analysis]:
        grammar = self.machine.grammar
        if goals := found.goals[sentence][:nbest]:
            return [read_state(arena, grammar, sentence, np.array([goal.root], np.int32), goal.score) for goal in goals]
        usual = arena.nodes["usual"][arena.starts[sentence] :][: arena.lengths[sentence]]
        guesses = given or [grammar.tags[tag - 1] for tag in usual.tolist()]
        return [read_state(arena, grammar, sentence, found.unfinished[sentence], None, guesses)]
