"""What a treebank fixes for the parser: its tags, labels and actions.

`Grammar` names and numbers them. `Tables` holds them on the device as look-up tables: what each action means, which
actions are legal, and which child is the head.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import cached_property

import msgspec
import torch
from torch import Tensor, nn

from mxtorch.core.constraints import PhraseRules
from mxtorch.parsers.ratnaparkhi.oracle import NO, OTHER, YES, Derivation, join, label_of, longest_unary_chain, start
from mxtorch.parsers.ratnaparkhi.state import KIND_BITS, LENGTH_BUCKETS
from mxtorch.trees.heads import HeadRules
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

    @cached_property
    def phrase_rules(self) -> PhraseRules:
        return PhraseRules(frozenset(self.chunk_labels), frozenset(self.build_labels) - {ROOT}, self.unary_limit)

    @property
    def root(self) -> int:
        return self.label_symbols[ROOT]


class Tables(nn.Module):
    """A mask has a row for each situation, with 0 for a legal action and minus infinity for any other."""

    chunk_label: Tensor  # [A] the symbol that a CHUNK action makes, or 0
    chunk_joins: Tensor  # [A]
    build_label: Tensor  # [A]
    build_joins: Tensor  # [A]
    chunk_mask: Tensor  # by 1 + the previous action, or 0
    build_mask: Tensor  # by 2 × the open constituent's label + whether the current tree is startable
    check_mask: Tensor  # by the proposed constituent's verdicts
    priority: Tensor  # by parent × symbols + child: odd if a later equal takes the head, and a better head is higher
    kind: Tensor  # by symbol
    runs: Tensor  # by symbol: 1 for a tag that goes on with a run
    length: Tensor  # by a number of words, up to the last bucket

    def __init__(self, grammar: Grammar, kinds: Mapping[str, Sequence[str]], run: Sequence[str]) -> None:
        super().__init__()
        self.root, self.unary_limit = grammar.root, grammar.unary_limit
        self.symbols, self.kinds = len(grammar.symbols), len(kinds)
        chunks, builds = grammar.actions["chunk"], grammar.actions["build"]
        for name, actions in (("chunk", chunks), ("build", builds)):
            self._integers(f"{name}_label", [grammar.label_symbols.get(label_of(action), 0) for action in actions])
            self._integers(f"{name}_joins", [action == join(label_of(action)) for action in actions])
        self._mask("chunk_mask", [[_may_chunk(action, previous) for action in chunks] for previous in (OTHER, *chunks)])
        self._mask(
            "build_mask",
            [
                [_may_build(action, label, startable) for action in builds]
                for label in grammar.symbols
                for startable in (False, True)
            ],
        )
        self._mask("check_mask", [[False, False], [True, False], [False, True], [True, True]])
        self._integers("priority", _priorities(grammar))
        self._integers("kind", [kind_bits(symbol, kinds) for symbol in grammar.symbols])
        self._integers("runs", [symbol in run for symbol in grammar.symbols])
        self._integers("length", [bisect_right(LENGTH_BUCKETS, words) for words in range(LENGTH_BUCKETS[-1] + 1)])

    def _integers(self, name: str, values: Sequence[int]) -> None:
        self.register_buffer(name, torch.tensor(values, dtype=torch.int32, device="cpu"), persistent=False)

    def _mask(self, name: str, legal: Sequence[Sequence[bool]]) -> None:
        self.register_buffer(name, torch.tensor(legal, dtype=torch.float32, device="cpu").log(), persistent=False)


def kind_bits(label: str, kinds: Mapping[str, Sequence[str]]) -> int:
    return sum(1 << (KIND_BITS * number) for number, labels in enumerate(kinds.values()) if label in labels)


def _may_chunk(action: str, previous: str) -> bool:
    return action != join(label_of(action)) or label_of(action) == label_of(previous)


def _may_build(action: str, open_label: str, startable: bool) -> bool:
    label = label_of(action)
    if action != start(label):
        return label == open_label
    return not open_label if label == ROOT else startable


def _priorities(grammar: Grammar) -> list[int]:
    rules = HeadRules(grammar.head_rules)
    table = [0] * len(grammar.symbols) * (1 + len(grammar.tags))  # only phrases are parents
    for parent in grammar.labels:
        ranks = [rules.rank(parent, child) for child in grammar.symbols]
        worst = max(rank for rank, _ in ranks)
        table += [2 * (1 + worst - rank) + rightmost for rank, rightmost in ranks]
    return table
