"""The parser without its probabilities. Training and the search take the same steps through it."""

from __future__ import annotations

from collections.abc import Mapping

import msgspec
import numpy as np
import torch

from mxtorch.features.lexicon import Lexicon, LexiconSettings
from mxtorch.parsers.spatter.arena import Arena
from mxtorch.parsers.spatter.config import SpatterSettings
from mxtorch.parsers.spatter.grammar import Grammar
from mxtorch.parsers.spatter.histories import Questions
from mxtorch.parsers.spatter.nodes import MODELS
from mxtorch.parsers.spatter.spelling import LOOKS, Spellings
from mxtorch.parsers.spatter.states import Moves, States, active_nodes, advance
from mxtorch.parsers.spatter.words import UNKNOWN, Words
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import Array
from mxtorch.runtime.storage import ModelState


class Machine:
    def __init__(self, settings: SpatterSettings, grammar: Grammar, words: Words, leaves: Mapping[str, Array]) -> None:
        self.settings, self.grammar, self.words, self.leaves = settings, grammar, words, leaves
        self._heads, self._kinds = grammar.head_table, grammar.kinds(settings.kinds)
        names = MODELS if settings.derivation.window > 1 else MODELS[:-1]  # a fixed order needs no derivation model
        self.questions = {name: Questions(settings.atoms(name), leaves, self._kinds) for name in names}

    def moves(self, arena: Arena, states: States) -> Moves:
        return active_nodes(arena, states, self.settings.derivation)

    def advance(self, arena: Arena, states: States, moves: Moves, futures: Array) -> States:
        return advance(arena, states, moves, futures, self._heads, self._kinds)

    def store(self) -> ModelState:
        spellings = self.words.spellings
        description = {
            "config": msgspec.to_builtins(self.settings),
            "grammar": msgspec.to_builtins(self.grammar),
            "spellings": {name: list(each.known) for name, each in spellings.items()},
        }
        arrays = {
            "classes": {name: leaves.astype(np.int16) for name, leaves in self.leaves.items()},
            "words": {"values": self.words.values.astype(np.int16), **{n: s.counts for n, s in spellings.items()}},
        }
        tensors = {
            file: {name: torch.from_numpy(array) for name, array in each.items()} for file, each in arrays.items()
        }
        return ModelState(description, {"lexicon": self.words.lexicon.pack(), **tensors})

    @classmethod
    def open(cls, stored: ModelState) -> Machine:
        description, tensors = stored
        settings = validate(description["config"], SpatterSettings, "config")
        grammar = msgspec.convert(description["grammar"], Grammar)
        known = msgspec.convert(description["spellings"], dict[str, list[str]])
        counted = LexiconSettings(dictionary=settings.lexicon.dictionary)
        lexicon = Lexicon.unpack(counted, tensors["lexicon"], len(grammar.tags))
        spellings = {name: Spellings(LOOKS[name], known[name], tensors["words"][name].numpy()) for name in LOOKS}
        words = Words(lexicon, tensors["words"]["values"].numpy(), spellings, grammar.tag_kinds(settings.kinds))
        leaves = {name: tensor.numpy() for name, tensor in tensors["classes"].items()}
        fits = [
            all(map(len, leaves.values())),
            (len(leaves["tags"]), len(leaves["labels"])) == (1 + len(grammar.tags), len(grammar.symbols)),
            words.values.shape == (len(lexicon.form_counts),) and words.values.min() >= UNKNOWN,
            *(each.counts.shape == (1 + len(each.known), len(grammar.tags)) for each in spellings.values()),
        ]
        if not all(fits):
            raise ValueError("its vocabularies do not fit their tables")
        return cls(settings, grammar, words, leaves)
