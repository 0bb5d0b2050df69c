"""The model passes over punctuation, but a tree must hold it.

A mark between two words goes under the lowest phrase that has both. Those at the ends of a sentence go where the
treebank mostly puts them: a full stop is inside S, but not inside a VP that has all of the words.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from mxtorch.trees.tree import Bracket, Tree


def votes(tree: Tree, words: Sequence[int]) -> Iterator[tuple[str, int]]:
    """For each phrase over all the `words`: 1 if it also holds the punctuation around them, and -1 if it does not."""
    (_, _, tokens), *brackets = tree.brackets()
    if words[-1] + 1 - words[0] < tokens:
        for label, start, end in brackets:
            if start <= words[0] and words[-1] < end:
                yield label, 1 if end - start == tokens else -1


def elect(all_votes: Iterable[tuple[str, int]]) -> list[str]:
    """The labels that mostly hold the punctuation at the ends of a sentence."""
    totals: Counter[str] = Counter()
    for label, vote in all_votes:
        totals[label] += vote
    return sorted(+totals)


def take_in_ends(
    brackets: Sequence[Bracket], words: Sequence[int], tokens: int, labels: Sequence[str]
) -> list[Bracket]:
    """Widen the outermost `brackets` to all the tokens, while they have all the words and one of these `labels`.

    >>> take_in_ends([("S", 0, 2), ("VP", 0, 2), ("NP", 1, 2)], [0, 1], 3, ["NP", "S"])
    [('S', 0, 3), ('VP', 0, 2), ('NP', 1, 2)]
    """
    widened: list[Bracket] = []
    for label, start, end in brackets:
        if label not in labels or (start, end) != (words[0], words[-1] + 1):
            break
        widened.append((label, 0, tokens))
    return [*widened, *brackets[len(widened) :]]
