"""Constraints for the plain search: an action is allowed if, after it, some tree can still obey them all.

`ratnaparkhi/constraints.py` answers that from tables in constant time. Here it is worked out afresh from the trees.
"""

from collections.abc import Sequence

from mxtorch.core.constraints import Constraint, PhraseRules, without
from mxtorch.parsers.ratnaparkhi.oracle import OTHER, YES, join, label_of
from mxtorch.parsers.reference.nodes import Node
from mxtorch.parsers.reference.search import LogProbsFn
from mxtorch.parsers.reference.states import BuildState, CheckState, ChunkState, State
from mxtorch.trees.tree import ROOT


class ConstraintMask:
    """One sentence's checked constraints."""

    def __init__(self, constraints: Sequence[Constraint], rules: PhraseRules) -> None:
        self.spans, self.rules = constraints, rules
        self.required = [span for span in constraints if span.required]

    def applied_to(self, scorer: LogProbsFn) -> LogProbsFn:
        """`scorer`, less the actions that are not allowed. The others keep their probabilities."""
        return lambda state: {action: each for action, each in scorer(state).items() if self.allows(state, action)}

    def allows(self, state: State, action: str) -> bool:
        """`action` is one that the state itself allows."""
        if isinstance(state, ChunkState):
            return self._may_chunk(state, action)
        if isinstance(state, BuildState):
            return self._may_build(state, action)
        if isinstance(state, CheckState):
            node = state.proposed
            if action == YES:
                return self._may_close(node, _end(node)) and self._can_finish(node.outer, _end(node))
            return self._can_finish(node, _end(node.following[0]))
        return True

    def _may_chunk(self, state: ChunkState, action: str) -> bool:
        here, label = state.w0.position, label_of(action)
        opened, ends = state.opener.position if state.opener else 0, range(here + 1, len(state.leaves) + 1)
        if action == join(label):
            return any(self._may_be_chunk(label, opened, end) for end in ends)
        if state.chunk_1 not in (None, OTHER) and not self._may_be_chunk(label_of(state.chunk_1 or ""), opened, here):
            return False
        if action != OTHER:
            return any(self._may_be_chunk(label, here, end) for end in ends)
        # Every phrase is a chunk or holds one.
        return all(
            self._can_be_nested(span) and (here + 1 < span.end or set(state.chunk_tags[span.start :]) != {OTHER})
            for span in self.required
            if span.start <= here < span.end
        )

    def _may_be_chunk(self, label: str, start: int, end: int) -> bool:
        for span in self.required:
            if (span.start, span.end) == (start, end):
                if not self.rules.can_stack(without(span.labels, label)):
                    return False
            elif span.start <= start and end <= span.end:
                if not self._can_be_nested(span):
                    return False
            elif start <= span.start < end:
                return False
        return not self._crosses(start, end)

    def _may_build(self, state: BuildState, action: str) -> bool:
        tree, label = state.t0, label_of(action)
        is_last = action == join(label) or label == ROOT  # no further phrase will start where the tree does
        if is_last and not all(_holds(tree, span) for span in self.required if span.start == _start(tree)):
            return False
        after = state.after(action)
        return after is None or self._can_finish(after.proposed, _end(tree))

    def _can_finish(self, node: Node | None, position: int) -> bool:
        """Whether an open constituent can close at `position` or later, and then each of those that enclose it."""
        while node and node.label != ROOT:
            ends = [end for end in map(_end, node.forest) if end >= position and self._may_close(node, end)]
            if not ends:
                return False
            node, position = node.outer, ends[0]
        return True

    def _may_close(self, node: Node, end: int) -> bool:
        """Whether an open constituent may be complete once it has taken in the words up to `end`."""
        start, grows = _start(node), end > _end(node)
        if self._crosses(start, end) or all(tree.is_word for tree in node.forest if start <= _start(tree) < end):
            return False
        lacking: Sequence[str] = ()
        for span in self.required:
            if (span.start, span.end) == (start, end):
                lacking = without(span.labels, node.label) if grows else _lacking(span, node)
            elif span.start == start and span.end < end and not _holds(node.trees[0], span):
                return False
        return self.rules.can_stack(lacking, 0 if grows else node.unary)

    def _can_be_nested(self, span: Constraint) -> bool:
        return self.rules.can_be_nested(span.labels, span.end - span.start)

    def _crosses(self, start: int, end: int) -> bool:
        return any(span.start < start < span.end < end or start < span.start < end < span.end for span in self.spans)


def _holds(tree: Node, span: Constraint) -> bool:
    """Whether `tree` has made a required span that starts where it does."""
    return span.end <= _end(tree) and not _lacking(span, tree)


def _lacking(span: Constraint, node: Node) -> Sequence[str]:
    """The labels of `span` that neither `node` nor a phrase on its left edge gives it."""
    labels = span.labels
    while not node.is_word:
        if _end(node) == span.end:
            labels = without(labels, node.label)
        node = node.trees[0]
    return labels


def _start(node: Node) -> int:
    return node.first.position


def _end(node: Node) -> int:
    return node.last.position + 1
