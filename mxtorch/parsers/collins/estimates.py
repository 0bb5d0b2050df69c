"""Backed-off estimates, from words to tags. This is section 2.4."""

from collections.abc import Iterator

import numpy as np

from mxtorch.parsers.collins.counts import NOTHING, Counts, Key, context, count, with_outcome
from mxtorch.runtime.jit import Array, compilable

Contexts = tuple[Key, Key, Key, Key]
"""Those of the estimates E1 to E4, the most specific first."""

UNRELATED = -1
"""In place of an outcome: two words were seen together, but the one did not modify the other."""

UNSEEN = 1e-4
"""E4 where not even the tags were seen, which the paper leaves open. At 0, one such gap would rule out every parse."""


@compilable
def pair_contexts(word: Key, tag: Key, other_word: Key, other_tag: Key, given: Key) -> Contexts:
    """Equation 13. What is `given` is Δ for a dependency, and for a gap whether it holds a comma."""
    return (
        context(word, other_word, given),
        context(word, other_tag, given),
        context(tag, other_word, given),
        context(tag, other_tag, given),
    )


@compilable
def unary_contexts(word: Key, tag: Key, label: Key, place: Key) -> Contexts:
    """A child's label and place, with its head word, then with its head's tag, and then alone."""
    return context(word, label, place), context(tag, label, place), NOTHING * word, context(-1, label, place)


def observe(contexts: Contexts, outcomes: Array) -> Iterator[Array]:
    """The keys to count for these events: those of each δ, and of each η."""
    for keys in contexts:
        yield keys
        related = (outcomes != UNRELATED) & (keys != NOTHING)
        yield with_outcome(keys[related], outcomes[related])


@compilable
def estimate(table: Counts, contexts: Contexts, outcome: Key) -> float:
    """Equations 14 to 18."""
    eta1, delta1 = _fraction(table, contexts[0], outcome)
    eta2, delta2 = _fraction(table, contexts[1], outcome)
    eta3, delta3 = _fraction(table, contexts[2], outcome)
    eta4, delta4 = _fraction(table, contexts[3], outcome)
    e4 = eta4 / delta4 if delta4 else UNSEEN
    # Where tags are ignored, two words may have been seen together although neither was seen with the other's tag.
    e23 = (eta2 + eta3) / (delta2 + delta3) if delta2 + delta3 else e4
    if delta1:
        lambda1 = delta1 / (delta1 + 1)
        return lambda1 * eta1 / delta1 + (1 - lambda1) * e23
    lambda2 = (delta2 + delta3) / (delta2 + delta3 + 1)
    return lambda2 * e23 + (1 - lambda2) * e4


@compilable
def _fraction(table: Counts, key: Key, outcome: Key) -> tuple[int, int]:
    """η and δ."""
    delta = count(table, key)
    return count(table, with_outcome(key, outcome)) if delta else 0, delta


@compilable
def tabulate(table: Counts, contexts: Array, out: Array) -> None:
    """Fill `out` [events, outcomes] with the estimates for `contexts` [events, 4]."""
    for event, keys in enumerate(contexts):
        for outcome in range(out.shape[1]):
            out[event, outcome] = estimate(table, (keys[0], keys[1], keys[2], keys[3]), outcome)


MEMO = np.dtype([("key", np.int64), ("log_estimate", np.float64)])
MEMO_BITS = 16


@compilable
def log_estimate(table: Counts, memo: Array, contexts: Contexts, outcome: Key) -> float:
    """The chart asks for the same estimates again and again, so `memo` keeps the latest of them for `table`."""
    key = with_outcome(context(contexts[0], contexts[1], contexts[2]), outcome)  # those three imply the fourth
    slot = memo[(key >> (64 - MEMO_BITS)) + len(memo) // 2]
    if slot.key != key:
        slot.key, slot.log_estimate = key, np.log(estimate(table, contexts, outcome))
    return slot.log_estimate
