"""The three passes over each sentence of a batch: `ratnaparkhi/passes.py`, with loops in place of tensors.

A derivation is a chain of steps from its last action to its first, so leaves and forests are made from right to left.
"""

# The rules and records are annotated with tensors, and here they are given integers and structs.
# mypy: disable-error-code="arg-type, assignment"

from mxtorch.features.lexicon import Token
from mxtorch.parsers.ratnaparkhi import transitions
from mxtorch.parsers.ratnaparkhi.kernels.records import write
from mxtorch.parsers.ratnaparkhi.kernels.search import Step, search
from mxtorch.parsers.ratnaparkhi.kernels.structs import STATE_SIZE, Arena, Batch, Hypotheses, Results, Tables
from mxtorch.parsers.ratnaparkhi.kernels.weights import fill_weights
from mxtorch.parsers.ratnaparkhi.state import FIRST_ADDRESS, KIND_BITS, PRODUCTION_BASE, Leaf, Node
from mxtorch.runtime.jit import compilable
from mxtorch.runtime.simd import full, load, store

_TOKEN, _LEAF, _NODE = len(Token._fields), len(Leaf._fields), len(Node._fields)
_INITIAL, _PLACE, _PREV, _NEXT = map(Token._fields.index, ("initial", "place", "prev", "next"))
_PASSED = Leaf._fields.index("passed")


def parse_batch(batch: Batch) -> int:
    """Fill `batch.results`. Gives 0 if they or the arena are too small, and else 1."""
    arena, completed, results, first_word = batch.arena, batch.completed, batch.results, 0
    for sentence in range(batch.sentences):
        words = batch.lengths[sentence]
        arena.size, batch.beam.size = FIRST_ADDRESS, 0
        _start(batch.beam, _store_tokens(batch, first_word, words), 0.0)
        for number in range(1 if batch.tags_only else 3):
            first = batch.tag if number == 0 else batch.chunk if number == 1 else batch.build
            # The K best of the first two passes enter the next.
            second, nbest = (first, batch.beam_size) if number < 2 else (batch.check, batch.nbest)
            if not search(batch, first, second, nbest):
                return 0
            for place in range(completed.size):
                step, score = completed.sources[place], completed.scores[place]
                if arena.size + (words + 1) * _NODE > arena.capacity:
                    return 0
                if number == 0:
                    leaf, step = _attach_tags(arena, batch.tables, step, words), 0
                    _start(batch.beam, leaf, score)
                elif number == 1:
                    _start(batch.beam, _detect_chunks(arena, batch.tables, step), score)
                    continue
                else:
                    leaf = arena.field(Node, "last", arena.field(Step, "focus", step)) - (words - 1) * _LEAF
                if (number == 2 or batch.tags_only) and not _read_parse(arena, leaf, step, words, score, results):
                    return 0
        results.parse_offsets[sentence + 1] = results.parses
        first_word += words
    return 1


EXPORTS = (parse_batch, fill_weights)


@compilable
def _start(beam: Hypotheses, focus: int, score: float) -> None:
    state = beam.states + beam.size * STATE_SIZE
    store(state, full(0, STATE_SIZE))
    state[0], beam.scores[beam.size], beam.steps[beam.size] = focus, score, 0
    beam.size += 1


@compilable
def _store_tokens(batch: Batch, first_word: int, words: int) -> int:
    """Copy a sentence's tokens into the arena, which has room for them, and give the address of the first."""
    first = batch.arena.size
    for position in range(words):
        address = first + position * _TOKEN
        token = batch.arena.cells + address
        store(token, load(batch.tokens + batch.words[first_word + position] * _TOKEN, _TOKEN))
        token[_INITIAL], token[_PLACE] = int(position == 0), 1 + first_word + position
        token[_PREV], token[_NEXT] = (address - _TOKEN) * (position > 0), (address + _TOKEN) * (position < words - 1)
    batch.arena.size += words * _TOKEN
    return first


