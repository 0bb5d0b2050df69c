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
from mxtorch.parsers.spatter.config import SpatterSearchSettings
from mxtorch.parsers.spatter.decision_tree import DecisionTreeModel
from mxtorch.parsers.spatter.nodes import NodeArena
from mxtorch.parsers.spatter.search import DecisionScorer, DecoderResult, search
from mxtorch.parsers.spatter.states import read_state
from mxtorch.parsers.spatter.transitions import TransitionSystem
from mxtorch.runtime.jit import Array
from mxtorch.runtime.storage import ModelState

_BATCH_BUDGET = 200_000  # words × beam in a batch, whose nodes all stay in memory until it ends


@dataclass(eq=False)
class SpatterParser:
    """Implements `core.system.System`."""

    transitions: TransitionSystem
    models: Mapping[str, DecisionTreeModel]
    data: Mapping[str, Any]

    @property
    def searches(self) -> Collection[str]:
        return self.transitions.settings.search.keys()

    @property
    def tags(self) -> Collection[str]:
        return self.transitions.grammar.tag_numbers.keys()

    def search_settings(self, options: Options) -> SpatterSearchSettings:
        """The preset that `options` name, with their beam if they give one."""
        preset = self.transitions.settings.search[options.search]
        return preset if options.beam is None else msgspec.structs.replace(preset, beam=options.beam)

    def batch_words(self, options: Options) -> int:
        return max(1, _BATCH_BUDGET // self.search_settings(options).beam)

    def parse(
        self, sentences: Sentences, tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        """The search is the same for any `nbest`, which only says how many of its parses are read."""
        arena, dictionary = self.encode(sentences, tags)
        result = search(DecisionScorer(self.transitions, self.models, arena, dictionary), self.search_settings(options))
        return [self._read(arena, result, sentence, given, options.nbest) for sentence, given in enumerate(tags)]

    def encode(self, sentences: Sentences, tags: Sequence[Sequence[str] | None]) -> tuple[NodeArena, Array]:
        """The words' nodes, and the tags [addresses, tags] that each may take."""
        words, allowed = self.transitions.words.encode(sentences)
        arena, numbers = NodeArena(words, np.array(list(map(len, sentences)))), self.transitions.grammar.tag_numbers
        dictionary = np.zeros((len(arena.nodes), len(numbers)), bool)
        dictionary[arena.words] = allowed
        for start, given in zip(arena.starts, tags, strict=True):
            if given:
                dictionary[start : start + len(given)] = np.c_[[numbers[tag] for tag in given]] == range(len(numbers))
        return arena, dictionary

    def store(self) -> ModelState:
        description, tensors = self.transitions.store()
        trees = {name: model.pack() for name, model in self.models.items()}
        return ModelState(
            {"system": self.transitions.settings.system, "data": self.data, **description}, {**tensors, **trees}
        )

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> SpatterParser:
        """The inverse of `store`."""
        transitions = TransitionSystem.open(stored)
        models = {
            name: DecisionTreeModel.unpack(
                stored.tensors[name], len(questions), transitions.grammar.futures[name], device
            )
            for name, questions in transitions.questions.items()
        }
        return cls(transitions, models, stored.description["data"])

    def _read(
        self, arena: NodeArena, result: DecoderResult, sentence: int, given: Sequence[str] | None, nbest: int
    ) -> list[Analysis]:
        """The best parses of one sentence of the batch, or its fallback."""
        grammar = self.transitions.grammar
        if goals := result.goals[sentence][:nbest]:
            return [read_state(arena, grammar, sentence, np.array([goal.root], np.int32), goal.score) for goal in goals]
        usual = arena.nodes["usual"][arena.starts[sentence] :][: arena.lengths[sentence]]
        guesses = given or [grammar.tags[tag - 1] for tag in usual.tolist()]
        return [read_state(arena, grammar, sentence, result.unfinished[sentence], None, guesses)]
