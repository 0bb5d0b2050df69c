"""Treebanks' own conventions. A dialect rewrites a raw tree in Penn's, which `normalise` then takes over.

A dialect is a module with the two functions of `Dialect`, and a line in `DIALECTS`.
"""

from collections.abc import Callable
from typing import Protocol

from mxtorch.treebanks.dialects import masc, psd, ptb
from mxtorch.trees.tree import Tree


class Dialect(Protocol):
    def recognises(self, name: str, sample: str) -> bool:
        """Whether the file of this name, whose text starts with `sample`, is in the dialect."""

    def cleaner(self, sample: str) -> Callable[[Tree], Tree | None]:
        """The function that cleans each raw tree of that file, and gives None if nothing is left of it."""


# In the order in which they are tried: psd has CODE leaves as MASC does, and ptb takes anything.
DIALECTS: dict[str, Dialect] = {"psd": psd, "masc": masc, "ptb": ptb}
