"""Guesses which children are heads from a treebank's counts alone."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from mxtorch.trees.tree import Tree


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
