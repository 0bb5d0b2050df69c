"""Trees as text: indented brackets, or box characters from the top down, or an outline where that is too wide."""

from collections.abc import Iterable, Iterator

from mxtorch.trees.drawing.characters import columns, direction
from mxtorch.trees.drawing.layout import Marks, Place, lay_out
from mxtorch.trees.tree import Tree, escape

_MAX_INDENT = 40  # levels; with no limit, the spaces would grow as the square of a tree's depth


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
            separators.append(" " if flat else "\n" + "  " * min(len(separators), _MAX_INDENT))
        else:
            parts.append(")")
            separators.pop()
    return "".join(parts)


_OUTLINE_LEVELS = 25  # after this many, an outline starts again from the margin

# By whether a line leaves to the left and to the right; then for neither, up, down, and both.
_JOINTS = {(False, False): " │││", (False, True): "─└┌├", (True, False): "─┘┐┤", (True, True): "─┴┬┼"}

_Piece = tuple[int, str]  # a column, and the text that starts there


def terminal(tree: Tree, width: int = 80, marks: Marks = None) -> str:
    """The tree as lines of text, for a terminal of `width` columns.

    >>> tree = Tree.from_brackets(["the", "dog", "ran"], ["DT", "NN", "VBD"], [("S", 0, 3), ("NP", 0, 2)])
    >>> print(terminal(tree))
           S
       ┌───┴───┐
      NP       │
     ┌─┴──┐    │
    DT   NN   VBD
    the  dog  ran
    >>> print(terminal(tree, width=10))
    S
    ├─NP
    │ ├─DT the
    │ └─NN dog
    └─VBD ran
    """
    places = lay_out(tree, lambda text: columns(text) + 2, marks)
    # Some terminals reverse a run of right-to-left words, which would put each under another's tag.
    fits = places[0].width - 2 <= width and all(direction(token) >= 0 for token in tree.tokens)
    return "\n".join(_top_down(places) if fits else _outline(tree, places))


def _top_down(places: list[Place]) -> Iterator[str]:
    # From the bottom: the words, the tags, and for each level a row of bars and a row of labels.
    rows: list[list[_Piece]] = [[] for _ in range(2 * places[0].level + 2)]
    for place in places:
        rows[2 * place.level + 1].append(_centred(place.label, place.x))
        if place.word is not None:
            rows[0].append(_centred(place.word, place.x))
        if place.children:
            rows[2 * place.level].append(_bar(place))
        for child in place.children:
            for row in rows[2 * child.level + 2 : 2 * place.level]:
                row.append((child.x, "│"))
    return map(_line, filter(None, reversed(rows)))


def _centred(text: str, x: int) -> _Piece:
    return x - columns(text) // 2, text


def _bar(place: Place) -> _Piece:
    first, last = place.bar()
    below = {child.x for child in place.children}
    joints = (_JOINTS[x > first, x < last][(x == place.x) + 2 * (x in below)] for x in range(first, last + 1))
    return first, "".join(joints)


def _line(pieces: Iterable[_Piece]) -> str:
    parts, column = [], 1  # the first column is half of a gap
    for start, text in sorted(pieces):
        parts.append(" " * (start - column) + text)
        column = start + columns(text)
    return "".join(parts)


def _outline(tree: Tree, places: list[Place]) -> Iterator[str]:
    shown = (place.label if place.word is None else f"{place.label} {place.word}" for place in places)
    waiting: list[int] = []  # for each open phrase, how many of its children are still to come
    for node, entering in tree.walk():
        if not entering:
            waiting.pop()
            continue
        if waiting:
            waiting[-1] -= 1
        yield _guides(waiting) + next(shown)
        if node.word is None:
            waiting.append(len(node.children))


def _guides(waiting: list[int]) -> str:
    if not waiting:
        return ""
    hidden = (len(waiting) - 1) // _OUTLINE_LEVELS * _OUTLINE_LEVELS
    above = "".join("│ " if count else "  " for count in waiting[hidden:-1])
    return (f"+{hidden} " if hidden else "") + above + ("├─" if waiting[-1] else "└─")
