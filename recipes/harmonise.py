"""Brings the trees of MASC, GUM and CRAFT to one scheme: Penn's labels and tags, with NML and HYPH."""

from mxtorch.text.spelling import plain_spelling
from mxtorch.trees.normalise import bare_label, rewrite
from mxtorch.trees.tree import ROOT, Tree

LABELS = frozenset(
    {"S", "SBAR", "SBARQ", "SINV", "SQ", "FRAG", "RRC", "X"}
    | {"ADJP", "ADVP", "CONJP", "INTJ", "LST", "NAC", "NML", "NP", "NX", "PP", "PRN", "PRT", "QP", "UCP", "VP"}
    | {"WHADJP", "WHADVP", "WHNP", "WHPP"}
)
TAGS = frozenset(
    {"NN", "NNS", "NNP", "NNPS", "PRP", "PRP$", "JJ", "JJR", "JJS", "RB", "RBR", "RBS"}
    | {"MD", "VB", "VBD", "VBG", "VBN", "VBP", "VBZ", "WDT", "WP", "WP$", "WRB"}
    | {"CC", "CD", "DT", "EX", "FW", "IN", "LS", "PDT", "POS", "RP", "SYM", "TO", "UH"}
    | {",", ".", ":", "``", "''", "-LRB-", "-RRB-", "$", "#", "HYPH"}
)

_NEAREST_TAG = {
    "ADD": "NN",  # a web or mail address
    "AFX": "JJ",  # an affix that stands alone
    "GW": "JJ",  # the first half of a word typed as two
    "XX": "UH",  # a word broken off
    "NFP": "SYM",  # ornamental punctuation
    "BES": "VBZ",
    "HVS": "VBZ",
    "PRO$": "PRP$",
    "-LSB-": "-LRB-",
    "-RSB-": "-RRB-",
}
_PENN_COLONS = frozenset({";", ":", "-", "--", "..."})  # MASC tags many of these as commas


def harmonise(tree: Tree) -> Tree | None:
    """The tree in `LABELS` and `TAGS`, with one phrase under its root; None if a tag is a slip with no sure cure.

    A stray phrase gives way to its children. That strips CRAFT's wrappers (CAPTION, HEADING, TITLE, CIT) and MASC's
    REF, EDITED and EQUA, none of which says what kind of phrase it holds. Any function tags stay.
    """
    retagged = rewrite(tree, _retagged)
    if retagged is None or not TAGS.issuperset(retagged.tags):
        return None
    children = _without_strays(retagged)
    if len(children) > 1 or children[0].is_leaf:
        children = [Tree("FRAG", children)]
    return Tree(ROOT, children)


def _retagged(leaf: Tree) -> Tree:
    if leaf.label in (",", "NFP") and plain_spelling(leaf.word or "") in _PENN_COLONS:
        return Tree(":", word=leaf.word)
    return Tree(_NEAREST_TAG.get(leaf.label, leaf.label), word=leaf.word)


def _without_strays(node: Tree) -> list[Tree]:
    if node.is_leaf:
        return [node]
    children = [kept for child in node.children for kept in _without_strays(child)]
    return [Tree(node.label, children)] if bare_label(node.label) in LABELS else children
