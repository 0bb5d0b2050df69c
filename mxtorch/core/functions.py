"""How a model carries its function tagger, which is in parsers/functions/."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

from mxtorch.core.system import System
from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import Integers, Sentences
from mxtorch.runtime.storage import ModelState


class ParseArrays(Protocol):
    """The parses of some sentences: lists of lists, as offsets from 0 into flat arrays. No root is among them."""

    @property
    def symbols(self) -> Sequence[str]: ...
    @property
    def parse_offsets(self) -> Integers: ...
    @property
    def tag_offsets(self) -> Integers: ...
    @property
    def tags(self) -> Integers: ...
    @property
    def bracket_offsets(self) -> Integers: ...
    @property
    def labels(self) -> Integers: ...
    @property
    def starts(self) -> Integers: ...
    @property
    def ends(self) -> Integers: ...


class Tagger(Protocol):
    """A trained function tagger. Threads may use it at once."""

    def tag(self, sentences: Sentences, parses: ParseArrays) -> tuple[list[str], Integers]:
        """New `symbols` and `labels` for the parses, with function tags. The old symbols keep their numbers."""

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
