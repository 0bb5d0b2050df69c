"""The three passes over a batch of sentences. Parsing runs them with the search, and training with the gold actions.

After the first pass, tags become leaves. After the second, chunk tags become a forest. After the third, complete
derivations become tags and brackets.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from mxtorch.core.flat import FlatParses
from mxtorch.features.lexicon import Integers, Token, Words
from mxtorch.parsers.ratnaparkhi.constraints import ConstrainedProcedure, Goals
from mxtorch.parsers.ratnaparkhi.grammar import Grammar, Tables
from mxtorch.parsers.ratnaparkhi.search import Beam, Derivations
from mxtorch.parsers.ratnaparkhi.state import KIND_BITS, PRODUCTION_BASE, Arena, Leaf, Node
from mxtorch.parsers.ratnaparkhi.transitions import Procedure, flat_tree, head_priority
from mxtorch.runtime.ragged import Ragged

Decoder = Callable[[Sequence[Procedure], Beam], Derivations]
"""Takes the hypotheses at the start of a pass to its end, by applying these procedures in turn."""


def run_passes(arena: Arena, tables: Tables, words: Words, decode: Decoder, goals: Goals | None = None) -> Derivations:
    """The derivations of the third pass. Those of each pass are the hypotheses with which the next one starts."""
    chunk, build, check = (
        ConstrainedProcedure(name, arena, tables, masks, goals) if goals else Procedure(name, arena, tables, masks)
        for name, masks in (("chunk", tables.chunk_mask), ("build", tables.build_mask), ("check", tables.check_mask))
    )
    tagged = run_tagger(arena, tables, words, decode)
    leaves = attach_tags(arena, tables, tagged)
    chunked = decode([chunk], _start(chunk, tagged.sentence, tagged.score, leaves))
    forests = detect_chunks(arena, tables, chunked)
    return decode([build, check], _start(build, chunked.sentence, chunked.score, forests))


def run_tagger(arena: Arena, tables: Tables, words: Words, decode: Decoder) -> Derivations:
    """The first pass alone."""
    sentences = Ragged.of(words.lengths)
    before, after = link(arena.next_addresses(Token, len(sentences.owner)), sentences)
    tokens = arena.append(words.tokens._replace(initial=(before == 0).int(), prev=before, next=after))
    sentence = torch.arange(len(words.lengths), device=tokens.device)
    score = torch.zeros_like(sentence, dtype=torch.float32)
    tag = Procedure("tag", arena, tables, words.choices)
    return decode([tag], _start(tag, sentence, score, tokens[sentences.starts]))


def _start(procedure: Procedure, sentence: Tensor, score: Tensor, focus: Tensor) -> Beam:
    state = focus.new_zeros(procedure.parts, len(focus))
    state[0] = focus
    return Beam(sentence, score, state, torch.zeros_like(sentence))


def link(addresses: Tensor, sequences: Ragged) -> tuple[Tensor, Tensor]:
    """The address before and the address after each of `addresses` [N] in its sequence, or 0."""
    return addresses.roll(1) * (sequences.position > 0), addresses.roll(-1) * (sequences.following > 0)


def attach_tags(arena: Arena, tables: Tables, tagged: Derivations) -> Tensor:
    """Store the leaves of each tag sequence, and give the address [D] of its first."""
    sequences, tag = tagged.steps, tagged.action + 1
    addresses = arena.next_addresses(Leaf, len(tag))
    before, after = link(addresses, sequences)
    kind = tables.kind.index_select(0, tag)
    shifts = KIND_BITS * torch.arange(tables.kinds, dtype=torch.int32, device=tag.device)[:, None]
    flags = (kind >> shifts) & 1  # [kinds, N]
    remaining = sequences.count_after(flags)
    passed = (remaining + flags)[:, sequences.starts[sequences.owner]] - remaining - flags

    def packed(counts: Tensor) -> Tensor:
        return (counts.clamp_max((1 << KIND_BITS) - 1) << shifts).sum(0, dtype=torch.int32)

    marked = kind != 0
    marks = torch.cat([addresses[marked], addresses.new_zeros(1)])
    # A leaf that cannot go on with a run is followed by one, which may be empty.
    runs = Ragged.split((tables.runs.index_select(0, tag) == 0) | (before == 0))
    leaves = Leaf(
        token=tagged.focus,
        word=arena.field(Token, "word", tagged.focus),
        known=arena.field(Token, "known", tagged.focus),
        cluster=arena.field(Token, "cluster", tagged.focus),
        group=arena.field(Token, "group", tagged.focus),
        tag=tag,
        position=sequences.position.int(),
        initial=(before == 0).int(),
        final=(after == 0).int(),
        kind=kind,
        passed=packed(passed),
        remaining=packed(remaining),
        mark=marks[marked.cumsum(0)] * (sequences.count_after(marked) > 0),
        run=runs.count_after(_digits(tag, runs)),
        edge=addresses.add(runs.following.int(), alpha=len(Leaf._fields)),
        prev=before,
        next=after,
    )
    return arena.append(leaves)[sequences.starts]


def detect_chunks(arena: Arena, tables: Tables, chunked: Derivations) -> Tensor:
    """Store the forest of each sequence of chunk tags, and give the address [D] of its first tree."""
    leaves, tag = chunked.focus, arena.field(Leaf, "tag", chunked.focus)
    opens = tables.chunk_joins[chunked.action] == 0
    trees = Ragged.split(opens)  # the leaves of each tree
    forests = Ragged.of(chunked.steps.owner[opens].bincount())  # the trees of each forest
    chunk_label = tables.chunk_label[chunked.action]  # [N]
    chunk = chunk_label[opens]
    nodes = flat_tree(
        arena,
        tables,
        chunk,
        head=leaves[trees.starts + _head_positions(head_priority(tables, chunk_label, tag), trees)],
        first=leaves[opens],
        last=leaves[trees.starts + trees.lengths - 1],
        words=trees.lengths.int(),
        production=_productions(tag, trees),
        holds=_kinds_held(tables.kind[tag], trees),
        following=link(arena.next_addresses(Node, len(chunk)), forests)[1],
        ahead=_words_ahead(chunk != 0, trees, forests),
    )
    return arena.append(nodes)[forests.starts]


def _words_ahead(is_phrase: Tensor, trees: Ragged, forests: Ragged) -> Tensor:
    """For each tree, the words after it up to the end of the next phrase of its forest, or 0."""
    ends = (trees.starts + trees.lengths).int()
    phrase_ends = torch.cat([ends[is_phrase], ends.new_zeros(1)])
    return (phrase_ends[is_phrase.cumsum(0)] - ends) * (forests.count_after(is_phrase) > 0)


def _head_positions(priority: Tensor, trees: Ragged) -> Tensor:
    """Where each tree's leaf of the highest `priority` [N] stands: of equals, the last if that is odd, or the first."""
    is_best = priority == _highest(priority, trees)[trees.owner]
    bids = torch.where((priority & 1).bool(), trees.position, -trees.position)
    return _highest(torch.where(is_best, bids, -len(bids)), trees).abs()


