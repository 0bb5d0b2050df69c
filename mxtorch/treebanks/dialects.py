"""Treebanks' own conventions, and how a file's are told. A dialect rewrites a raw tree in Penn's, for `normalise`.

A dialect drops and respells words, so it is never chosen for one token: it needs evidence from the file as a whole.
Formats that are not bracketed trees are named and refused here too.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.io.detection import extension
from mxtorch.trees.normalise import bare_label, rewrite
from mxtorch.trees.tree import Tree

Cleaner = Callable[[Tree], Tree | None]
"""Rewrites a raw tree, and gives None if nothing is left of it."""


class Dialect(NamedTuple):
    """A sample is the text with which a file starts."""

    recognises: Callable[[str, str], bool]  # from a file's name and its sample
    cleaner: Callable[[str], Cleaner]  # from the sample
    changes: str = ""  # what it does to words, for the notice that it was guessed


_SENTENCE_START = re.compile(r"^[^\S\n]*+\(\s*+(?:V?ROOT\s*+)?\(", re.MULTILINE)
_LEAF = re.compile(r"\([^\s()]++\s++([^\s()]++)\s*+\)")

# MASC, the Manually Annotated Sub-Corpus: Penn trees with transcription marks and escapes of its own.

_BRACKET_TAGS = {
    **dict.fromkeys(["-LRB-", "<bracket>", "<curly>"], "-LRB-"),
    **dict.fromkeys(["-RRB-", "<$$bracket>", "<$$curly>"], "-RRB-"),
}
_ESCAPES = {"<bracket>": "[", "<$$bracket>": "]", "<curly>": "{", "<$$curly>": "}", "RSQUO": "'", "$$": "/"}
_ESCAPE = re.compile("|".join(map(re.escape, _ESCAPES)))
_MASC_HEADER = re.compile(r"\(CODE\s+<(?:begin_|LU_ANNOTATE)")
_MASC_MARK = re.compile(r"\(CODE\s+(?:<[\w$/]|\{[A-Z]+:|-[LR]RB-)|\(SU\s+-?/|RSQUO[a-z]|:\$\$\$\$\w")
_MASC_HINT = re.compile(r'\("\s|\$\$(?<=\w\$\$)\w')  # other treebanks have these too


def _is_masc(name: str, sample: str) -> bool:
    """By the header of a MASC document, or by one of its marks with a second mark or hint."""
    if _MASC_HEADER.search(sample):
        return True
    marks = len(list(islice(_MASC_MARK.finditer(sample), 2)))
    return marks == 2 or (marks == 1 and bool(_MASC_HINT.search(_MASC_MARK.sub("", sample))))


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


# The CorpusSearch convention of `.psd` files, as in IcePaHC and the Keyaki Treebank.

_ID = re.compile(r"\(ID\s+(?=[^\s()]*\d)[^\s()]+\s*\)\s*\)(?!\s*\))")  # the last child of a root
_BESIDE_TREE = frozenset({"ID", "METADATA", "VERSION"})
_WORD = re.compile(r"\((?!ID\s|CODE\s)[^\s()]+\s+([^\s()]+)\s*\)")
_TRACE = re.compile(r"0|\*(?:-\d+)?|\*[^*-][^*]*\*(?:-.*)?")  # 0, *, *-1, *pro*, *T*-1
_LITERAL_TAGS = ("NUM", "SYM", "PU")  # under these, 0 and * are text
_WORD_AND_LEMMA = re.compile(r"(.+?-?)-.+")
_DASH = re.compile(r"</?dash/?>")  # stands for a hyphen that is not the lemma's separator
_ANNOTATION = re.compile(r"(?<=.)(?:;.*|(?:[-=]\d+)+$)")  # as in NP;*SBJ* and CONJ-1; the -D of N-D is the tag's own
_EDITORIAL = re.compile(r"\{[A-Z_]+:.*\}")  # {COM:name_left_out}, under any tag
_MIN_LEMMAS = 2


def _is_psd(name: str, sample: str) -> bool:
    """By the file's name, or by an ID beside most of its trees."""
    return extension(name) == ".psd" or 2 * len(_ID.findall(sample)) > len(_SENTENCE_START.findall(sample)) > 0


