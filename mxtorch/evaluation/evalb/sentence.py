"""A line of brackets as evalb sees it.

This is not the treebank reader, because evalb builds no tree: a line may hold several roots or none, nothing is
normalised, and only ASCII white space separates.
"""

import re
from dataclasses import dataclass, field
from itertools import accumulate

from mxtorch.evaluation.evalb.parameters import Parameters
from mxtorch.trees.tree import Bracket

_PIECE = re.compile(r"\((?P<tag>[^\s()]*)\s+(?P<word>[^\s()]*)\)|\((?P<label>[^\s()]*)|\)|[^\s()]+", re.ASCII)
_FUNCTION_TAGS = re.compile(r"[-=].*")
_QUOTE_WORDS = ("'", '"', "/")


@dataclass
class Leaf:
    tag: str
    word: str
    copies: int  # how often it is scored: 0 if deleted, and more than 1 only through a quirk of `restore_quotes`


@dataclass
class Sentence:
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


def read_sentence(line: str, parameters: Parameters) -> Sentence:
    """Each side deletes words by its own tags, which is how a mis-tagged comma costs evalb the whole sentence."""
    sentence = Sentence()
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


def restore_quotes(gold: Sentence, predicted: Sentence, parameters: Parameters) -> None:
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


def _quotes(sentence: Sentence, parameters: Parameters) -> list[_Quote]:
    return [
        _Quote(leaf, position, deleted=leaf.copies == 0)
        for leaf, position in zip(sentence.leaves, sentence.positions(), strict=False)
        if leaf.tag in parameters.quote_tags and leaf.word in _QUOTE_WORDS
    ]
