"""From a predicate's 64-bit key to its row of weights, by a perfect hash."""

import torch
from torch import Tensor, nn

NO_PREDICATE = 0
"""The key of a template that does not fire."""

_MULTIPLIERS = [pow(0x9E3779B97F4A7C15, attempt, 1 << 63) for attempt in range(256)]


class PredicateIndex(nn.Module):
    """Gives `keys[i]` the row `i + 1`, and any other key the first or the last row, which hold no weights.

    The hash is the hash-and-displace kind. A key's low bits choose a bucket, and each bucket has a multiplier that
    sends its keys to slots of their own. The slot holds key + row, so one read both checks the key and finds the row:
    for an unknown key, the difference is far out of range. That needs keys that are hashes, spread over all 64 bits.

    >>> index = PredicateIndex(torch.tensor([7 << 50, -3 << 40]))
    >>> index(torch.tensor([-3 << 40, 7 << 50])).tolist(), index.knows(index(torch.tensor([5 << 45]))).tolist()
    ([2, 1], [False])
    """

    keys: Tensor  # [P]
    attempts: Tensor  # [buckets] which of the multipliers each has. Finding them is slow, so a model stores them.
    multipliers: Tensor  # [buckets]
    slots: Tensor  # [slots]

    def __init__(self, keys: Tensor, attempts: Tensor | None = None) -> None:
        super().__init__()
        self.rows = len(keys) + 2
        self.bits = max(2 * len(keys), 16).bit_length()  # at most half of the slots are taken
        self.register_buffer("keys", keys)
        self.register_buffer("attempts", keys.new_zeros(1 << (self.bits - 2), dtype=torch.uint8))
        self.register_buffer("slots", keys.new_zeros(1 << self.bits), persistent=False)
        if attempts is None:
            self._search()
        elif attempts.shape == self.attempts.shape:
            self.attempts.copy_(attempts)
        self.register_buffer("multipliers", keys.new_tensor(_MULTIPLIERS)[self.attempts.long()], persistent=False)
        entries = keys + torch.arange(1, len(keys) + 1, device=keys.device)
        self.slots.scatter_(0, self.slots_of(keys), entries)
        if self.slots.count_nonzero() != entries.count_nonzero():
            raise ValueError("the hash table does not fit the predicates")

    def forward(self, keys: Tensor) -> Tensor:
        """The row of each key, in the shape of `keys`."""
        flat = keys.reshape(-1)
        entries = self.slots.index_select(0, self.slots_of(flat))
        return entries.sub_(flat).clamp_(0, self.rows - 1).view(keys.shape)

    def slots_of(self, keys: Tensor) -> Tensor:
        """[N]: the one slot in which each of `keys` [N] can be."""
        return self._slot(self.multipliers.index_select(0, self._bucket(keys)).mul_(keys))

    def knows(self, rows: Tensor) -> Tensor:
        """Which of `rows` belong to a predicate."""
        return (rows > 0) & (rows < self.rows - 1)

    def _bucket(self, keys: Tensor) -> Tensor:
        return keys & (len(self.attempts) - 1)

    def _slot(self, products: Tensor) -> Tensor:
        """The top bits of key × multiplier, computed in place."""
        return products.bitwise_right_shift_(64 - self.bits).bitwise_and_((1 << self.bits) - 1)

    def _search(self) -> None:
        buckets, order = self._bucket(self.keys).sort()
        sizes = buckets.bincount()[buckets]
        # The largest buckets are the hardest to place, so they go first, while the table is empty.
        for size in range(int(sizes.int().max()) if len(sizes) else 0, 0, -1):
            self._place(order[sizes == size].view(-1, size))

    def _place(self, members: Tensor) -> None:
        """Try one multiplier after another on buckets of one size. `members` is [buckets, size], places in `keys`."""
        for attempt in range(1, len(_MULTIPLIERS)):
            if not len(members):
                return
            keys = self.keys[members]
            slots, entries = self._slot(keys * _MULTIPLIERS[attempt]), keys + members + 1
            free = (self.slots[slots] == 0).all(1, keepdim=True)
            # Buckets write to free slots all at once; those that then find another's entry there withdraw.
            claims = free.expand_as(slots)
            self.slots[slots[claims]] = entries[claims]
            placed = (self.slots[slots] == entries).all(1, keepdim=True) & free
            mine = (self.slots[slots] == entries) & free & ~placed
            self.slots[slots[mine]] = 0
            self.attempts[self._bucket(keys[:, :1][placed])] = attempt
            members = members[~placed[:, 0]]
        raise ValueError("the keys of the predicates are not distinct")
