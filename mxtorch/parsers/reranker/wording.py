"""Features in readable form, like the paper's Figure 3. A key is a hash, so each is spelt from a tree that has it."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from mxtorch.features.lexicon import spelling
from mxtorch.maxent.index import PredicateIndex
from mxtorch.parsers.reranker.forest import ECHOES, LIKENESSES, SIDES, Forest
from mxtorch.parsers.reranker.parts import find_parts
from mxtorch.parsers.reranker.templates import ATOM, Family, Path, Template

_NOTHING = "none"
_NAMED = {"side": SIDES, "likeness": LIKENESSES, "echo": ECHOES}


def spell_features(forest: Forest, families: Sequence[Family], wanted: PredicateIndex) -> Iterator[tuple[int, str]]:
    """The place among `wanted.keys`, and the text, of each of those features that `forest` has."""
    speller = Speller(forest)
    for family, parts in zip(families, find_parts(forest, families), strict=True):
        rows = wanted(parts.keys)
        part, column = wanted.knows(rows).nonzero().unbind(1)
        found = dict(torch.stack([rows[part, column], part * rows.shape[1] + column], 1).tolist())
        nodes = parts.node.tolist()
        for row, place in found.items():
            yield row - 1, speller.feature(family.templates[place % rows.shape[1]], nodes[place // rows.shape[1]])


class Speller:
    """Reads a forest node by node, on the host."""

    def __init__(self, forest: Forest) -> None:
        self.forest = forest
        self.words = ["", *(word for each in forest.sentences for word in forest.vocabulary.lexicon.normalise(each))]
        self._fields: dict[str, Tensor] = {}

    def feature(self, template: Template, node: int) -> str:
        atoms = iter(template.atoms)
        return ATOM.sub(lambda _: self.atom(next(atoms), node), template.text)

    def atom(self, path: Path, node: int) -> str:
        *links, field = path
        for link in links:
            node = self._get(link, node)
        return (self._value(field, node) if node else "") or _NOTHING

    def _value(self, field: str, node: int) -> str:
        match field:
            case "label" | "tag":
                return self.forest.vocabulary.names[self._get(field, node)]
            case "word" | "shape" | "suffix":
                _, lower, shape, *_ = spelling(word := self.words[self._get("token", node)])
                known = self._get("word", node) == self._get("lower", node)
                suffix = word[-3:] if len(word) >= 3 else ""
                return str({"word": lower if known else f"<{shape}>", "shape": shape, "suffix": suffix}[field])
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