@compilable
def _attach_tags(arena: Arena, tables: Tables, last_step: int, words: int) -> int:
    """Store the leaves of a tag sequence, and give the address of the first."""
    first, step = arena.size, arena.read(Step, last_step)
    arena.size += words * _LEAF
    remaining = mark = run = 0
    edge, power = arena.size - _LEAF, 1
    for position in range(words - 1, -1, -1):
        address, token, tag = first + position * _LEAF, arena.read(Token, step.focus), step.action + 1
        kind = tables.kind[tag]
        leaf = Leaf(
            token=step.focus,
            word=token.word,
            known=token.known,
            cluster=token.cluster,
            group=token.group,
            tag=tag,
            position=position,
            initial=token.initial,
            final=int(token.next == 0),
            kind=kind,
            passed=0,
            remaining=remaining,
            mark=mark,
            run=run,
            edge=edge,
            prev=(address - _LEAF) * (token.prev != 0),
            next=(address + _LEAF) * (token.next != 0),
        )
        write(arena.cells + address, leaf)
        remaining, mark = _count(remaining, kind), address if kind else mark
        if tables.runs[tag]:
            run, power = run + tag * power, power * PRODUCTION_BASE
        else:
            run, power, edge = 0, 1, address - _LEAF
        step = arena.read(Step, step.previous)
    passed = 0
    for address in range(first, arena.size, _LEAF):
        arena.cells[address + _PASSED] = passed
        passed = _count(passed, arena.field(Leaf, "kind", address))
    return first


@compilable
def _count(counts: int, kind: int) -> int:
    """Add one to the count of each of these kinds, unless all its bits are set already."""
    at_limit = counts
    for bit in range(1, KIND_BITS):
        at_limit &= counts >> bit
    return counts + (kind & ~at_limit)


@compilable
def _detect_chunks(arena: Arena, tables: Tables, step: int) -> int:
    """Store the forest of a sequence of chunk tags, and give the address of its first tree."""
    following = ahead = 0
    while step:
        chunk, last = tables.chunk_label[arena.field(Step, "action", step)], arena.field(Step, "focus", step)
        head = first = words = production = holds = best = 0
        power, joins = 1, 1
        while joins:
            step, first, action = arena.read(Step, step)
            tag, joins = arena.field(Leaf, "tag", first), tables.chunk_joins[action]
            priority = transitions.head_priority(tables, chunk, tag)
            if priority + 1 - (priority & 1) > best:  # of equals, the last is the head if that is odd
                head, best = first, priority
            words, production, holds = words + 1, production + tag * power, holds | tables.kind[tag]
            power *= PRODUCTION_BASE
        tree = transitions.flat_tree(
            arena, tables, chunk, head, first, last, words, production, holds, following, ahead
        )
        following, ahead = arena.append(tree), words if chunk else ahead + (ahead != 0)
    return following


@compilable
def _read_parse(arena: Arena, first_leaf: int, last_step: int, words: int, log_prob: float, results: Results) -> bool:
    """Append the tags of some leaves and the brackets of a third pass to `results`, if there is room.

    Every tree below the root was the current tree of exactly one BUILD step. Backwards, a parent comes before its
    children, so a counting sort by start puts parents first, left to right.
    """
    parse, places = results.parses, arena.cells + arena.size  # [words + 1], in the arena's free room
    first_tag = results.tag_offsets[parse]
    if parse == results.parse_capacity or first_tag + words > results.tag_capacity:
        return False
    for position in range(words + 1):
        places[position] = 0
    places[0] = results.bracket_offsets[parse]
    for writing in range(2):
        step = last_step
        while step:
            tree = arena.read(Node, arena.field(Step, "focus", step))
            start = arena.field(Leaf, "position", tree.first)
            if tree.phrase and writing:
                place = places[start]
                results.labels[place], results.starts[place], results.ends[place] = (
                    tree.label,
                    start,
                    start + tree.words,
                )
            places[start + 1 - writing] += tree.phrase
            step = arena.field(Step, "previous", arena.field(Step, "previous", step))  # over the CHECK between
        for position in range(0 if writing else words):
            places[position + 1] += places[position]
        if places[words] > results.bracket_capacity:
            return False
    for position in range(words):
        results.tags[first_tag + position] = arena.field(Leaf, "tag", first_leaf + position * _LEAF)
    results.tag_offsets[parse + 1], results.bracket_offsets[parse + 1] = first_tag + words, places[words]
    results.log_probs[parse], results.parses = log_prob, parse + 1
    return True
