"""The distance measure Δ of section 2.3.

Questions 2 to 6 all ask about the interval of the reduced sentence that lies between two words. An interval is encoded
by their answers, as the bits of a number, and the answers for two intervals give those for their concatenation. So the
chart can compute Δ from what it keeps of two constituents. Every function here takes numbers or arrays of them.
"""

from typing import Any

import numpy as np

from mxtorch.runtime.jit import compilable

Interval = Any

EMPTY = 0
HEAD_FIRST = 1  # question 1: does the head come before the modifier?
WORD = 2  # question 2: is there a word between them?
VERB = 4  # question 3: a verb?
COMMA = 32  # question 4: how many commas? This is the unit of a count that stops at 3.
COMMA_FIRST = 8  # question 5: does a comma come straight after the first of the two?
COMMA_LAST = 16  # question 6: straight before the second?


@compilable
def of_word(is_verb: Any) -> Interval:
    """The interval of one word."""
    return WORD | VERB * is_verb


@compilable
def of_commas(count: Any) -> Interval:
    """The interval of `count` commas."""
    return (COMMA_FIRST | COMMA_LAST) * (count > 0) | COMMA * np.minimum(count, 3)


@compilable
def concatenate(left: Interval, right: Interval) -> Interval:
    """The interval of `left` followed by `right`.

    >>> print(concatenate(of_commas(1), of_word(True)) == COMMA | COMMA_FIRST | WORD | VERB)
    True
    """
    first = (left | right * (left == EMPTY)) & COMMA_FIRST
    last = (right | left * (right == EMPTY)) & COMMA_LAST
    return (left | right) & (WORD | VERB) | first | last | COMMA * np.minimum(left // COMMA + right // COMMA, 3)


@compilable
def delta(between: Interval, head_first: Any, questions: int) -> Any:
    """Δ for two words with this interval `between` them. `questions` has the bits of those that are asked."""
    return (between | HEAD_FIRST * head_first) & questions


def questions(all_six: bool) -> int:
    """The bit mask of the questions that are asked. Without the distance measure, that is question 1 alone."""
    return 4 * COMMA - 1 if all_six else HEAD_FIRST
