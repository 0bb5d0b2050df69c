"""Labelled bracket scores over every sentence (PARSEVAL; Black and others, 1991).

The gold tags alone say which words are punctuation, so both trees always lose the same words and no sentence is
dropped, however it was tagged. Punctuation is left out of the brackets only: every word's tag is scored.
"""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import accumulate, zip_longest

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.scores import Counts, Scores
from mxtorch.trees.tree import ROOT, Bracket, Tree, as_tree, escape, is_tree

PUNCTUATION = frozenset({",", ":", ".", "``", "''"})
SAME_LABEL = {"PRT": "ADVP"}
SIGNATURE = "parseval:1|brackets:labelled|root:ignored|punctuation:gold-tags|same:ADVP=PRT|tags:all"


def evaluate(gold: Iterable[object], predicted: Iterable[object]) -> Scores:
    """Score the `predicted` trees, or parses, against the `gold` trees of the same sentences in the same order.

    Trees are taken as `read_trees` and the parsers give them: free of traces and function tags. A difference in the
    number of sentences or in their words is a `MxtorchError`.

    >>> words, tags = ["dogs", "chase", "cats"], ["NNS", "VBP", "NNS"]
    >>> gold = Tree.from_brackets(words, tags, [("S", 0, 3), ("NP", 0, 1), ("VP", 1, 3), ("NP", 2, 3)])
    >>> guess = Tree.from_brackets(words, tags, [("S", 0, 3), ("NP", 0, 2)])
    >>> scores = evaluate([gold], [guess])
    >>> scores.precision, scores.recall, scores.average_crossing
    (50.0, 25.0, 1.0)
    """
    return Scores((count(*pair) for pair in align(gold, predicted)), SIGNATURE)


def align(gold: Iterable[object], predicted: Iterable[object]) -> Iterator[tuple[Tree, Tree]]:
    """The two trees of each sentence, checked to be over the same words."""
    for number, (gold_tree, guess) in enumerate(zip_longest(_trees(gold), _trees(predicted)), 1):
        if gold_tree is None or guess is None:
            lacking, tree = ("gold", guess) if gold_tree is None else ("predicted", gold_tree)
            raise MxtorchError(
                f"sentence {number} ({_opening(tree)}) has no {lacking} tree, as those end after {number - 1}; "
                "give one predicted tree for each gold tree"
            )
        check_words(gold_tree, guess, f"sentence {number}")
        yield gold_tree, guess


def check_words(gold: Tree, predicted: Tree, name: str) -> None:
    """Raise unless the trees are over the same words. The message calls the sentence `name`."""
    for position, words in enumerate(zip_longest(_written(gold), _written(predicted)), 1):
        if words[0] != words[1]:
            expected, found = ("missing" if word is None else repr(word) for word in words)
            raise MxtorchError(
                f"{name} ({_opening(gold)}): word {position} is {expected} in the gold tree but {found} in the "
                "predicted one; parse the gold tokens, which 'mxtorch treebank GOLD --to tokens' prints"
            )


def count(gold: Tree, predicted: Tree) -> Counts:
    """Compare two trees over the same words."""
    gold_tags, scored = gold.tags, scored_words(gold)
    expected, found = scored_brackets(gold, scored), scored_brackets(predicted, scored)
    return Counts(
        length=len(scored),
        gold=len(expected),
        predicted=len(found),
        # A unary chain can hold the same bracket twice, and each copy needs a match of its own.
        matched=(Counter(expected) & Counter(found)).total(),
        crossing=count_crossing(expected, found),
        tags=len(gold_tags),
        correct_tags=sum(a == b for a, b in zip(gold_tags, predicted.tags, strict=True)),
    )


def scored_words(gold: Tree) -> list[bool]:
    return [tag not in PUNCTUATION for tag in gold.tags]


def scored_brackets(tree: Tree, scored: Sequence[bool]) -> list[Bracket]:
    """The brackets that count."""
    return list(filter(None, scored_forms(tree, scored)))


def scored_forms(tree: Tree, scored: Sequence[bool]) -> list[Bracket | None]:
    """Each of `tree.brackets()` with positions among the `scored` words; None for the root, or if it holds none."""
    position = list(accumulate(scored, initial=0))
    return [
        (SAME_LABEL.get(label, label), position[start], position[end])
        if label != ROOT and position[start] < position[end]
        else None
        for label, start, end in tree.brackets()
    ]


def count_crossing(gold: Collection[Bracket], predicted: Iterable[Bracket]) -> int:
    """How many predicted brackets overlap a gold one, with neither inside the other."""
    spans = {(start, end) for _, start, end in gold}
    return sum(
        # The brackets of one tree never cross, so a span that the gold tree has needs no search.
        (start, end) not in spans and any(i < start < j < end or start < i < end < j for i, j in spans)
        for _, start, end in predicted
    )


def _trees(given: Iterable[object]) -> Iterator[Tree]:
    return map(as_tree, [given] if is_tree(given) else given)


def _written(tree: Tree) -> list[str]:
    """One spelling for words that are the same in print: `(` or -LRB-, and an accent composed or combining."""
    return [unicodedata.normalize("NFC", escape(token)) for token in tree.tokens]


def _opening(tree: Tree) -> str:
    words = _written(tree)
    return '"' + " ".join(words[:6]) + (' ..."' if len(words) > 6 else '"')
