"""evalb's scoring: how it reads a line, which sentences it skips or drops, and how many errors it allows in a file.

It does not use the treebank reader, because evalb builds no tree: a line may hold several roots or none, nothing is
normalised, and only ASCII white space separates.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import accumulate, zip_longest
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.evalb.parameters import Parameters
from mxtorch.evaluation.parseval import count_crossing
from mxtorch.evaluation.scores import Counts, Scores
from mxtorch.evaluation.sources import TreeSource
from mxtorch.trees.tree import Bracket

MAX_WORDS = 200
"""evalb has room for this many. More overwrite the other tree's words, which it then reports as a mismatch."""

_PIECE = re.compile(r"\((?P<tag>[^\s()]*)\s+(?P<word>[^\s()]*)\)|\((?P<label>[^\s()]*)|\)|[^\s()]+", re.ASCII)
_FUNCTION_TAGS = re.compile(r"[-=].*")
_QUOTE_WORDS = ("'", '"', "/")

_log = logging.getLogger("mxtorch")


@dataclass
class Leaf:
    tag: str
    word: str
    copies: int  # how often it is scored: 0 if deleted, and more than 1 only through a quirk of `restore_quotes`


@dataclass
class EvalbSentence:
    leaves: list[Leaf] = field(default_factory=list)
    phrases: list[Bracket] = field(default_factory=list)  # over all leaves, the deleted too; parents first
    fault: str | None = None

    @property
    def words(self) -> list[Leaf]:
        return [leaf for leaf in self.leaves for _ in range(leaf.copies)]

    def positions(self) -> list[int]:
        """For each boundary between leaves, the number of scored words before it."""
        return list(accumulate((leaf.copies for leaf in self.leaves), initial=0))

    def brackets(self, parameters: Parameters) -> list[Bracket]:
        """The phrases that are scored, with positions among the scored words."""
        position = self.positions()
        found = []
        for full_label, start, end in self.phrases:
            label = _FUNCTION_TAGS.sub("", full_label)
            deleted = any(parameters.same_label(label, other) for other in parameters.deleted)
            if position[start] < position[end] and not deleted:
                found.append((label, position[start], position[end]))
        return found


def read_sentence(line: str, parameters: Parameters) -> EvalbSentence:
    """Each side deletes words by its own tags, which is how a mis-tagged comma costs evalb the whole sentence."""
    sentence = EvalbSentence()
    leaves, phrases = sentence.leaves, sentence.phrases
    unclosed: list[int] = []
    for piece in _PIECE.finditer(line):
        if piece["tag"] is not None:
            leaves.append(Leaf(piece["tag"], piece["word"], copies=int(piece["tag"] not in parameters.deleted)))
        elif piece["label"] is not None:
            unclosed.append(len(phrases))
            phrases.append((piece["label"], len(leaves), len(leaves)))
        elif piece[0] == ")" and unclosed:
            index = unclosed.pop()
            phrases[index] = (*phrases[index][:2], len(leaves))
        else:
            sentence.fault = sentence.fault or f"a stray {piece[0]!r}"
    if unclosed:
        sentence.fault = sentence.fault or "a bracket that is never closed"
    return sentence


@dataclass
class _Quote:
    leaf: Leaf
    position: int
    deleted: bool


def restore_quotes(gold: EvalbSentence, predicted: EvalbSentence, parameters: Parameters) -> None:
    """QUOTE_LABEL: where one side deleted a quote mark that the other kept, say as a possessive, put it back."""
    in_gold, in_predicted = _quotes(gold, parameters), _quotes(predicted, parameters)
    for p, theirs in enumerate(in_predicted):
        position = theirs.position
        for g, ours in enumerate(in_gold):
            if ours.position == position and ours.deleted != theirs.deleted:
                moved = in_gold[g:] if ours.deleted else in_predicted[p:]
                moved[0].leaf.copies += 1
                # evalb moves the restored mark along with the later ones, so it can be restored again for a neighbour.
                for quote in moved:
                    quote.position += 1


def _quotes(sentence: EvalbSentence, parameters: Parameters) -> list[_Quote]:
    return [
        _Quote(leaf, position, deleted=leaf.copies == 0)
        for leaf, position in zip(sentence.leaves, sentence.positions(), strict=False)
        if leaf.tag in parameters.quote_tags and leaf.word in _QUOTE_WORDS
    ]


class Status(IntEnum):
    """Numbered as in evalb's report."""

    VALID = 0
    ERROR = 1
    SKIP = 2


class SentenceResult(NamedTuple):
    status: Status
    counts: Counts  # only the length, unless the sentence is valid
    cause: str = ""  # of an error


def score_sentence(gold_line: str, predicted_line: str, parameters: Parameters) -> SentenceResult:
    gold, predicted = read_sentence(gold_line, parameters), read_sentence(predicted_line, parameters)
    length = sum(leaf.tag not in parameters.deleted_for_length for leaf in gold.leaves)
    if not predicted.words:
        return SentenceResult(Status.SKIP, Counts(length))
    if len(gold.words) != len(predicted.words):
        restore_quotes(gold, predicted, parameters)
    if cause := next(_faults(gold, predicted, parameters), None):
        return SentenceResult(Status.ERROR, Counts(length), cause)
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
    return SentenceResult(Status.VALID, counts)


def score(results: Iterable[SentenceResult], parameters: Parameters) -> Scores:
    """The figures of the valid sentences. The others leave no trace in them."""
    return Scores((result.counts for result in results if result.status is Status.VALID), parameters.signature)


def _faults(gold: EvalbSentence, predicted: EvalbSentence, parameters: Parameters) -> Iterator[str]:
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


def score_files(gold: TreeSource, predicted: TreeSource, parameters: Parameters) -> list[SentenceResult]:
    gold_lines, predicted_lines = gold.evalb_lines(), predicted.evalb_lines()
    if not any(line.strip() for line in gold_lines):
        raise MxtorchError(f"{gold.name} holds no trees; name a file or folder of bracketed trees")
    # evalb complains of this and scores the shorter file, which makes a run that was cut short look finished.
    for number, (gold_line, predicted_line) in enumerate(zip_longest(gold_lines, predicted_lines), 1):
        if None in (gold_line, predicted_line) and (gold_line or predicted_line or "").strip():
            raise MxtorchError(
                f"sentence {number} is in only one file: {gold.name} has {len(gold_lines)} and {predicted.name} has "
                f"{len(predicted_lines)}, blank lines included; give one predicted line for each gold tree"
            )
    if _has_bare_root(gold_lines[0]) and not _has_bare_root(predicted_lines[0]):
        _log.warning("%s: evalb counts each unlabelled root as a bracket; --dialect ptb makes it TOP", gold.name)

    results = [score_sentence(*lines, parameters) for lines in zip(gold_lines, predicted_lines, strict=False)]
    errors = [(number, each.cause) for number, each in enumerate(results, 1) if each.status is Status.ERROR]
    if errors:
        number, cause = errors[0]
        dropped = f"{predicted.name}: evalb drops {len(errors)} of {len(results)}, first sentence {number} ({cause})"
        if len(errors) > parameters.max_errors + 1:  # evalb allows one more than it is told to
            raise MxtorchError(f"{dropped}, and MAX_ERROR is {parameters.max_errors}; raise it, or leave out --evalb")
        _log.warning("%s", dropped)
    return results


def _has_bare_root(line: str) -> bool:
    return "".join(line.split()).startswith("((")
