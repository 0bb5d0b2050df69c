"""What kinds of bracket a parser gets wrong, and how each treebank brackets the same few constructions.

python benchmarks/errors.py GOLD PARSES [GOLD PARSES ...]
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from measuring import markdown

import mxtorch
from mxtorch import Tree
from mxtorch.evaluation.parseval import count_crossing, scored_brackets, scored_words

_NOUN_MODIFIERS = ("NML", "NX", "NAC")

CONVENTIONS = {
    "An NP ending in three proper nouns has an NML": (
        "NP <-1 NNP <-2 (NML <-1 NNP <-2 NNP)",
        "NP <-1 NNP <-2 NNP <-3 NNP",
    ),
    "An NP ending in a bracketed NP has a PRN": ("NP <- (PRN <1 /^-LRB-$/ <2 NP)", "NP <-3 /^-LRB-$/ <-2 NP"),
}
"""For each, the patterns of the two ways to bracket it."""


def kinds_of_error(gold: Tree, parse: Tree) -> Counter[str]:
    """The kind of each bracket that one of the trees has and the other lacks."""
    scored, kinds = scored_words(gold), Counter[str]()
    first, second = (Counter(scored_brackets(tree, scored)) for tree in (gold, parse))
    for own, other in ((first, second), (second, first)):
        relabelled = {bracket[1:] for bracket in other - own}
        for bracket in (own - other).elements():
            if bracket[0] in _NOUN_MODIFIERS:
                kinds["NML, NX or NAC"] += 1
            elif bracket[1:] in relabelled:
                kinds["Same span, other label"] += 1
            elif any(bracket[1:] == each[1:] for each in other):
                kinds["Unary phrase more or less"] += 1
            else:
                kinds["Crossing" if count_crossing(list(other), [bracket]) else "Flatter or deeper"] += 1
    return kinds


def share(trees: Sequence[Tree], patterns: tuple[str, str]) -> str:
    first, second = (sum(1 for tree in trees for _ in tree.search(pattern)) for pattern in patterns)
    return f"{first} of {first + second}"


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("paths", type=Path, nargs="+")
    paths = arguments.parse_args().paths
    trees = [list(mxtorch.read_trees(path, skip_malformed=True)) for path in paths]
    gold, parses = trees[::2], trees[1::2]
    errors = [sum(map(kinds_of_error, *pair), Counter[str]()) for pair in zip(gold, parses, strict=True)]
    kinds = [kind for kind, _ in sum(errors, Counter[str]()).most_common()]
    rows = [[kind, *(f"{each[kind] / each.total():.0%}" for each in errors)] for kind in kinds]
    rows += [[name, *(share(each, patterns) for each in gold)] for name, patterns in CONVENTIONS.items()]
    print(markdown(["", *map(str, paths[::2])], rows))


if __name__ == "__main__":
    main()
