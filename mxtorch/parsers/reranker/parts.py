"""From a forest to the keys of its features.

The candidates of a sentence are mostly alike. So the nodes of a sentence that a family of templates cannot tell apart
count as one part, whose keys are computed and scored once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from mxtorch.maxent.index import NO_PREDICATE
from mxtorch.parsers.ratnaparkhi.templates import stable_hash
from mxtorch.parsers.reranker.forest import Forest
from mxtorch.parsers.reranker.templates import Anchor, Condition, Family, Path, Template

_HASH_BITS = 42  # of a fingerprint; the sentence's number takes the rest


class Parts(NamedTuple):
    """The parts that one family finds, in the order of their sentences."""

    keys: Tensor  # [U, T] NO_PREDICATE where a condition fails
    node: Tensor  # [U] one place where each occurs
    part: Tensor  # [O] with `candidate`, all the places
    candidate: Tensor  # [O]


class Extracted(NamedTuple):
    """The parts of all families, end to end."""

    keys: Tensor  # [E] those of part 0, then those of part 1, ...
    sizes: Tensor  # [U] how many keys each part has
    sentence: Tensor  # [U]
    part: Tensor  # [O]
    candidate: Tensor  # [O]


def extract(forest: Forest, families: Sequence[Family], binary: bool) -> Extracted:
    """With `binary`, a part occurs in a candidate once at most."""
    columns, count = [], 0
    for keys, node, part, candidate in find_parts(forest, families):
        if binary:
            pairs = candidate.add(part, alpha=1 << 32).unique()
            part, candidate = pairs >> 32, pairs & 0xFFFFFFFF
        sizes = torch.full_like(node, keys.shape[1])
        columns.append((keys.reshape(-1), sizes, forest.sentence.index_select(0, node), part + count, candidate))
        count += len(node)
    return Extracted(*map(torch.cat, zip(*columns, strict=True)))


def find_parts(forest: Forest, families: Sequence[Family]) -> Iterator[Parts]:
    anchors: dict[Anchor, Tensor] = {
        "phrase": forest.phrases,
        "word": forest.leaves,
        "node": forest.number[forest.below],
    }
    readers = {anchor: FeatureExtractor(forest, nodes) for anchor, nodes in anchors.items()}
    for anchor, templates in families:
        reader = readers[anchor]
        # The conditions that all the templates share rule out nodes before anything else is read.
        shared = [each for each in templates[0].conditions if all(each in other.conditions for other in templates)]
        if shared:
            reader = FeatureExtractor(forest, reader.nodes[reader.passes(shared)])
        yield _parts(reader, templates)


class FeatureExtractor:
    """Follows paths from some nodes of a forest. What paths share is read once."""

    def __init__(self, forest: Forest, nodes: Tensor) -> None:
        self.forest, self.nodes = forest, nodes
        self._read: dict[Path, Tensor] = {(): nodes}

    def __call__(self, path: Path) -> Tensor:
        if path not in self._read:
            self._read[path] = getattr(self.forest, path[-1]).index_select(0, self(path[:-1]))
        return self._read[path]

    def passes(self, conditions: Sequence[Condition]) -> Tensor:
        passing = torch.ones_like(self.nodes, dtype=torch.bool)
        for path, symbol, negated in conditions:
            holds = (
                self(path).bool() if symbol is None else self(path) == self.forest.vocabulary.numbers.get(symbol, -1)
            )
            passing &= ~holds if negated else holds
        return passing


def _parts(reader: FeatureExtractor, templates: Sequence[Template]) -> Parts:
    fingerprint = torch.zeros_like(reader.nodes)
    atoms = {atom: reader(atom) for template in templates for atom in template.atoms}
    tests = {each.conditions: reader.passes(each.conditions) for each in templates if each.conditions}
    for name, values in [*atoms.items(), *tests.items()]:
        fingerprint.add_(values, alpha=_multiplier(name))
    fingerprint = (fingerprint >> (64 - _HASH_BITS)).add_(reader(("sentence",)), alpha=1 << _HASH_BITS)
    distinct, part = fingerprint.unique(return_inverse=True)
    example = torch.empty_like(distinct).scatter_(0, part, torch.arange(len(part), device=part.device))

    terms = {atom: values.index_select(0, example).mul_(_multiplier(atom)) for atom, values in atoms.items()}
    keys = distinct.new_tensor([template.seed for template in templates])[:, None].repeat(1, len(distinct))
    for row, template in zip(keys, templates, strict=True):
        for atom in dict.fromkeys(template.atoms):
            row.add_(terms[atom])
        if template.conditions:
            row.masked_fill_(~tests[template.conditions].index_select(0, example), NO_PREDICATE)
    return Parts(keys.T, reader.nodes.index_select(0, example), part, reader(("candidate",)))


@cache
def _multiplier(name: Path | tuple[Condition, ...]) -> int:
    return stable_hash(" ".join(map(str, name)))
