"""Checkpoints, from which a training run that was killed goes on."""

import hashlib
import json
import logging
import shutil
from collections.abc import Iterable
from pathlib import Path

from mxtorch.errors import MxtorchError
from mxtorch.runtime.config import Table, with_former_keys
from mxtorch.runtime.distributed import ALONE, ProcessGroup
from mxtorch.runtime.storage import ModelState, check_writable, read_folder, write_folder
from mxtorch.trees.packed import PackedTrees

log = logging.getLogger("mxtorch")


def name_run(config: Table, treebanks: Iterable[PackedTrees]) -> str:
    """A digest that two runs share only if they have the same config and the same trees.

    The keys are spelled as in release 0.1, so that its checkpoints still resume.
    """
    described = json.dumps(
        [with_former_keys(config), [trees.digest() for trees in treebanks]], sort_keys=True, default=str
    )
    return hashlib.sha256(described.encode()).hexdigest()


class Checkpoint:
    """A folder beside the model's own, so that no unfinished run touches a finished model.

    Every rank has what was `resumed`, but only rank 0 touches the folder.
    """

    def __init__(self, out: Path, run: str, *, resume: bool, group: ProcessGroup = ALONE) -> None:
        out = out.resolve()
        self.folder = out.parent / f"{out.name}.checkpoint"
        self._run, self._writes = run, group.rank == 0
        if self._writes:
            check_writable(self.folder)
        self.resumed = group.broadcast(self._read() if resume and self._writes else None)
        if not resume and self.folder.exists():
            log.warning("%s holds an unfinished run, which this one will replace; --resume continues it", self.folder)

    def save(self, stored: ModelState) -> None:
        if self._writes:
            write_folder(self.folder, ModelState({"checkpoint_of": self._run, **stored.description}, stored.tensors))

    def remove(self) -> None:
        if self._writes and (self.folder / "model.json").exists():
            shutil.rmtree(self.folder)

    def _read(self) -> ModelState | None:
        if not self.folder.exists():
            log.warning("There is no checkpoint at %s, so training starts from the beginning", self.folder)
            return None
        stored = read_folder(self.folder)
        if stored.description.get("checkpoint_of") != self._run:
            raise MxtorchError(
                f"{self.folder}: a checkpoint of another config or other trees; repeat its command, or drop --resume"
            )
        return stored
