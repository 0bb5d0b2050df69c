"""The language of templates. A template is written as its features will print, with atoms in braces.

    {label} --> {begin.label} * {end.label}
    verbAttach({parent.word}, {word}) if parent.label=VP label=PP

An atom is a path from a node, through the links of `nodes` to one of the values of `forest`. After `if` come
conditions: that a path leads to something, that it does not (`!path`), or that it leads to a certain label.
"""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from mxtorch.errors import MxtorchError, suggest
from mxtorch.parsers.ratnaparkhi.templates import stable_hash

Anchor = Literal["phrase", "word", "node"]
"""Where a template is tried: at each phrase, the root included; at each word; or at both, but for the root."""

NodePath = tuple[str, ...]

LINKS = (
    *("parent", "left", "right", "begin", "end", "main", "partner"),
    *("head", "content", "top", "first", "last", "prev", "next"),
)
VALUES = (
    *("label", "tag", "word", "shape", "stem", "suffix", "cluster", "group"),
    *("production", "skeleton", "outline", "subtree", "tags"),
    *("length", "children", "remaining", "distance", "side", "dependent", "rightmost"),
    *("commas", "verbs", "conjunctions", "unclosed", "coordinated", "likeness", "echo", "imbalance"),
)

ATOM = re.compile(r"\{([^{}]*)\}")


class Condition(NamedTuple):
    """One test after a template's `if`."""

    path: NodePath
    symbol: str | None  # the label that the path must lead to; None for anything
    negated: bool


class RerankerTemplate(NamedTuple):
    """Its feature's key is `seed` plus the sum of each atom's value times its multiplier, modulo 2**64."""

    text: str
    atoms: tuple[NodePath, ...]  # in the order of the text
    conditions: tuple[Condition, ...]
    seed: int


class TemplateFamily(NamedTuple):
    """Templates that read much the same atoms, and are applied once to all the nodes that agree in those."""

    anchor: Anchor
    templates: list[RerankerTemplate]


def read_family(anchor: Anchor, name: str, lines: Iterable[str]) -> TemplateFamily:
    """Parse the templates of one list in a config.

    >>> read_family("phrase", "pairs", ["attach({parent.word}, {word}) if label=PP"]).templates[0][1:3]
    ((('parent', 'word'), ('word',)), (Condition(path=('label',), symbol='PP', negated=False),))
    """
    return TemplateFamily(anchor, read_templates(lines, f"templates.{anchor}.{name}", f"{anchor} {name}"))


def read_templates(lines: Iterable[str], key: str, salt: str) -> list[RerankerTemplate]:
    """The templates under a config's `key`. With another `salt`, the same lines make other features."""
    templates = []
    for line in dict.fromkeys(lines):
        try:
            templates.append(_read_template(line, stable_hash(f"{salt} {line}")))
        except MxtorchError as error:
            raise MxtorchError(f"{key}: in {line!r}, {error}") from None
    return templates


def _read_template(line: str, seed: int) -> RerankerTemplate:
    text, _, conditions = line.partition(" if ")
    if not text.strip() or re.search("[{}]", ATOM.sub("", text)):
        raise MxtorchError("write the text that a feature prints as, with each atom in braces like {label}")
    if not (ATOM.search(text) or conditions.strip()):
        raise MxtorchError("there is no atom; put each in braces, like {label}")
    atoms = tuple(_read_path(name, VALUES) for name in ATOM.findall(text))
    return RerankerTemplate(text, atoms, tuple(map(_read_condition, conditions.split())), seed)


def _read_condition(text: str) -> Condition:
    name, equals, symbol = text.removeprefix("!").partition("=")
    path = _read_path(name, ("label", "tag") if equals else LINKS + VALUES)
    return Condition(path, symbol if equals else None, text.startswith("!"))


def _read_path(name: str, ends: tuple[str, ...]) -> NodePath:
    *links, end = path = tuple(name.strip().split("."))
    for link in links:
        if link not in LINKS:
            raise MxtorchError(f"'{link}' is not a link; {suggest(link, LINKS)}")
    if end not in ends:
        raise MxtorchError(f"'{name}' cannot end in '{end}'; {suggest(end, ends)}")
    return path
