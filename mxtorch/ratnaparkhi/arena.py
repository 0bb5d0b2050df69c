"""The one tensor in which a batch's records live."""

from typing import TypeVar

import torch
from torch import Tensor

from mxtorch.errors import MxtorchError
from mxtorch.ratnaparkhi.records import LINKS, Leaf, Node, Token

RecordT = TypeVar("RecordT", Token, Leaf, Node)

_WIDEST = max(len(record._fields) for record in LINKS)


class Arena:
    """Records are appended and never changed, so a hypothesis is a few addresses, however long its sentence."""

    def __init__(self, device: torch.device, cells: int = 1 << 16) -> None:
        self.cells = torch.empty(max(cells, _WIDEST), dtype=torch.int32, device=device)
        self.cells[:_WIDEST] = 0
        self.size = _WIDEST
        offsets = torch.arange(_WIDEST, dtype=torch.int32, device=device)[:, None]
        self._offsets = {record: offsets[: len(record._fields)] for record in LINKS}

    def next_addresses(self, record: type[RecordT], count: int) -> Tensor:
        """[count]: where the next call of `append` will put its records, so that they can link to each other."""
        width = len(record._fields)
        return torch.arange(self.size, self.size + count * width, width, dtype=torch.int32, device=self.cells.device)

    def append(self, records: RecordT) -> Tensor:
        """Store `records`, and give their addresses."""
        count, width = len(records[0]), len(records)
        end = self.size + count * width
        if end > len(self.cells):
            self._grow(end)
        addresses = self.next_addresses(type(records), count)
        self.cells[self.size : end].view(count, width).copy_(torch.stack(records).T)
        self.size = end
        return addresses

    def read(self, record: type[RecordT], addresses: Tensor) -> RecordT:
        """All fields of the records at `addresses`."""
        places = addresses + self._offsets[record]  # [fields, H]
        return record(*self.cells.index_select(0, places.view(-1)).view(places.shape).unbind())

    def field(self, record: type[RecordT], name: str, addresses: Tensor) -> Tensor:
        """One field of the records at `addresses`."""
        return self.cells[record._fields.index(name) :].index_select(0, addresses)

    def _grow(self, needed: int) -> None:
        limit = torch.iinfo(torch.int32).max
        if needed > limit:
            raise MxtorchError("the search is too large for 32-bit addresses; use a smaller beam or shorter sentences")
        cells = self.cells.new_empty(min(2 * needed, limit))
        cells[: self.size] = self.cells[: self.size]
        self.cells = cells
