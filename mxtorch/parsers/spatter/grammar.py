"""What a treebank fixes for the parser: its tags and labels, and the Tree Head Table (5.2.2)."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import Annotated

import msgspec
import numpy as np

from mxtorch.parsers.spatter.config import Kinds
from mxtorch.parsers.spatter.nodes import ROOT
from mxtorch.parsers.spatter.treebank import GoldNode
from mxtorch.runtime.jit import Array
from mxtorch.trees import tree
from mxtorch.trees.heads import HeadRules

KINDS = np.dtype([(name, np.int16) for name in Kinds.__struct_fields__])


class Grammar(msgspec.Struct, frozen=True, dict=True):
    """The values of the field `label` are NULL, the labels and then the tags. Those of `tag` are NULL and the tags."""

    tags: Annotated[list[str], msgspec.Meta(min_length=1)]
    labels: Annotated[list[str], msgspec.Meta(min_length=1)]  # the root's is first, and no other node has that value
    unary_limit: Annotated[int, msgspec.Meta(ge=1)]  # the longest unary chain that the search may make
    head_rules: dict[str, str]

    @classmethod
    def of(cls, nodes: Collection[GoldNode], head_rules: dict[str, str]) -> Grammar:
        labels = {node.label for node in nodes if not node.is_word and node.extension != ROOT}
        tags = {node.label for node in nodes if node.is_word}
        return cls(sorted(tags), [tree.ROOT, *sorted(labels)], max(1, *(node.chain for node in nodes)), head_rules)

    @cached_property
    def symbols(self) -> list[str]:
        return ["", *self.labels, *self.tags]

    @cached_property
    def tag_numbers(self) -> dict[str, int]:
        return {tag: number for number, tag in enumerate(self.tags)}

    @cached_property
    def futures(self) -> dict[str, int]:
        """How many each model chooses from."""
        return {"tag": len(self.tags), "label": len(self.labels), "conjunction": 2, "extension": ROOT, "derivation": 2}

    @cached_property
    def head_table(self) -> Array:
        """[1 + labels, symbols]: twice a child's priority under a parent, less 1 if the rightmost of equals wins."""
        rules = HeadRules(self.head_rules)
        ranks = np.array([[rules.rank(parent, child) for child in self.symbols] for parent in ["", *self.labels]])
        return 2 * ranks[..., 0] - ranks[..., 1]

    def kinds(self, kinds: Kinds) -> Array:
        """[symbols]: for each, a record of whether it is of each kind."""
        members = msgspec.structs.astuple(kinds)
        return np.array([tuple(symbol in each for each in members) for symbol in self.symbols], KINDS)

    def tag_kinds(self, kinds: Kinds) -> Array:
        """The same, by the values of the field `tag`."""
        return np.delete(self.kinds(kinds), slice(1, 1 + len(self.labels)))
