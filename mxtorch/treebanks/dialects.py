"""Treebanks' own conventions. A dialect rewrites a raw tree in Penn's, which `normalise` then takes over."""

import re
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import NamedTuple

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


def _is_masc(name: str, sample: str) -> bool:
    return any(mark.search(sample) for mark in _MARKS)


def _clean_masc(tree: Tree) -> Tree | None:
    cleaned = rewrite(tree, _clean_masc_leaf)
    return None if cleaned is None else _turn_quotes(cleaned)


def _clean_masc_leaf(leaf: Tree) -> Tree | None:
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


_ID = re.compile(r"\(ID\s+(?=[^\s()]*\d)[^\s()]+\s*\)\s*\)")
_BESIDE_TREE = frozenset({"ID", "METADATA", "VERSION"})
_WORD = re.compile(r"\((?!ID\s|CODE\s)[^\s()]+\s+([^\s()]+)\s*\)")
_TRACE = re.compile(r"0|\*(?:-\d+)?|\*[^*-][^*]*\*(?:-.*)?")  # 0, *, *-1, *pro*, *T*-1
_LITERAL_TAGS = ("NUM", "SYM", "PU")  # under these, 0 and * are text
_WORD_AND_LEMMA = re.compile(r"(.+?-?)-.+")
_DASH = re.compile(r"</?dash/?>")  # stands for a hyphen that is not the lemma's separator
_ANNOTATION = re.compile(r"(?<=.)(?:;.*|(?:[-=]\d+)+$)")  # as in NP;*SBJ* and CONJ-1; the -D of N-D is the tag's own


def _is_psd(name: str, sample: str) -> bool:
    return name.lower().endswith((".psd", ".psd.gz")) or bool(_ID.search(sample))


def _psd_cleaner(sample: str) -> Callable[[Tree], Tree | None]:
    # One leaf cannot tell `word-lemma` from a hyphenated word, but a file can.
    words = [word for word in _WORD.findall(sample) if not _TRACE.fullmatch(word)]
    return partial(_clean_psd, has_lemmas=2 * sum("-" in word for word in words) > len(words))


def _clean_psd(tree: Tree, has_lemmas: bool) -> Tree | None:
    if not tree.is_leaf:
        tree = Tree(tree.label, [child for child in tree.children if child.label not in _BESIDE_TREE])
    return rewrite(tree, partial(_clean_psd_leaf, has_lemmas=has_lemmas), partial(_ANNOTATION.sub, ""))


def _clean_psd_leaf(leaf: Tree, has_lemmas: bool) -> Tree | None:
    tag, word = _ANNOTATION.sub("", leaf.label), leaf.word or ""
    is_literal = word in ("0", "*") and tag.partition("-")[0] in _LITERAL_TAGS
    if tag == "CODE" or (_TRACE.fullmatch(word) and not is_literal):
        return None
    if has_lemmas and (match := _WORD_AND_LEMMA.fullmatch(word)):
        word = match[1]
    return Tree(tag, word=_DASH.sub("-", word))


class Dialect(NamedTuple):
    recognises: Callable[[str, str], bool]
    cleaner: Callable[[str], Callable[[Tree], Tree | None]]


# In the order in which they are tried: psd has CODE leaves as MASC does, and ptb takes anything.
DIALECTS = {
    "psd": Dialect(_is_psd, _psd_cleaner),
    "masc": Dialect(_is_masc, lambda sample: _clean_masc),
    "ptb": Dialect(lambda name, sample: True, lambda sample: lambda tree: tree),
}
