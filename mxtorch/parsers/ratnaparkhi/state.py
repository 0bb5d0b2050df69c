"""The records that make up a parser's state, and the arena: the one tensor in which a batch's records live.

Each field of a record is an int32 tensor with one value for each of many records. A field is either a value, which a
template can use as an atom, or a link: the address of another record in the arena. Address 0 holds a record of zeros,
so a path that runs off the sentence ends in the value 0 with no test on the way.
"""

from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import Token

PRODUCTION_BASE = 1_000_003
"""The hash of a sequence of symbols is the number that has them as digits in this base, modulo 2**32."""

LENGTH_BUCKETS = (1, 2, 3, 4, 6, 9, 14, 22, 35)
"""The fewest words in a tree of each `length`, from 1 up."""

MAX_CHILDREN = 6
"""`children` counts no further."""

KIND_BITS = 2
"""`kind`, `holds`, `passed` and `remaining` give this many bits to each of the config's kinds."""


class Leaf(NamedTuple):
    """A token with a tag. Each tag sequence that survives the first pass has leaves of its own."""

    token: Tensor
    word: Tensor  # these four are the token's, copied since so many templates read them
    known: Tensor
    cluster: Tensor
    group: Tensor
    tag: Tensor
    position: Tensor
    initial: Tensor
    final: Tensor
    kind: Tensor
    passed: Tensor  # how many leaves of each kind stand to the left, up to 3
    remaining: Tensor  # and to the right
    mark: Tensor  # the next leaf that is of any kind
    run: Tensor  # the tags after it, for as long as they are among the config's `run` tags
    edge: Tensor  # the last leaf of that run, or itself
    prev: Tensor
    next: Tensor


class Node(NamedTuple):
    """A tree of the forest, or a constituent that is still open. A word outside any chunk is a tree too.

    Nodes never change. BUILD makes a new one from the open constituent and the current tree, and hypotheses share the
    old ones. When CHECK says Yes, that same node becomes the current tree.
    """

    label: Tensor
    head: Tensor
    first: Tensor
    last: Tensor
    production: Tensor  # the labels of its children
    children: Tensor
    words: Tensor
    length: Tensor  # `words`, in buckets
    kind: Tensor
    holds: Tensor  # the kinds among its children
    next: Tensor  # the first tree of the forest to its right
    startable: Tensor  # whether Start X on this tree leaves a way to finish the parse
    ahead: Tensor  # for a word: how many more there are up to the end of the next chunk, or 0 if none follows

    # The rest is zero in the trees that the second pass makes, but for `phrase`.
    phrase: Tensor  # 0 for a word, and for an open constituent of words alone
    action: Tensor  # 1 + the BUILD action that made it: the annotation on `child`
    child: Tensor  # its last child so far
    begin: Tensor  # its first child
    rest: Tensor  # this constituent as it was before `child` joined
    left: Tensor  # the constituent that was open when `child` was the current tree: `rest`, or else `outer`
    outer: Tensor  # the open constituent that encloses it
    priority: Tensor  # of its head child, by the head rules
    unary: Tensor  # the length of the unary chain that ends here
    verdicts: Tensor  # what CHECK may say of it: 1 for No, plus 2 for Yes


class TagState(NamedTuple):
    """A hypothesis of the first pass. The first field of every state is its focus: the record to decide about."""

    token: Tensor
    previous: Tensor  # the tag of the word before it
    earlier: Tensor  # and of the word before that


class ChunkState(NamedTuple):
    """A hypothesis of the second pass."""

    leaf: Tensor
    previous: Tensor  # 1 + the action on the leaf before it
    earlier: Tensor  # and on the leaf before that
    opener: Tensor  # the last leaf that joined nothing
    sofar: Tensor  # the tags from `opener` on


class BuildState(NamedTuple):
    """A hypothesis of the third pass, before BUILD."""

    tree: Tensor  # the current tree
    open: Tensor  # the open constituent to its left


class CheckState(NamedTuple):
    """A hypothesis of the third pass, before CHECK."""

    proposed: Tensor


Record = Token | Leaf | Node

LINKS: dict[type[Record], dict[str, type[Record]]] = {
    Token: {"prev": Token, "next": Token},
    Leaf: {"token": Token, "mark": Leaf, "edge": Leaf, "prev": Leaf, "next": Leaf},
    Node: {
        **dict.fromkeys(("head", "first", "last"), Leaf),
        **dict.fromkeys(("next", "child", "begin", "rest", "left", "outer"), Node),
    },
}

BY_KIND = {"kind", "holds", "passed", "remaining"}
"""Fields that a path may narrow to one kind, as in `open.holds.comma`."""

PRIVATE = {"place", "choices", "position", "words", "startable", "ahead", "phrase", "priority", "unary", "verdicts"}
"""Fields that run the search, and are no atoms."""


RecordT = TypeVar("RecordT", bound=NamedTuple)

FIRST_ADDRESS = max(len(record._fields) for record in LINKS)
"""The cells below it are the record of zeros."""

MAX_ADDRESS = (1 << 31) - 1
TOO_LARGE = "the search is too large for 32-bit addresses; use a smaller beam or shorter sentences"


class Arena:
    """Records are appended and never changed, so a hypothesis is a few addresses, however long its sentence."""

    def __init__(self, device: torch.device, cells: int = 1 << 16) -> None:
        self.cells = torch.empty(max(cells, FIRST_ADDRESS), dtype=torch.int32, device=device)
        self.cells[:FIRST_ADDRESS] = 0
        self.size = FIRST_ADDRESS
        offsets = torch.arange(FIRST_ADDRESS, dtype=torch.int32, device=device)[:, None]
        self._offsets: dict[type, Tensor] = {record: offsets[: len(record._fields)] for record in LINKS}

    def next_addresses(self, record: type[RecordT], count: int) -> Tensor:
        """[count]: where the next call of `append` will put its records, so that they can link to each other."""
        width = len(record._fields)
        return torch.arange(self.size, self.size + count * width, width, dtype=torch.int32, device=self.cells.device)

    def append(self, records: RecordT) -> Tensor:
        """Store `records`, and give their addresses."""
        count, width = len(records[0]), len(records)
        first = self.reserve(type(records), count)
        self.cells[first : self.size].view(count, width).copy_(torch.stack(records).T)
        return torch.arange(first, self.size, width, dtype=torch.int32, device=self.cells.device)

    def reserve(self, record: type[RecordT], count: int) -> int:
        """Make room for records that the caller will write, and give the address of the first."""
        first, end = self.size, self.size + count * len(record._fields)
        if end > len(self.cells):
            self._grow(end)
        self.size = end
        return first

    def read(self, record: type[RecordT], addresses: Tensor) -> RecordT:
        """All fields of the records at `addresses`."""
        places = addresses + self._offsets[record]  # [fields, H]
        return record._make(self.cells.index_select(0, places.view(-1)).view(places.shape).unbind())

    def field(self, record: type[RecordT], name: str, addresses: Tensor) -> Tensor:
        """One field of the records at `addresses`."""
        return self.cells[record._fields.index(name) :].index_select(0, addresses)

    def _grow(self, needed: int) -> None:
        if needed > MAX_ADDRESS:
            raise MxtorchError(TOO_LARGE)
        cells = self.cells.new_empty(min(2 * needed, MAX_ADDRESS))
        cells[: self.size] = self.cells[: self.size]
        self.cells = cells
