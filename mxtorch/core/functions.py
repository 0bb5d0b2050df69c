"""How a model carries its function tagger, which is in parsers/functions/."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

from mxtorch.core.flat import FlatParses, Integers
from mxtorch.core.system import System
from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import Sentences
from mxtorch.runtime.storage import ModelState
from mxtorch.trees.tree import Tree


class Tagger(Protocol):
    """A trained function tagger. Threads may use it at once."""

    def tag(self, sentences: Sentences, parses: FlatParses) -> tuple[list[str], Integers]:
        """New `symbols` and `labels` for the parses, with function tags. The old symbols keep their numbers."""

    def tag_trees(self, trees: Sequence[Tree]) -> list[Tree]:
        """Trees that have words and bare labels, with function tags and under the root TOP."""

    def added_to(self, stored: ModelState) -> ModelState:
        """A stored model, with this tagger as a part of it."""


class WithFunctions:
    """A system together with its function tagger, which is opened at its first use. Implements `System`."""

    def __init__(self, system: System, open_tagger: Callable[[], Tagger]) -> None:
        self.system, self._open_tagger = system, open_tagger

    @cached_property
    def tagger(self) -> Tagger:
        return self._open_tagger()

    def store(self) -> ModelState:
        return self.tagger.added_to(self.system.store())

    def __getattr__(self, name: str) -> Any:
        if name == "system":  # not yet set, while it is being unpickled
            raise AttributeError(name)
        return getattr(self.system, name)


def without_functions(system: System) -> System:
    return system.system if isinstance(system, WithFunctions) else system


def function_tagger(system: System) -> Tagger:
    """The tagger of what a `Handle` holds, or an error."""
    if not isinstance(system, WithFunctions):
        raise MxtorchError(
            "this model has no function tagger; leave out functions, or train it on a treebank with tags such as "
            "NP-SBJ, which read_trees keeps with functions=True"
        )
    return system.tagger
