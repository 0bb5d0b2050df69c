"""The protocol that every parsing system implements. `Parser` wraps any of them."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, Protocol

import torch

from mxtorch.core.checkpoint import Checkpoint
from mxtorch.core.parse import Analysis
from mxtorch.runtime.config import Table
from mxtorch.runtime.distributed import ALONE, ProcessGroup
from mxtorch.runtime.storage import ModelState
from mxtorch.trees.tree import Tree


class Options(NamedTuple):
    search: str = "default"  # the name of one of the model's presets
    beam: int | None = None  # in place of the preset's
    nbest: int = 1


class TrainJob(NamedTuple):
    """What a system's `train` function is given."""

    config: Table
    trees: Sequence[Tree]  # all of them, on every rank; reading one builds it anew, so hold what is needed twice
    dev: Sequence[Tree]
    device: torch.device
    checkpoint: Checkpoint | None
    group: ProcessGroup = ALONE  # each rank trains on its own share; the ranks of one run return equal models
    silver: Iterable[Sequence[Tree]] = ()  # trees made by a parser, in batches that are read from disk at each pass


class System(Protocol):
    """A trained model. `parsers.SYSTEMS` says how each kind is trained and opened. Threads may parse at once.

    A system may also have any of these:

        parse_flat     like `parse`, but gives a `FlatParses`; `Parser` prefers it
        releases_gil   true if threads that share one model run as fast as processes would
        phrase_rules   if it takes constraints, as `constraints.Constrainable` describes
    """

    @property
    def searches(self) -> Collection[str]:
        """The names of its search presets."""

    @property
    def tags(self) -> Collection[str]:
        """Its part-of-speech tags."""

    def batch_words(self, options: Options) -> int:
        """How many words `parse` should get at a time: fewest for the widest preset. Refuses bad options."""

    def parse(
        self, sentences: Sequence[Sequence[str]], tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        """For each sentence, none of them empty, from 1 to `options.nbest` parses, best first. Given tags are kept."""

    def store(self) -> ModelState:
        """All that is needed to open it again."""