def _psd_cleaner(sample: str) -> Callable[[Tree], Tree | None]:
    # One leaf cannot tell `word-lemma` from a hyphenated word, but a file can.
    words = [word for word in _WORD.findall(sample) if not _TRACE.fullmatch(word)]
    hyphenated = sum("-" in word for word in words)
    return partial(_clean_psd, has_lemmas=hyphenated >= _MIN_LEMMAS and 2 * hyphenated > len(words))


def _clean_psd(tree: Tree, has_lemmas: bool) -> Tree | None:
    if not tree.is_leaf:
        tree = Tree(tree.label, [child for child in tree.children if child.label not in _BESIDE_TREE])
    return rewrite(tree, partial(_clean_psd_leaf, has_lemmas=has_lemmas), partial(_ANNOTATION.sub, ""))


def _clean_psd_leaf(leaf: Tree, has_lemmas: bool) -> Tree | None:
    tag, word = _ANNOTATION.sub("", leaf.label), leaf.word or ""
    is_literal = word in ("0", "*") and tag.partition("-")[0] in _LITERAL_TAGS
    is_comment = tag in ("CODE", "CODING") or tag.startswith("CODING-") or _EDITORIAL.fullmatch(word)
    if is_comment or (_TRACE.fullmatch(word) and not is_literal):
        return None
    if has_lemmas and (match := _WORD_AND_LEMMA.fullmatch(word)):
        word = match[1]
    return Tree(tag, word=_DASH.sub("-", word))


# In the order in which they are tried: psd has CODE leaves as MASC does, and ptb takes anything.
DIALECTS = {
    "psd": Dialect(_is_psd, _psd_cleaner, "drops IDs, comments, lemmas and traces such as 0"),
    "masc": Dialect(_is_masc, lambda sample: _clean_masc, "drops CODE and SU leaves and respells RSQUO and $$"),
    "ptb": Dialect(lambda name, sample: True, lambda sample: lambda tree: tree),
}


def guess_dialect(name: str, sample: str) -> str:
    """The dialect of the file `name`, whose text starts with `sample`."""
    return next(key for key, dialect in DIALECTS.items() if dialect.recognises(name, sample))


class NoTreesError(MxtorchError):
    """A file in a known format that is not bracketed trees."""


_BRACKETED_LINE = re.compile(r"^[^\S\n]*+(?:<[^<>\n]*+>[^\S\n]*+)*+\(", re.MULTILINE)
_OTHER_FORMATS = {
    "the NEGRA export format": re.compile(r"^#BOS \d", re.MULTILINE),
    "a CoNLL table": re.compile(r"^1\t(?:[^\t\n]++\t){4}", re.MULTILINE),
    "TIGER-XML": re.compile(r"<(?:nonterminals|terminals)>"),
    "JSON": re.compile(r'\A\s*+(?:\[\s*+)?\{\s*+"'),
}
_NUMBERED_WORD = re.compile(r"([0-9]{1,4})=.+")
_NUMBERS_THEN_WORDS = re.compile(r"\A\s*+\([^\t\n]*? [0-9]+\)++\t\S")  # discbracket's older form
_LEAVES_CHECKED = 200


def check_format(name: str, sample: str) -> None:
    """Refuse a file that starts with `sample` if it holds discontinuous trees, or is in another known format."""
    if not _BRACKETED_LINE.search(sample):
        for kind, mark in _OTHER_FORMATS.items():
            if mark.search(sample):
                raise NoTreesError(f"{name}: this is {kind}, not bracketed trees; convert it to Penn's brackets")
    words = [leaf[1] for leaf in islice(_LEAF.finditer(sample), _LEAVES_CHECKED)]
    positions = [int(numbered[1]) for numbered in map(_NUMBERED_WORD.fullmatch, words) if numbered]
    is_numbered = len(positions) == len(words) > 1 and min(positions) <= 1 and (len(words) > 2 or positions == [1, 0])
    if is_numbered or _NUMBERS_THEN_WORDS.match(sample):
        raise MxtorchError(
            f"{name}: the words are numbered, as in the discbracket format, and discontinuous trees are not read; "
            "convert them to continuous trees with plain words"
        )
