"""evalb's verdict on each sentence: scored, skipped, or dropped as an error."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from mxtorch.evaluation.evalb.parameters import Parameters
from mxtorch.evaluation.evalb.sentence import Sentence, read_sentence, restore_quotes
from mxtorch.evaluation.parseval import count_crossing
from mxtorch.evaluation.scores import Counts, Scores
from mxtorch.trees.tree import Bracket

MAX_WORDS = 200
"""evalb has room for this many. More overwrite the other tree's words, which it then reports as a mismatch."""


class Status(IntEnum):
    """Numbered as in evalb's report."""

    VALID = 0
    ERROR = 1
    SKIP = 2


class Verdict(NamedTuple):
    status: Status
    counts: Counts  # only the length, unless the sentence is valid
    cause: str = ""  # of an error


def judge(gold_line: str, predicted_line: str, parameters: Parameters) -> Verdict:
    gold, predicted = read_sentence(gold_line, parameters), read_sentence(predicted_line, parameters)
    length = sum(leaf.tag not in parameters.deleted_for_length for leaf in gold.leaves)
    if not predicted.words:
        return Verdict(Status.SKIP, Counts(length))
    if len(gold.words) != len(predicted.words):
        restore_quotes(gold, predicted, parameters)
    if cause := next(_faults(gold, predicted, parameters), None):
        return Verdict(Status.ERROR, Counts(length), cause)
    expected, found = gold.brackets(parameters), predicted.brackets(parameters)
    counts = Counts(
        length=length,
        gold=len(expected),
        predicted=len(found),
        matched=_count_matches(expected, found, parameters),
        crossing=count_crossing(expected, found),
        tags=len(gold.words),
        correct_tags=sum(parameters.same_label(a.tag, b.tag) for a, b in zip(gold.words, predicted.words, strict=True)),
    )
    return Verdict(Status.VALID, counts)


def score(verdicts: Iterable[Verdict], parameters: Parameters) -> Scores:
    """The figures of the valid sentences. The others leave no trace in them."""
    return Scores((verdict.counts for verdict in verdicts if verdict.status is Status.VALID), parameters.signature)


def _faults(gold: Sentence, predicted: Sentence, parameters: Parameters) -> Iterator[str]:
    for side, sentence in (("gold", gold), ("predicted", predicted)):
        if sentence.fault:
            yield f"the {side} line has {sentence.fault}"
    if len(gold.words) != len(predicted.words):
        yield f"after deletions, {len(gold.words)} gold and {len(predicted.words)} predicted words are left"
    if len(gold.words) > MAX_WORDS:
        yield f"evalb has room for {MAX_WORDS} words, not {len(gold.words)}"
    for a, b in zip(gold.words, predicted.words, strict=False):
        if not parameters.same_word(a.word, b.word):
            yield f"the gold word {a.word!r} is {b.word!r} in the predicted tree"


def _count_matches(gold: Sequence[Bracket], predicted: Sequence[Bracket], parameters: Parameters) -> int:
    """Each gold bracket takes the first free one that fits. Labels have no canonical form to count by."""
    free: defaultdict[tuple[int, int], list[str]] = defaultdict(list)
    for label, start, end in predicted:
        free[start, end].append(label)
    matched = 0
    for label, start, end in gold:
        for other in free[start, end]:
            if not parameters.labelled or parameters.same_label(label, other):
                free[start, end].remove(other)
                matched += 1
                break
    return matched
