"""What a system brings to a comparison, and how that is read from any parser's file of trees."""

import logging
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.parseval import align
from mxtorch.evaluation.sources import Prediction, TreeSource
from mxtorch.text.spelling import plain_spelling
from mxtorch.trees.tree import ROOT, Tree

NO_TAGS = frozenset({"_", "UNK", "XX"})
"""What SuPar, benepar and others write where they have no tag."""

_NO_PARSE = re.compile(r"(?:\(\s*(?:TOP|ROOT|S1|INC)?\s*(?:\(\s*\)\s*)?\)|SENTENCE_SKIPPED_OR_UNPARSABLE)\s*")
_FAILED = "-FAILED-"
_GAP = Tree(ROOT, [Tree(_FAILED, word="_")])  # keeps a sentence's place, where the reader would refuse or skip
_INCOMPLETE = "INC"  # OpenNLP's root over the chunks of a sentence that it could not finish
_QUOTES = re.compile("``|''")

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
    predictions = _predictions(source, len(gold))
    if all(each.tree in (None, _GAP) for each in predictions):
        raise MxtorchError(f"{source.name} holds no trees; name a model, or a file or folder of bracketed trees")
    trees = [each.tree or _GAP for each in predictions]
    gaps = [number for number, tree in enumerate(trees, 1) if tree.children[0].label == _FAILED]
    fitted = [*map(_fit, gold, trees), *trees[len(gold) :]]
    try:
        fitted = [tree for _, tree in align(gold, fitted)]
    except MxtorchError as error:
        raise MxtorchError(f"{source.name}, {error}") from None
    if gaps:
        message = "%s: no parse for %d of %d sentences, first sentence %d; their brackets count as missed"
        _log.warning(message, source.name, len(gaps), len(gold), gaps[0])
    return SystemOutput(name, fitted, len(gaps) + sum(map(_is_fallback, predictions)))


def _predictions(source: TreeSource, sentences: int) -> list[Prediction]:
    if source.is_json:
        records = list(source.predictions())
        return records if len(records) == sentences else [each for each in records if each.tree]
    lines = source.lines
    # A blank line is a failed parse only in a file that has exactly a line for each sentence.
    by_line = len(lines) >= sentences and all(map(_is_whole, lines)) and not "".join(lines[sentences:]).strip()
    filled = [
        str(_GAP) if _NO_PARSE.fullmatch(line) or (by_line and number < sentences and not line.strip()) else line
        for number, line in enumerate(lines)
    ]
    return [Prediction(tree) for tree in source.trees(filled)]


def _is_whole(line: str) -> bool:
    return line.count("(") == line.count(")")


def _is_fallback(prediction: Prediction) -> bool:
    return bool(prediction.tree and (prediction.fallback or prediction.tree.children[0].label == _INCOMPLETE))


def _fit(gold: Tree, tree: Tree) -> Tree:
    """The tree with the gold spelling of each word that is only spelled another way."""
    words, own = gold.tokens, tree.tokens
    if tree.children[0].label == _FAILED:
        return Tree(ROOT, [Tree("_", word=word) for word in words])
    if own == words:
        return tree
    respelled = [word if _plain(word) == _plain(other) else other for word, other in zip(words, own, strict=False)]
    return Tree.from_brackets(respelled + own[len(words) :], tree.tags, tree.brackets())


def _plain(word: str) -> str:
    return _QUOTES.sub('"', plain_spelling(word))
