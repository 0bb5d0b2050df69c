"""Head rules: which child gives a phrase its head word.

A rule ranks each child's label on its own, so the head of an open constituent can be kept up to date as each child
joins. It is a list of groups of labels, best first:

    right: NN NNS > CD left: NP right: *

`left:` or `right:` starts a group and says which of its members wins when several are present, and `>` starts a group
in the same direction as the last. `*` is every label not named; it comes last if the rule leaves it out. The rule under
the key `*` serves parents with no rule, and the labels that it puts after `*`, the punctuation, lose under every parent
that does not name them. A backslash makes a label of a word that would be syntax.
"""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mxtorch.errors import MxtorchError, suggest
from mxtorch.trees.head_inference import infer_preferences
from mxtorch.trees.tree import Tree

Rank = tuple[int, bool]
"""The lower number wins; between equals the later child wins if the flag is set, and otherwise the earlier."""

_ANY = "*"
_DIRECTIONS = {"left:": False, "right:": True}
_SYNTAX = {_ANY, ">", *_DIRECTIONS}
_BUNDLED = Path(__file__).with_name("head_rules")


class _Rule:
    def __init__(self, parent: str, text: str) -> None:
        def bad(cause: str) -> MxtorchError:
            return MxtorchError(f'the head rule for {parent!r} {cause}; write it like "right: NN NNS > CD left: NP"')

        if not isinstance(text, str):
            raise bad("is not a string")
        words = text.split()
        if not words or words[0] not in _DIRECTIONS:
            raise bad("does not start with 'left:' or 'right:'")
        ranks: dict[str | None, Rank] = {}  # None is any other label
        group, rightmost = -1, False
        for word, following in zip(words, [*words[1:], ">"], strict=True):
            if word == ">" or word in _DIRECTIONS:
                if following == ">" or following in _DIRECTIONS:
                    raise bad(f"has no label after {word!r}")
                group, rightmost = group + 1, _DIRECTIONS.get(word, rightmost)
                continue
            if word.lower().startswith(("left:", "right:")) or word in ("left", "right"):
                raise bad(f"has {word!r} where 'left:' or 'right:' and a space are expected")
            label = None if word == _ANY else word.removeprefix("\\")
            if label in ranks:
                raise bad(f"names {word!r} twice")
            ranks[label] = (group, rightmost)
        self.others = ranks.get(None, (group + 1, rightmost))
        self.named = {label: rank for label, rank in ranks.items() if label is not None}
        self.last = (group + 2, self.others[1])


class HeadRules:
    """A rule for each parent label.

    >>> rules = HeadRules({"NP": "right: NN NNS left: NP", "*": "left: * > , ."})
    >>> rules.head_child("NP", ["DT", "NN", "NNS", "PP"]), rules.head_child("X", [",", "FW", "FW"])
    (2, 1)
    """

    def __init__(self, rules: Mapping[str, str]) -> None:
        self._texts = dict(rules)
        self._rules = {parent: _Rule(parent, text) for parent, text in rules.items()}
        self._default = self._rules.get(_ANY) or _Rule(_ANY, "left: *")
        self._punctuation = {label for label, rank in self._default.named.items() if rank > self._default.others}

    @classmethod
    def named(cls, name: str) -> HeadRules:
        """A bundled set of rules, such as "english"."""
        files = {file.stem: file for file in _BUNDLED.glob("*.toml")}
        if name not in files:
            raise MxtorchError(f"no head rules are named {name!r}; {suggest(name, files)}")
        return cls(tomllib.loads(files[name].read_text(encoding="utf-8")))

    @classmethod
    def infer(cls, trees: Iterable[Tree]) -> HeadRules:
        """Rules for any treebank, from its own statistics and no knowledge of its labels."""
        preferences, punctuation = infer_preferences(trees)
        rules = {
            parent: f"{'right:' if rightmost else 'left:'} {' > '.join([*map(_spell, labels), _ANY])}"
            for parent, (labels, rightmost) in preferences.items()
        }
        rules[_ANY] = f"left: * > {' '.join(map(_spell, punctuation))}" if punctuation else "left: *"
        return cls(rules)

    @property
    def rules(self) -> dict[str, str]:
        """The table that builds these rules again."""
        return dict(self._texts)

    def rank(self, parent: str, child: str) -> Rank:
        """How good a head `child` is for `parent`. Under one parent, equal numbers have equal flags."""
        rule = self._rules.get(parent, self._default)
        return rule.named.get(child) or (rule.last if child in self._punctuation else rule.others)

    def head_child(self, parent: str, children: Sequence[str]) -> int:
        """The position of the head among children with these labels."""
        head, best = 0, self.rank(parent, children[0])[0]
        for position, child in enumerate(children):
            rank, rightmost = self.rank(parent, child)
            if rank < best or (rank == best and rightmost):
                head, best = position, rank
        return head

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HeadRules) and self._texts == other._texts

    def __hash__(self) -> int:
        return hash(frozenset(self._texts.items()))


def _spell(label: str) -> str:
    """A label as a rule names it: on one word, as in bracketed text, and never mistaken for syntax."""
    word = "_".join(label.split()) or "_"
    return f"\\{word}" if word in _SYNTAX or word.lower().startswith(("\\", "left", "right")) else word
