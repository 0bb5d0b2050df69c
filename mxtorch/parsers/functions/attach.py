"""Giving a parser its function tagger, as it is trained or opened. The tagger's code is imported only if it is used."""

from __future__ import annotations

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import torch

import mxtorch.models
from mxtorch.core.functions import Tagger, WithFunctions
from mxtorch.core.system import System
from mxtorch.errors import MxtorchError
from mxtorch.evaluation.parseval import evaluate
from mxtorch.parsers.common import nest, nested
from mxtorch.runtime.config import Table
from mxtorch.runtime.distributed import ProcessGroup
from mxtorch.runtime.storage import ModelState, read_folder
from mxtorch.trees.normalise import bare_label, function_tags, without_functions
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import TaggedTree, Tree

if TYPE_CHECKING:
    from mxtorch.parsers.functions.model import FunctionTagger

KEY = "functions"
"""Of a config, and of the tagger's part of model.json."""

_MODELS = Path(mxtorch.models.__file__).resolve().parent
SHARED = _MODELS / "functions" / "english"
"""The folder of the one tagger that serves all the bundled models."""

log = logging.getLogger("mxtorch")


def with_shared_tagger(stored: ModelState, folder: Path) -> ModelState:
    """The model that was read from `folder`; if that is a bundled one, with their tagger as a part of it."""
    is_bundled = folder.resolve().parent == _MODELS
    return nest(stored, KEY, read_folder(SHARED)) if is_bundled and KEY not in stored.description else stored


def with_stored_tagger(system: System, stored: ModelState, device: torch.device) -> System:
    """`system`, with the tagger that `stored` holds, if any."""
    if KEY not in stored.description:
        return system
    return cast(System, WithFunctions(system, partial(_open, nested(stored, KEY), device)))


def _open(stored: ModelState, device: torch.device) -> FunctionTagger:
    from mxtorch.parsers.functions.model import FunctionTagger

    try:
        return FunctionTagger.open(stored, device)
    except (MxtorchError, KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise MxtorchError(f"the model's function tagger is damaged ({cause}); copy or train it again") from error


def as_for_parser(tree: Tree) -> Tree:
    """`TaggerPlan.for_parser` of one silver tree, from which no tagger learns."""
    return without_functions(tree) if isinstance(tree, TaggedTree) else tree


class TaggerPlan(NamedTuple):
    """What a training run does about function tags."""

    asked: bool | None  # None if the config does not say
    table: Table
    initial: ModelState  # the model that training starts from, whose tagger stays unless another is trained

    @classmethod
    def take(cls, config: Table, source: str, initial: ModelState | None = None) -> TaggerPlan:
        """Remove the key `functions` from a parser's config, and check it. Heads and credits are the parser's."""
        given = config.pop(KEY, None)
        if not isinstance(given, bool | dict | None):
            raise MxtorchError(f"{source}: `{KEY}` is {given!r:.40}; give true, false or a table of settings")
        if isinstance(given, dict):
            from mxtorch.parsers.functions.config import function_settings

            function_settings(given, f"{source}, table {KEY}")
        table = {key: config[key] for key in ("heads", "credits") if key in config}
        asked = None if given is None else given is not False
        return cls(asked, table | (given if isinstance(given, dict) else {}), initial or ModelState({}, {}))

    def for_parser(self, trees: PackedTrees) -> PackedTrees:
        """Without function tags. Unless the config asks, the labels of trees that the caller built are left whole."""
        return trees.relabelled(bare_label) if self.asked or trees.keep_functions else trees

    def add_tagger(
        self, system: System, trees: PackedTrees, dev: PackedTrees, device: torch.device, group: ProcessGroup
    ) -> System:
        """`system`, with a tagger if `trees` have function tags. Rank 0 trains it."""
        is_wanted = trees.keep_functions if self.asked is None else self.asked
        if not (is_wanted and any(map(function_tags, trees.phrase_labels()))):
            if self.asked:
                log.warning("The training trees have no function tags, so no function tagger is trained")
            return with_stored_tagger(system, self.initial, device)
        stored = group.broadcast(None if group.rank else self._train(trees, dev, device).added_to(ModelState({}, {})))
        assert stored is not None
        return with_stored_tagger(system, stored, device)

    def _train(self, trees: PackedTrees, dev: PackedTrees, device: torch.device) -> Tagger:
        from mxtorch.parsers.functions.config import function_settings
        from mxtorch.parsers.functions.train import train_tagger

        log.info("Training the function tagger")
        tagger = train_tagger(function_settings(self.table), trees, device)
        if any(map(function_tags, dev.phrase_labels())):
            gold = [tree for tree in dev if tree.tokens]
            scores = evaluate(gold, tagger.tag_trees(list(map(without_functions, gold))), functions=True).functions
            log.info("Function tag F1 %.2f on the dev trees' own brackets", scores.f1 if scores else 0.0)
        return tagger
