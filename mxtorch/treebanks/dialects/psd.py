"""The CorpusSearch convention of `.psd` files, as in IcePaHC and the Keyaki Treebank."""

import re
from collections.abc import Callable
from functools import partial

from mxtorch.trees.normalise import rewrite
from mxtorch.trees.tree import Tree

_ID = re.compile(r"\(ID\s+(?=[^\s()]*\d)[^\s()]+\s*\)\s*\)")
_BESIDE_TREE = frozenset({"ID", "METADATA", "VERSION"})
_WORD = re.compile(r"\((?!ID\s|CODE\s)[^\s()]+\s+([^\s()]+)\s*\)")
_TRACE = re.compile(r"0|\*(?:-\d+)?|\*[^*-][^*]*\*(?:-.*)?")  # 0, *, *-1, *pro*, *T*-1
_LITERAL_TAGS = ("NUM", "SYM", "PU")  # under these, 0 and * are text
_WORD_AND_LEMMA = re.compile(r"(.+?-?)-.+")
_DASH = re.compile(r"</?dash/?>")  # stands for a hyphen that is not the lemma's separator
_ANNOTATION = re.compile(r"(?<=.)(?:;.*|(?:[-=]\d+)+$)")  # as in NP;*SBJ* and CONJ-1; the -D of N-D is the tag's own


def recognises(name: str, sample: str) -> bool:
    return name.lower().endswith((".psd", ".psd.gz")) or bool(_ID.search(sample))


def cleaner(sample: str) -> Callable[[Tree], Tree | None]:
    # One leaf cannot tell `word-lemma` from a hyphenated word, but a file can.
    words = [word for word in _WORD.findall(sample) if not _TRACE.fullmatch(word)]
    return partial(_clean, has_lemmas=2 * sum("-" in word for word in words) > len(words))


def _clean(tree: Tree, has_lemmas: bool) -> Tree | None:
    if not tree.is_leaf:
        tree = Tree(tree.label, [child for child in tree.children if child.label not in _BESIDE_TREE])
    return rewrite(tree, partial(_clean_leaf, has_lemmas=has_lemmas), partial(_ANNOTATION.sub, ""))


def _clean_leaf(leaf: Tree, has_lemmas: bool) -> Tree | None:
    tag, word = _ANNOTATION.sub("", leaf.label), leaf.word or ""
    is_literal = word in ("0", "*") and tag.partition("-")[0] in _LITERAL_TAGS
    if tag == "CODE" or (_TRACE.fullmatch(word) and not is_literal):
        return None
    if has_lemmas and (match := _WORD_AND_LEMMA.fullmatch(word)):
        word = match[1]
    return Tree(tag, word=_DASH.sub("-", word))
