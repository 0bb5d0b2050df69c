"""Brackets on several lines, as treebanks are written."""

from mxtorch.trees.tree import Tree, escape

_DEEPEST_INDENT = 40  # levels; with no limit, the spaces would grow as the square of a tree's depth


def indented(tree: Tree) -> str:
    """The tree in brackets. A phrase of words alone takes one line, and any other a line for each child.

    >>> print(indented(Tree.from_brackets(["the", "dog", "ran"], ["DT", "NN", "VBD"], [("S", 0, 3), ("NP", 0, 2)])))
    (S
      (NP (DT the) (NN dog))
      (VBD ran))
    """
    parts = []
    separators = [""]  # what goes before each child of each open phrase
    for node, entering in tree.walk():
        if node.word is not None:
            parts.append(f"{separators[-1]}({escape(node.label)} {escape(node.word)})")
        elif entering:
            parts.append(f"{separators[-1]}({escape(node.label)}")
            flat = all(child.is_leaf for child in node.children)
            separators.append(" " if flat else "\n" + "  " * min(len(separators), _DEEPEST_INDENT))
        else:
            parts.append(")")
            separators.pop()
    return "".join(parts)
