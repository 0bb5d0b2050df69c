"""MASC, the Manually Annotated Sub-Corpus: Penn trees with transcription marks and escapes of its own."""

import re
from collections.abc import Callable
from itertools import cycle

from mxtorch.trees.normalise import bare_label, rewrite
from mxtorch.trees.tree import Tree

_BRACKET_TAGS = {
    **dict.fromkeys(["-LRB-", "<bracket>", "<curly>"], "-LRB-"),
    **dict.fromkeys(["-RRB-", "<$$bracket>", "<$$curly>"], "-RRB-"),
}
_ESCAPES = {"<bracket>": "[", "<$$bracket>": "]", "<curly>": "{", "<$$curly>": "}", "RSQUO": "'", "$$": "/"}
_ESCAPE = re.compile("|".join(map(re.escape, _ESCAPES)))
# Some files have no CODE leaf, so any of MASC's marks will do; but `$$` counts only where it cannot be money.
_MARKS = [re.compile(mark) for mark in (r'\((?:CODE\s+[^\s(]|SU\s+-?/|"\s)', r"RSQUO[a-z]", r"\$\$(?<=[\w:]\$\$)[\w$]")]


def recognises(name: str, sample: str) -> bool:
    return any(mark.search(sample) for mark in _MARKS)


def cleaner(sample: str) -> Callable[[Tree], Tree | None]:
    return _clean


def _clean(tree: Tree) -> Tree | None:
    cleaned = rewrite(tree, _clean_leaf)
    return None if cleaned is None else _turn_quotes(cleaned)


def _clean_leaf(leaf: Tree) -> Tree | None:
    tag, word = bare_label(leaf.label), leaf.word or ""  # a few tags carry a phrase's function tag or index
    if tag == "CODE" and word in _BRACKET_TAGS:
        tag = _BRACKET_TAGS[word]
    elif tag in ("CODE", "SU", "-NONE-"):
        return None
    return Tree(tag, word=_ESCAPE.sub(lambda match: _ESCAPES[match[0]], word))


def _turn_quotes(tree: Tree) -> Tree | None:
    """Tag quotes as opening and closing by turns, afresh in each sentence so that one stray quote does not spread."""
    turns, last = cycle(["``", "''"]), tree
    while last.children:
        last = last.children[-1]

    def turn(leaf: Tree) -> Tree:
        if leaf.label != '"':
            return leaf
        # A sentence's last token opens nothing: it closes a quotation that began in an earlier sentence.
        return Tree("''" if leaf is last else next(turns), word=leaf.word)

    return rewrite(tree, turn)
