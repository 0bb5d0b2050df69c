"""Rewrites a tree in the older Penn style, in which `long-term` and `and/or` are one token each.

Its other marks (`-LCB-`, an escaped slash, Penn's quotes) need no training: `mxtorch.text.spelling` undoes them.
"""

from collections.abc import Sequence

from mxtorch.trees.tree import Tree

_NOMINAL = ("NP", "NML", "NX")
_MODIFIERS = ("ADJP", "NML", "QP")


def join_hyphens(node: Tree) -> Tree:
    """The tree with each compound as one word, wherever that crosses no bracket."""
    if node.is_leaf:
        return node
    children: list[Tree] = []
    start = 0
    while start < len(node.children):
        end = _compound_end(node.children, start)
        child, modifies = node.children[start], node.label in _NOMINAL and _head_follows(node.children[end:])
        if end > start + 1:
            children.append(_joined(node.children[start:end], modifies or node.label == "ADJP"))
        elif len(child.children) > 1 and _is_compound(leaves := [each for each in child.subtrees() if each.is_leaf]):
            word = _joined(leaves, modifies or child.label == "ADJP")
            # Penn puts no bracket around a modifier of one word.
            children.append(word if modifies and child.label in _MODIFIERS else Tree(child.label, [word]))
        else:
            children.append(join_hyphens(child))
        start = end
    return Tree(node.label, children)


def _compound_end(nodes: Sequence[Tree], start: int) -> int:
    """The end of the run of word, hyphen, word and so on that begins at `start`."""
    end = start + 1
    while end + 1 < len(nodes) and _is_word(nodes[end - 1]) and _is_hyphen(nodes[end]) and _is_word(nodes[end + 1]):
        end += 2
    return end


def _is_compound(leaves: Sequence[Tree]) -> bool:
    return len(leaves) == _compound_end(leaves, 0)


def _is_word(node: Tree) -> bool:
    return any(map(str.isalnum, node.word or ""))


def _is_hyphen(node: Tree) -> bool:
    return node.label in ("HYPH", "SYM") and node.word in ("-", "/")


def _head_follows(siblings: Sequence[Tree]) -> bool:
    return any(node.label.startswith(("NN", "NML")) for node in siblings)


def _joined(leaves: Sequence[Tree], is_adjective: bool) -> Tree:
    tags = [leaf.label for leaf in leaves[::2]]
    if set(tags) in ({"NNP"}, {"CD"}, {"CC"}):
        tag = tags[0]
    elif is_adjective:
        tag = "JJ"
    else:
        # The last noun, as in `mother-in-law` and `follow-up`, or else the last word.
        tag = next((tag for tag in reversed(tags) if tag.startswith("NN")), tags[-1])
    return Tree(tag, word="".join(leaf.word or "" for leaf in leaves))
