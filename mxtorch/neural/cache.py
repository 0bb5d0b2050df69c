"""A frozen encoder's vectors on disk, so that training computes them once, whatever its epochs and restarts."""

import hashlib
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import Tensor

from mxtorch.io.writing import replacing

Row = Sequence[int]
"""The numbers of some word pieces, which the encoder reads together."""


def key_of(row: Row) -> int:
    return int.from_bytes(hashlib.blake2b(np.array(row, "<i4").data, digest_size=8).digest(), "little", signed=True)


class VectorCache:
    """A folder of shards, each written whole or not at all. Any number of runs may share it, and any shard may go.

    A shard holds rows' `keys` and `lengths`, and the `states` of their pieces in float16. It is mapped, not read.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._shards: set[Path] = set()
        self._places: dict[int, tuple[Tensor, int, int]] = {}  # by key: its shard's states, and its slice of them
        folder.mkdir(parents=True, exist_ok=True)
        self.refresh()

    def refresh(self) -> None:
        """Take in the shards that other processes have written."""
        for path in sorted(set(self.folder.glob("*.safetensors")) - self._shards):
            try:
                self._open(path)
            except safetensors.SafetensorError:  # cut short in a copy; its rows are computed again
                path.unlink(missing_ok=True)

    def __contains__(self, row: Row) -> bool:
        return key_of(row) in self._places

    def get(self, row: Row) -> Tensor | None:
        """[pieces, W], if the row is here."""
        if (place := self._places.get(key_of(row))) is None:
            return None
        states, start, end = place
        return states[start:end]

    def add(self, rows: Sequence[Row], states: Iterable[Tensor]) -> None:
        """Write one shard."""
        keys, lengths = np.array(list(map(key_of, rows)), np.int64), np.array(list(map(len, rows)), np.int64)
        tensors = {"keys": torch.from_numpy(keys), "lengths": torch.from_numpy(lengths)}
        path = self.folder / f"{hashlib.sha256(keys.data).hexdigest()[:16]}.safetensors"
        with replacing(path) as file:
            file.write(safetensors.torch.save(tensors | {"states": torch.cat(list(states)).half().cpu()}))
        self._open(path)

    def _open(self, path: Path) -> None:
        shard = safetensors.safe_open(path, "pt")
        states, lengths = shard.get_tensor("states"), shard.get_tensor("lengths").tolist()
        for key, end, length in zip(shard.get_tensor("keys").tolist(), accumulate(lengths), lengths, strict=True):
            self._places[key] = states, end - length, end
        self._shards.add(path)
