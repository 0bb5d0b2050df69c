"""How completed nodes become a constituent (5.2.1), and how that gets its word and tag (5.2.2)."""

from typing import Any

from mxtorch.parsers.spatter.nodes import LABEL, LEFT, MANY, RIGHT, UNARY, UP
from mxtorch.runtime.jit import Array, kernel


@kernel
def find_constituent(nodes: Array, row: Array, position: int) -> tuple[int, int]:
    """The stretch of `row` around `position` that is one unary node, or right, up, ..., up, left; else an empty one."""
    first = last = position
    extension = nodes[row[position]].extension
    if extension == UNARY:
        return position, position + 1
    if extension != LEFT:
        last += 1
        while last < len(row) and nodes[row[last]].extension == UP:
            last += 1
    if last == len(row) or nodes[row[last]].extension != LEFT:
        return position, position
    if extension != RIGHT:
        first -= 1
        while nodes[row[first]].extension == UP:
            first -= 1
    return (first, last + 1) if nodes[row[first]].extension == RIGHT else (position, position)


@kernel
def cover(parent: Any, nodes: Array, children: Array, kinds: Array) -> None:
    """Fill in what an empty node's children say of it."""
    first, last = nodes[children[0]], nodes[children[-1]]
    parent.due, parent.start, parent.end = LABEL, first.start, last.end
    parent.children, parent.span = min(len(children), MANY), min(last.end - first.start, MANY)
    parent.chain = first.chain + 1 if len(children) == 1 else 0
    parent.first_tag = first.first_tag
    for place in range(len(children)):
        child = nodes[children[place]]
        parent.penult_tag = child.penult_tag if child.span > 1 else parent.last_tag
        parent.last_tag = child.last_tag
        if 0 < place < len(children) - 1:
            parent.conjunctions = min(parent.conjunctions + kinds[child.label].conjunction, MANY)
        parent.verbs = min(parent.verbs + child.verbs, MANY)
        matched = min(parent.unclosed, child.unopened)
        parent.unclosed = min(parent.unclosed - matched + child.unclosed, MANY)
        parent.unopened = min(parent.unopened - matched + child.unopened, MANY)


@kernel
def take_head(parent: Any, nodes: Array, children: Array, priorities: Array) -> None:
    """Copy the word and the tag of the child that the parent's row of the Tree Head Table puts first."""
    head = nodes[children[0]]
    for address in children:
        priority, best = priorities[nodes[address].label], priorities[head.label]
        if priority < best or (priority == best and priority % 2):
            head = nodes[address]
    parent.word, parent.tag, parent.suffix, parent.shape = head.word, head.tag, head.suffix, head.shape
