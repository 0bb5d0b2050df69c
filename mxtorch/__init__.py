"""Ratnaparkhi's linear-time maximum entropy constituency parser, as batched tensor code.

The names here are the public interface, and all else is private. Each is imported when first used, so that what needs
no torch does not wait for it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mxtorch.api import load, train
    from mxtorch.core.parse import Parse, Span
    from mxtorch.core.parser import Parser
    from mxtorch.errors import MxtorchError
    from mxtorch.evaluation.parseval import evaluate
    from mxtorch.evaluation.scores import Scores
    from mxtorch.treebanks.reader import read_trees
    from mxtorch.trees.patterns import Match
    from mxtorch.trees.tree import Tree

__version__ = "0.2.0"  # pyproject.toml reads it here

__all__ = [
    "Match",
    "MxtorchError",
    "Parse",
    "Parser",
    "Scores",
    "Span",
    "Tree",
    "evaluate",
    "load",
    "read_trees",
    "train",
]

_HOMES = {
    "Match": "trees.patterns",
    "MxtorchError": "errors",
    "Parse": "core.parse",
    "Parser": "core.parser",
    "Scores": "evaluation.scores",
    "Span": "core.parse",
    "Tree": "trees.tree",
    "evaluate": "evaluation.parseval",
    "load": "api",
    "read_trees": "treebanks.reader",
    "train": "api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'mxtorch' has no attribute {name!r}")
    from mxtorch.runtime.collector import paused_collector

    with paused_collector():  # one pass over torch's objects takes a tenth of a second
        return getattr(import_module(f"mxtorch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
