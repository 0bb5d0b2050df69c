"""The parser without its probabilities. Training and the search take the same steps through it."""

from __future__ import annotations

from collections.abc import Mapping

import msgspec
import numpy as np
import torch

from mxtorch.features.lexicon import Lexicon, LexiconSettings
from mxtorch.parsers.spatter.config import SpatterSettings
from mxtorch.parsers.spatter.grammar import SpatterGrammar
from mxtorch.parsers.spatter.histories import Questions
from mxtorch.parsers.spatter.nodes import MODELS, NodeArena
from mxtorch.parsers.spatter.states import Moves, SpatterStates, active_nodes, advance
from mxtorch.parsers.spatter.words import PATTERNS, UNKNOWN, SpellingVocabulary, WordEncoder
from mxtorch.runtime.config import validate
from mxtorch.runtime.jit import Array
from mxtorch.runtime.storage import ModelState


class TransitionSystem:
    """The grammar, the word encoder and the questions, with the two steps that make a derivation."""

    def __init__(
        self, settings: SpatterSettings, grammar: SpatterGrammar, words: WordEncoder, leaves: Mapping[str, Array]
    ) -> None:
        self.settings, self.grammar, self.words, self.leaves = settings, grammar, words, leaves
        self._heads, self._kinds = grammar.head_table, grammar.kinds(settings.kinds)
        names = MODELS if settings.derivation.window > 1 else MODELS[:-1]  # a fixed order needs no derivation model
        self.questions = {name: Questions(settings.atoms(name), leaves, self._kinds) for name in names}

    def moves(self, arena: NodeArena, states: SpatterStates) -> Moves:
        """The active nodes of each state."""
        return active_nodes(arena, states, self.settings.derivation)

    def advance(self, arena: NodeArena, states: SpatterStates, moves: Moves, futures: Array) -> SpatterStates:
        """The state that each move leads to, given its future."""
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
    def open(cls, stored: ModelState) -> TransitionSystem:
        """The inverse of `store`."""
        description, tensors = stored
        settings = validate(description["config"], SpatterSettings, "config")
        grammar = msgspec.convert(description["grammar"], SpatterGrammar)
        known = msgspec.convert(description["spellings"], dict[str, list[str]])
        lexicon_settings = LexiconSettings(dictionary=settings.lexicon.dictionary)
        lexicon = Lexicon.unpack(lexicon_settings, tensors["lexicon"], len(grammar.tags))
        spellings = {
            name: SpellingVocabulary(PATTERNS[name], known[name], tensors["words"][name].numpy()) for name in PATTERNS
        }
        words = WordEncoder(lexicon, tensors["words"]["values"].numpy(), spellings, grammar.tag_kinds(settings.kinds))
        leaves = {name: tensor.numpy() for name, tensor in tensors["classes"].items()}
        consistent = [
            all(map(len, leaves.values())),
            (len(leaves["tags"]), len(leaves["labels"])) == (1 + len(grammar.tags), len(grammar.symbols)),
            words.values.shape == (len(lexicon.form_counts),) and words.values.min() >= UNKNOWN,
            *(each.counts.shape == (1 + len(each.known), len(grammar.tags)) for each in spellings.values()),
        ]
        if not all(consistent):
            raise ValueError("its vocabularies do not match their tables")
        return cls(settings, grammar, words, leaves)
