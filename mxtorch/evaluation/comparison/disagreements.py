"""The sentences on which systems differ most, and which of their brackets are at fault."""

from collections import Counter
from collections.abc import Iterator, Sequence

from mxtorch.evaluation.comparison.figures import Comparison
from mxtorch.evaluation.parseval import scored_forms, scored_words
from mxtorch.trees.drawing import Mark
from mxtorch.trees.tree import Bracket, Tree

READABLE = 30
"""The most words in a sentence whose drawing can be taken in. Longer ones would otherwise always differ most."""


def most_different(comparison: Comparison, limit: int) -> list[int]:
    """Sentences by how many more wrong and missed brackets the worst system has than the best; readable ones first.

    A lone system is held against the gold trees.
    """
    ranked = []
    for index, counts in enumerate(zip(*comparison.counts, strict=True)):
        errors = [each.gold + each.predicted - 2 * each.matched for each in counts]
        spread = max(errors) - (min(errors) if len(errors) > 1 else 0)
        if spread or (errors[0] and len({tuple(each.trees[index].brackets()) for each in comparison.entries}) > 1):
            ranked.append((not spread, counts[0].length > READABLE, -spread, index))
    return [index for *_, index in sorted(ranked)[:limit]]


def wrong_marks(gold: Tree, tree: Tree) -> list[Mark]:
    """A mark for each phrase of `tree`: wrong where it is scored and matches no gold bracket."""
    scored = scored_words(gold)
    return ["wrong" if lone else None for lone in _unmatched(scored_forms(tree, scored), scored_forms(gold, scored))]


def missed_marks(gold: Tree, trees: Sequence[Tree]) -> list[Mark]:
    """A mark for each phrase of `gold`: missed where any of the trees lacks it."""
    scored = scored_words(gold)
    lacking = [_unmatched(scored_forms(gold, scored), scored_forms(tree, scored)) for tree in trees]
    return ["missed" if any(lone) else None for lone in zip(*lacking, strict=True)]


def _unmatched(brackets: Sequence[Bracket | None], others: Sequence[Bracket | None]) -> Iterator[bool]:
    unused = Counter(others)
    for bracket in brackets:
        unused[bracket] -= 1
        yield bracket is not None and unused[bracket] < 0
