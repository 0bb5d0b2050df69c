"""What a treebank fixes for the parser: its tags, labels and actions, and their numbers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import msgspec

from mxtorch.ratnaparkhi.derivation import NO, OTHER, YES, Derivation, join, label_of, longest_unary_chain, start
from mxtorch.trees.tree import ROOT

PROCEDURES = ("tag", "chunk", "build", "check")


class Grammar(msgspec.Struct, frozen=True, dict=True):
    """A symbol is the number of a tag or of a phrase label: 0 for none, then the tags, then the labels.

    A name that is both a tag and a phrase label has two symbols.
    """

    tags: list[str]
    labels: list[str]  # of all phrases
    chunk_labels: list[str]  # those that CHUNK makes
    build_labels: list[str]  # those that BUILD makes, the root included
    unary_limit: int  # the longest unary chain that the search may make
    head_rules: dict[str, str]

    @classmethod
    def of(cls, derivations: Sequence[Derivation], head_rules: dict[str, str]) -> Grammar:
        chunks = {action for derivation in derivations for action in derivation.chunks} - {OTHER}
        builds = {action for derivation in derivations for action in derivation.steps[::2]}
        chunk_labels, build_labels = set(map(label_of, chunks)), set(map(label_of, builds))
        return cls(
            tags=sorted({tag for derivation in derivations for tag in derivation.tags}),
            labels=sorted(chunk_labels | build_labels),
            chunk_labels=sorted(chunk_labels),
            build_labels=sorted(build_labels),
            unary_limit=max(map(longest_unary_chain, derivations)),
            head_rules=head_rules,
        )

    @cached_property
    def actions(self) -> dict[str, list[str]]:
        """Each procedure's actions, in the order of its model's columns."""
        return {
            "tag": self.tags,
            "chunk": [OTHER, *(action(label) for label in self.chunk_labels for action in (start, join))],
            "build": [action(label) for label in self.build_labels for action in (start, join)],
            "check": [NO, YES],
        }

    @cached_property
    def symbols(self) -> list[str]:
        """The name of each symbol."""
        return ["", *self.tags, *self.labels]

    @cached_property
    def tag_symbols(self) -> dict[str, int]:
        return {tag: symbol for symbol, tag in enumerate(self.tags, 1)}

    @cached_property
    def label_symbols(self) -> dict[str, int]:
        return {label: symbol for symbol, label in enumerate(self.labels, 1 + len(self.tags))}

    @property
    def root(self) -> int:
        return self.label_symbols[ROOT]
