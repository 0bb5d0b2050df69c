"""Checkpoints, from which a training run that was killed goes on."""

import hashlib
import json
import logging
import shutil
from collections.abc import Iterable
from pathlib import Path

from mxtorch.core.config import Table
from mxtorch.core.folder import Stored, check_writable, read_folder, write_folder
from mxtorch.errors import MxtorchError
from mxtorch.trees.tree import Tree

log = logging.getLogger("mxtorch")


class Checkpoint:
    """A folder beside the model's own, so that no unfinished run touches a finished model."""

    def __init__(self, out: Path, config: Table, treebanks: Iterable[Iterable[Tree]], *, resume: bool) -> None:
        out = out.resolve()
        self.folder = out.parent / f"{out.name}.checkpoint"
        check_writable(self.folder)
        digest = hashlib.sha256(json.dumps(config, sort_keys=True, default=str).encode())
        for trees in treebanks:
            digest.update("\n".join([*map(str, trees), ""]).encode(errors="replace") + b"\0")
        self._run = digest.hexdigest()
        self.resumed = self._read() if resume else None
        if not resume and self.folder.exists():
            log.warning("%s holds an unfinished run, which this one will replace; --resume continues it", self.folder)

    def save(self, stored: Stored) -> None:
        write_folder(self.folder, Stored({"checkpoint_of": self._run, **stored.description}, stored.tensors))

    def remove(self) -> None:
        if (self.folder / "model.json").exists():
            shutil.rmtree(self.folder)

    def _read(self) -> Stored | None:
        if not self.folder.exists():
            log.warning("There is no checkpoint at %s, so training starts from the beginning", self.folder)
            return None
        stored = read_folder(self.folder)
        if stored.description.get("checkpoint_of") != self._run:
            raise MxtorchError(
                f"{self.folder}: a checkpoint of another config or other trees; repeat its command, or drop --resume"
            )
        return stored
