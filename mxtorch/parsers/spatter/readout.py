"""From the nodes of a state back to tags and brackets."""

from collections.abc import Sequence

import numpy as np

from mxtorch.core.parse import Analysis
from mxtorch.parsers.spatter.arena import Arena
from mxtorch.parsers.spatter.grammar import Grammar
from mxtorch.parsers.spatter.nodes import ROOT_LABEL
from mxtorch.runtime.jit import Array, kernel


def read_state(
    arena: Arena, grammar: Grammar, sentence: int, row: Array, log_prob: float | None, guesses: Sequence[str] = ()
) -> Analysis:
    """The parse whose root is in `row`. Without a `log_prob` it is a fallback, whose untagged words take `guesses`."""
    first, length = arena.starts[sentence], arena.lengths[sentence]
    room = length * 2 * (grammar.unary_limit + 1)
    nodes = arena.nodes.take(_parents_first(arena.nodes, arena.children, row, room))
    is_word = nodes["children"] == 0
    tags = [grammar.tags[tag - 1] if tag else guesses[n] for n, tag in enumerate(nodes["tag"][is_word].tolist())]
    phrases = np.flatnonzero(~is_word & (nodes["label"] > ROOT_LABEL))
    labels = map(grammar.symbols.__getitem__, nodes["label"][phrases].tolist())
    starts, ends = ((nodes[edge][phrases] - first).tolist() for edge in ("start", "end"))
    brackets = list(zip(labels, starts, ends, strict=True))
    return Analysis([*tags, *guesses[len(tags) :]], brackets, log_prob, fallback=log_prob is None)


@kernel
def _parents_first(nodes: Array, children: Array, row: Array, room: int) -> Array:
    """The addresses of the nodes of `row` and of all below them, from left to right."""
    found, waiting, count, height = np.empty(room, np.int64), np.empty(room, np.int64), 0, len(row)
    for place in range(height):
        waiting[place] = row[height - 1 - place]
    while height:
        height -= 1
        found[count], node = waiting[height], nodes[waiting[height]]
        count += 1
        for place in range(node.child_end - 1, node.child_start - 1, -1):
            waiting[height], height = children[place], height + 1
    return found[:count]
