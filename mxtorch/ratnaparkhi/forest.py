"""What stands between the passes: tags become leaves, and chunk tags become a forest."""

import torch
from torch import Tensor

from mxtorch.core.ragged import Ragged
from mxtorch.ratnaparkhi.arena import Arena
from mxtorch.ratnaparkhi.beam import Derivations
from mxtorch.ratnaparkhi.records import KIND_BITS, MOST_CHILDREN, PRODUCTION_BASE, Leaf, Node, Token
from mxtorch.ratnaparkhi.tables import Tables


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
    phrase = chunk_label[opens] != 0
    label = torch.where(phrase, chunk_label[opens], tag[opens])
    words = trees.lengths.int()
    _, after = link(arena.next_addresses(Node, len(label)), forests)
    zero = torch.zeros_like(label)
    nodes = Node._make([zero] * len(Node._fields))._replace(
        label=label,
        head=leaves[trees.starts + _head_positions(tables.head_priority(chunk_label, tag), trees)],
        first=leaves[opens],
        last=leaves[trees.starts + trees.lengths - 1],
        production=_productions(tag, trees) * phrase,
        children=words.clamp_max(MOST_CHILDREN) * phrase,
        words=words,
        length=tables.bucket(words),
        kind=tables.kind[label],
        holds=_kinds_held(tables.kind[tag], trees) * phrase,
        next=after,
        # A constituent that starts on a word must take in a phrase before it can close.
        startable=torch.where(phrase, (after != 0) | (tables.unary_limit > 0), forests.count_after(phrase) > 0).int(),
        phrase=phrase.int(),
    )
    return arena.append(nodes)[forests.starts]


def _head_positions(priority: Tensor, trees: Ragged) -> Tensor:
    """Where each tree's leaf of the highest `priority` [N] stands: of equals, the last if that is odd, or the first."""
    low = (1 << 32) - 1
    bids = (priority.long() << 32) + torch.where((priority & 1).bool(), trees.position, low - trees.position)
    best = torch.zeros_like(trees.lengths).scatter_reduce_(0, trees.owner, bids, "amax")
    return torch.where(((best >> 32) & 1).bool(), best & low, low - (best & low))


def _productions(tag: Tensor, trees: Ragged) -> Tensor:
    return tag.new_zeros(len(trees.lengths)).index_add_(0, trees.owner, _digits(tag, trees))


def _digits(tag: Tensor, sequences: Ragged) -> Tensor:
    """[N]: what each `tag` adds to the hash of its sequence."""
    powers = tag.new_full((int(sequences.lengths.max()),), PRODUCTION_BASE)
    powers[0] = 1
    return tag * powers.cumprod(0).int().index_select(0, sequences.following)


def _kinds_held(kind: Tensor, trees: Ragged) -> Tensor:
    """The bitwise or of `kind` [N] over each tree. Torch has no such reduction, so this takes each bit's maximum."""
    marked = kind.nonzero()[:, 0]
    bits = 1 << KIND_BITS * torch.arange(31 // KIND_BITS, dtype=torch.int32, device=kind.device)
    held = kind.new_zeros(len(trees.lengths), len(bits))
    held.scatter_reduce_(0, trees.owner[marked, None].expand(-1, len(bits)), kind[marked, None] & bits, "amax")
    return held.sum(1, dtype=torch.int32)
