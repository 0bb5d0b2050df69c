"""What a system brings to a comparison, and how that is read from any parser's file of trees."""

import logging
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.parseval import align, same_word
from mxtorch.evaluation.sources import Prediction, TreeSource
from mxtorch.trees.tree import Tree

NO_TAGS = frozenset({"_", "UNK", "XX"})
"""What SuPar, benepar and others write where they have no tag."""

_INCOMPLETE = "INC"  # OpenNLP's root over the chunks of a sentence that it could not finish

_log = logging.getLogger("mxtorch")


class Speed(NamedTuple):
    sentences_per_second: float
    timing: Literal["cpu", "clock", "stated"]
    device: str | None = None
    threads: int | None = None


class SystemOutput(NamedTuple):
    """A system's work: for each gold tree, a tree over the same words."""

    name: str
    trees: Sequence[Tree]
    failed: int = 0  # sentences with no parse, or with a fallback
    speed: Speed | None = None
    megabytes: float | None = None


def read_output(name: str, source: TreeSource, gold: Sequence[Tree]) -> SystemOutput:
    """A sentence with no parse gets a tree with no brackets and no tags, so that it is scored like any other."""
    predictions = source.predictions_for(gold)
    trees = [each.tree for each in predictions if each.tree]
    gaps = [number for number, each in enumerate(predictions, 1) if each.failed]
    fitted = [*map(_fit, gold, trees), *trees[len(gold) :]]
    try:
        fitted = [tree for _, tree in align(gold, fitted)]
    except MxtorchError as error:
        raise MxtorchError(f"{source.name}, {error}") from None
    if gaps:
        message = "%s: no parse for %d of %d sentences, first sentence %d; their brackets count as missed"
        _log.warning(message, source.name, len(gaps), len(gold), gaps[0])
    return SystemOutput(name, fitted, len(gaps) + sum(map(_is_fallback, predictions)))


def _is_fallback(prediction: Prediction) -> bool:
    return bool(prediction.tree and (prediction.fallback or prediction.tree.children[0].label == _INCOMPLETE))


def _fit(gold: Tree, tree: Tree) -> Tree:
    """The tree with the gold spelling of each word that is only spelled another way."""
    words, own = gold.tokens, tree.tokens
    if own == words:
        return tree
    respelled = [word if same_word(word, other) else other for word, other in zip(words, own, strict=False)]
    return Tree.from_brackets(respelled + own[len(words) :], tree.tags, tree.brackets())
