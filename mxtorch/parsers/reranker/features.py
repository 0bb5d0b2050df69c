"""From a forest to the keys of its features, and from a key back to readable text.

The candidates of a sentence are mostly alike. So the nodes of a sentence that a family of templates cannot tell apart
count as one part, whose keys are computed and scored once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from mxtorch.features.lexicon import spelling
from mxtorch.maxent.index import NO_PREDICATE, PredicateIndex
from mxtorch.parsers.ratnaparkhi.templates import stable_hash
from mxtorch.parsers.reranker.forest import ECHOES, LIKENESSES, SIDES, CandidateForest
from mxtorch.parsers.reranker.templates import ATOM, Anchor, Condition, NodePath, RerankerTemplate, TemplateFamily

_HASH_BITS = 42  # of a fingerprint; the sentence's number takes the rest


class FamilyParts(NamedTuple):
    """The parts that one family finds, in the order of their sentences."""

    keys: Tensor  # [U, T] NO_PREDICATE where a condition fails
    node: Tensor  # [U] one place where each occurs
    part: Tensor  # [O] with `candidate`, all the places
    candidate: Tensor  # [O]


class ExtractedParts(NamedTuple):
    """The parts of all families, end to end."""

    keys: Tensor  # [E] those of part 0, then those of part 1, ...
    sizes: Tensor  # [U] how many keys each part has
    sentence: Tensor  # [U]
    part: Tensor  # [O]
    candidate: Tensor  # [O]


def extract(forest: CandidateForest, families: Sequence[TemplateFamily], binary: bool) -> ExtractedParts:
    """The parts of all families. With `binary`, a part occurs in a candidate once at most."""
    columns, count = [], 0
    for keys, node, part, candidate in find_parts(forest, families):
        if binary:
            pairs = candidate.add(part, alpha=1 << 32).unique()
            part, candidate = pairs >> 32, pairs & 0xFFFFFFFF
        sizes = torch.full_like(node, keys.shape[1])
        columns.append((keys.reshape(-1), sizes, forest.sentence.index_select(0, node), part + count, candidate))
        count += len(node)
    return ExtractedParts(*map(torch.cat, zip(*columns, strict=True)))


def find_parts(forest: CandidateForest, families: Sequence[TemplateFamily]) -> Iterator[FamilyParts]:
    """The parts of each family in turn."""
    anchors: dict[Anchor, Tensor] = {
        "phrase": forest.phrases,
        "word": forest.leaves,
        "node": forest.number[forest.below],
    }
    extractors = {anchor: FeatureExtractor(forest, nodes) for anchor, nodes in anchors.items()}
    for anchor, templates in families:
        extractor = extractors[anchor]
        # The conditions that all the templates share rule out nodes before anything else is read.
        shared = [each for each in templates[0].conditions if all(each in other.conditions for other in templates)]
        if shared:
            extractor = FeatureExtractor(forest, extractor.nodes[extractor.passes(shared)])
        yield _parts(extractor, templates)


class FeatureExtractor:
    """Follows paths from some nodes of a forest. What paths share is read once."""

    def __init__(self, forest: CandidateForest, nodes: Tensor) -> None:
        self.forest, self.nodes = forest, nodes
        self._read: dict[NodePath, Tensor] = {(): nodes}

    def __call__(self, path: NodePath) -> Tensor:
        if path not in self._read:
            self._read[path] = getattr(self.forest, path[-1]).index_select(0, self(path[:-1]))
        return self._read[path]

    def passes(self, conditions: Sequence[Condition]) -> Tensor:
        """Whether each node meets all the conditions."""
        passing = torch.ones_like(self.nodes, dtype=torch.bool)
        for path, symbol, negated in conditions:
            holds = (
                self(path).bool() if symbol is None else self(path) == self.forest.vocabulary.numbers.get(symbol, -1)
            )
            passing &= ~holds if negated else holds
        return passing

    def keys(self, templates: Sequence[RerankerTemplate]) -> Tensor:
        """[nodes, T]: the key of each template at each node, or NO_PREDICATE where a condition fails."""
        keys = self.nodes.new_tensor([template.seed for template in templates])[:, None].repeat(1, len(self.nodes))
        term = cache(lambda atom: self(atom) * _multiplier(atom))
        fails = cache(lambda conditions: ~self.passes(conditions))
        for row, template in zip(keys, templates, strict=True):
            for atom in dict.fromkeys(template.atoms):
                row.add_(term(atom))
            if template.conditions:
                row.masked_fill_(fails(template.conditions), NO_PREDICATE)
        return keys.T


def _parts(extractor: FeatureExtractor, templates: Sequence[RerankerTemplate]) -> FamilyParts:
    """Group the nodes by a fingerprint of all that the templates read, and compute the keys of each group."""
    fingerprint = torch.zeros_like(extractor.nodes)
    atoms = {atom: extractor(atom) for template in templates for atom in template.atoms}
    tests = {each.conditions: extractor.passes(each.conditions) for each in templates if each.conditions}
    for name, values in [*atoms.items(), *tests.items()]:
        fingerprint.add_(values, alpha=_multiplier(name))
    fingerprint = (fingerprint >> (64 - _HASH_BITS)).add_(extractor(("sentence",)), alpha=1 << _HASH_BITS)
    distinct, part = fingerprint.unique(return_inverse=True)
    example = torch.empty_like(distinct).scatter_(0, part, torch.arange(len(part), device=part.device))
    distinct_nodes = FeatureExtractor(extractor.forest, extractor.nodes.index_select(0, example))
    return FamilyParts(distinct_nodes.keys(templates), distinct_nodes.nodes, part, extractor(("candidate",)))


@cache
def _multiplier(name: NodePath | tuple[Condition, ...]) -> int:
    return stable_hash(" ".join(map(str, name)))


_NO_VALUE = "none"
_NAMED = {"side": SIDES, "likeness": LIKENESSES, "echo": ECHOES}


def format_features(
    forest: CandidateForest, families: Sequence[TemplateFamily], wanted: PredicateIndex
) -> Iterator[tuple[int, str]]:
    """The place among `wanted.keys`, and the text, of each of those features that `forest` has."""
    formatter = FeatureFormatter(forest)
    for family, parts in zip(families, find_parts(forest, families), strict=True):
        rows = wanted(parts.keys)
        part, column = wanted.knows(rows).nonzero().unbind(1)
        found = dict(torch.stack([rows[part, column], part * rows.shape[1] + column], 1).tolist())
        nodes = parts.node.tolist()
        for row, place in found.items():
            yield row - 1, formatter.feature(family.templates[place % rows.shape[1]], nodes[place // rows.shape[1]])


class FeatureFormatter:
    """Writes features as text, like the paper's Figure 3. A key is a hash, so this reads a tree that has it."""

    def __init__(self, forest: CandidateForest) -> None:
        self.forest = forest
        self.words = ["", *(word for each in forest.sentences for word in forest.vocabulary.lexicon.normalise(each))]
        self._fields: dict[str, Tensor] = {}

    def feature(self, template: RerankerTemplate, node: int) -> str:
        """The text of `template` at `node`."""
        atoms = iter(template.atoms)
        return ATOM.sub(lambda _: self.atom(next(atoms), node), template.text)

    def atom(self, path: NodePath, node: int) -> str:
        """The text of the value that `path` leads to from `node`."""
        *links, field = path
        for link in links:
            node = self._get(link, node)
        return (self._value(field, node) if node else "") or _NO_VALUE

    def _value(self, field: str, node: int) -> str:
        match field:
            case "label" | "tag":
                return self.forest.vocabulary.names[self._get(field, node)]
            case "word" | "shape" | "suffix":
                _, lower, shape, *_ = spelling(word := self.words[self._get("token", node)])
                known = self._get("word", node) == self._get("lower", node)
                suffix = word[-3:] if len(word) >= 3 else ""
                return str({"word": lower if known else f"<{shape}>", "shape": shape, "suffix": suffix}[field])
            case "stem":
                return self.words[self._get("token", node)][:4]
            case "production":
                return " ".join(self._value("label", child) for child in self._children(node))
            case "skeleton":
                labels = [self._value("label", child) for child in self._children(node)]
                return " ".join(f"{label}+" for n, label in enumerate(labels) if not n or label != labels[n - 1])
            case "subtree" | "outline":
                return " ".join(self._child(child, whole=field == "subtree") for child in self._children(node))
            case "tags":
                words = range(self._get("start", node), self._get("stop", node))
                return " ".join(self._value("label", self._get("leaves", word)) for word in words)
        return _NAMED[field][self._get(field, node)] if field in _NAMED else str(self._get(field, node))

    def _child(self, node: int, whole: bool) -> str:
        label, first = self._value("label", node), self._get("begin", node)
        if not first:
            return label
        return f"[{label} {self._value('production', node) if whole else self._value('label', first) + ' *'} {label}]"

    def _children(self, node: int) -> range:
        return range(self._get("begin", node), self._get("end", node) + 1) if self._get("begin", node) else range(0)

    def _get(self, field: str, node: int) -> int:
        if field not in self._fields:
            self._fields[field] = getattr(self.forest, field).cpu()
        return int(self._fields[field][node])