def _highest(values: Tensor, trees: Ragged) -> Tensor:
    """The maximum of small integers [N] in each tree. Apple's GPUs cannot always scatter the maximum of integers."""
    highest = torch.full_like(trees.lengths, -torch.inf, dtype=torch.float32)
    return highest.scatter_reduce_(0, trees.owner, values.float(), "amax").long()


def _productions(tag: Tensor, trees: Ragged) -> Tensor:
    return tag.new_zeros(len(trees.lengths)).index_add_(0, trees.owner, _digits(tag, trees))


def _digits(tag: Tensor, sequences: Ragged) -> Tensor:
    """[N]: what each `tag` adds to the hash of its sequence."""
    powers = tag.new_full((int(sequences.lengths.int().max()),), PRODUCTION_BASE)
    powers[0] = 1
    return tag * powers.cumprod(0).int().index_select(0, sequences.following)


def _kinds_held(kind: Tensor, trees: Ragged) -> Tensor:
    """The bitwise or of `kind` [N] over each tree. Torch has no such reduction, so this counts each bit."""
    marked = kind.nonzero()[:, 0]
    bits = 1 << KIND_BITS * torch.arange(31 // KIND_BITS, dtype=torch.int32, device=kind.device)
    counts = kind.new_zeros(len(trees.lengths), len(bits))
    counts.index_add_(0, trees.owner[marked], (kind[marked, None] & bits).clamp_max(1))
    return (counts.clamp_max(1) * bits).sum(1, dtype=torch.int32)


def read_parses(arena: Arena, grammar: Grammar, built: Derivations) -> FlatParses:
    """Each sentence's parses, best first. Every tree below the root was the current tree of exactly one BUILD step."""
    is_build = (built.steps.position & 1) == 0
    # Backwards, a parent comes before its children; a stable sort by start then puts parents first, left to right.
    trees, owner = built.focus[is_build].flip(0), built.steps.owner[is_build].flip(0)
    is_phrase = arena.field(Node, "phrase", trees) != 0
    trees, owner = trees[is_phrase], owner[is_phrase]
    start = arena.field(Leaf, "position", arena.field(Node, "first", trees))
    order = start.add(owner, alpha=1 << 32).argsort(stable=True)
    trees, start = trees[order], start[order]
    leaves, addresses = _leaves(arena, built)
    return FlatParses(
        symbols=grammar.symbols,
        parse_offsets=_offsets(built.sentence.bincount()),
        log_probs=built.score.cpu().numpy(),
        tag_offsets=_offsets(leaves.lengths),
        tags=_on_host(arena.field(Leaf, "tag", addresses)),
        bracket_offsets=_offsets(owner.bincount(minlength=len(built.sentence))),
        labels=_on_host(arena.field(Node, "label", trees)),
        starts=_on_host(start),
        ends=_on_host(start + arena.field(Node, "words", trees)),
    )


def _leaves(arena: Arena, built: Derivations) -> tuple[Ragged, Tensor]:
    """The leaves of each derivation, which lie side by side in the arena."""
    first = arena.field(Node, "first", built.focus[built.steps.starts])
    last = arena.field(Node, "last", built.focus[built.steps.starts + built.steps.lengths - 1])
    leaves = Ragged.of(arena.field(Leaf, "position", last) + 1)
    return leaves, first[leaves.owner] + leaves.position * len(Leaf._fields)


def _offsets(lengths: Tensor) -> Integers:
    return _on_host(torch.cat([lengths.new_zeros(1), lengths.cumsum(0)]))


def _on_host(values: Tensor) -> Integers:
    return values.int().cpu().numpy()
