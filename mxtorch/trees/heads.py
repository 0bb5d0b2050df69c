"""Head rules: which child gives a phrase its head word. They are written by hand, or inferred from a treebank.

A rule ranks each child's label on its own, so the head of an open constituent can be kept up to date as each child
joins. It is a list of groups of labels, best first:

    right: NN NNS > CD left: NP right: *

`left:` or `right:` starts a group and says which of its members wins when several are present, and `>` starts a group
in the same direction as the last. `*` is every label not named; it comes last if the rule leaves it out. The rule under
the key `*` serves parents with no rule, and the labels that it puts after `*`, the punctuation, lose under every parent
that does not name them. A backslash makes a label of a word that would be syntax.
"""

from __future__ import annotations

import logging
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mxtorch.errors import MxtorchError, suggest
from mxtorch.trees.normalise import bare_label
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

    def head_of(self, phrase: Tree) -> int:
        """The position of a phrase's head child. Function tags are ignored, unless a rule names the whole label."""
        parent = phrase.label if phrase.label in self._rules else bare_label(phrase.label)
        named = self._rules.get(parent, self._default).named
        labels = [each.label if each.is_leaf or each.label in named else bare_label(each.label) for each in phrase]
        return self.head_child(parent, labels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HeadRules) and self._texts == other._texts

    def __hash__(self) -> int:
        return hash(frozenset(self._texts.items()))


def _spell(label: str) -> str:
    """A label as a rule names it: on one word, as in bracketed text, and never mistaken for syntax."""
    word = "_".join(label.split()) or "_"
    return f"\\{word}" if word in _SYNTAX or word.lower().startswith(("\\", "left", "right")) else word


class Preference(NamedTuple):
    labels: list[str]  # the likeliest head first
    rightmost: bool


def infer_preferences(trees: Iterable[Tree]) -> tuple[dict[str, Preference], list[str]]:
    """Each parent label's preference among its children, and the labels of punctuation, which no parent prefers.

    A head is a child that its parent seldom goes without, and that seldom appears under other parents.
    """
    productions: defaultdict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    uses: Counter[str] = Counter()
    wordless: Counter[str] = Counter()
    for tree in trees:
        for node in tree.subtrees():
            uses[node.label] += 1
            if node.word is None:
                productions[node.label][tuple(child.label for child in node.children)] += 1
            elif not any(map(str.isalnum, node.word)):
                wordless[node.label] += 1
    punctuation = {label for label, count in wordless.items() if 2 * count > uses[label]}
    preferences = {parent: _prefer(productions[parent], uses, punctuation) for parent in sorted(productions)}
    return preferences, sorted(punctuation)


def _prefer(productions: Counter[tuple[str, ...]], uses: Counter[str], punctuation: set[str]) -> Preference:
    # A phrase has one head, so each phrase has one vote, which its children share.
    votes: defaultdict[str, float] = defaultdict(float)
    here: Counter[str] = Counter()
    for children, count in productions.items():
        candidates = [child for child in children if child not in punctuation]
        for child in candidates:
            votes[child] += count / len(candidates)
            here[child] += count
    score = {label: votes[label] / uses[label] for label in votes}
    labels = sorted(score, key=lambda label: (-score[label], label))

    lean = 0  # how much more often the best child is last than first
    for children, count in productions.items():
        if scores := [score[child] for child in children if child in score]:
            lean += count * ((scores[-1] == max(scores)) - (scores[0] == max(scores)))
    return Preference(labels, lean > 0)


def choose_head_rules(heads: str | dict[str, str], trees: Sequence[Tree]) -> HeadRules:
    """The rules that a config's key `heads` asks for: a table, a bundled name, `infer` or `auto`."""
    if isinstance(heads, dict):
        return HeadRules(heads)
    if heads == "auto":
        english = HeadRules.named("english")
        covered = english.rules.keys()
        sample = trees[:: len(trees) // 1000 + 1]
        labels = [node.label for tree in sample for node in tree.subtrees() if not node.is_leaf and node is not tree]
        heads = "english" if sum(label in covered for label in labels) >= 0.95 * len(labels) else "infer"
        logging.getLogger("mxtorch").info(
            "Head rules: %s", "english, since the labels are Penn's" if heads == "english" else "inferred"
        )
    return HeadRules.infer(trees) if heads == "infer" else HeadRules.named(heads)
