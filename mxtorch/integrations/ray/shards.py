"""A corpus's shards, and the folder that holds one Parquet file for each.

A file appears there whole, in one step, and carries a stamp of its shard and the job's settings. So doing a shard twice
does no harm, and the folder itself says what is left to do.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from mxtorch.errors import MxtorchError
from mxtorch.io.inputs import files_in
from mxtorch.io.tables.parquet import parquet_writer
from mxtorch.io.writing import replacing

_STAMP = b"mxtorch"  # a key of the schema's metadata
_MAX_TRIES = 5  # Ray would retry for ever a shard that exhausts every actor's memory


class Shard(NamedTuple):
    path: str
    name: str  # its path below the corpus's folder
    size: int
    modified: int  # nanoseconds


def find_shards(paths: Sequence[str]) -> list[Shard]:
    """These files, and those in and under these folders, each once."""
    given = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100, as a link keeps its own name
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in given])
    shards = []
    for file in dict.fromkeys(file for path in given for file in files_in(path)):
        if any("\ud800" <= character <= "\udfff" for character in str(file)):
            raise MxtorchError(f"{str(file)!a}: the name is not UTF-8, so Parquet cannot hold it; rename the file")
        status = file.stat()
        shards.append(Shard(str(file), file.relative_to(root).as_posix(), status.st_size, status.st_mtime_ns))
    if not shards:
        raise MxtorchError(f"{paths[0]}: no files in this folder; name the one that holds the shards")
    return shards


class Output:
    """The output `folder` of a job whose results depend on these `settings`."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        self.folder, self._settings = folder.absolute(), dict(settings)
        self._drafts = self.folder / ".drafts"
        self.model = self._drafts / "model"  # the job's own copy, which every machine sees and nobody retrains

    def unfinished(self, shards: Sequence[Shard]) -> list[Shard]:
        """Those that are new or have changed. Refuses a folder that holds anything but this job's results."""
        left = {self._file(shard): shard for shard in shards}
        for file in files_in(self.folder) if self.folder.exists() else ():
            stamp = _read_stamp(file)
            if stamp is None:
                raise MxtorchError(f"{file}: this is not the result of a shard; give -o a new or empty folder")
            if file not in left:
                raise MxtorchError(f"{file}: its shard is not in the input; delete it, or give -o another folder")
            if differences := dict(stamp["settings"].items() ^ self._settings.items()):
                names = " and ".join(sorted(differences))
                raise MxtorchError(f"{file}: made with another {names}; repeat that command, or give -o another folder")
            if stamp == self._stamp(left[file]):
                del left[file]
        return list(left.values())

    @contextmanager
    def drafting(self) -> Iterator[None]:
        """Around the whole job. Also clears away what a killed one left."""
        shutil.rmtree(self._drafts, ignore_errors=True)
        self._drafts.mkdir(parents=True, exist_ok=True)
        try:
            yield
        finally:
            shutil.rmtree(self._drafts, ignore_errors=True)

    @contextmanager
    def writer(self, shard: Shard) -> Iterator[Callable[[pa.Table], None]]:
        tries = self._drafts / hashlib.sha256(shard.name.encode()).hexdigest()
        tries.mkdir(exist_ok=True)
        if len(list(tries.iterdir())) >= _MAX_TRIES:  # only an actor that dies leaves its draft behind
            raise MxtorchError(f"{shard.path}: {_MAX_TRIES} actors died on it, perhaps for lack of memory; use fewer")
        stamp = {_STAMP: json.dumps(self._stamp(shard))}
        with tempfile.TemporaryDirectory(dir=tries) as own:
            draft = Path(own, "shard")
            with replacing(draft) as file, parquet_writer(file) as write:
                yield lambda table: write(table.replace_schema_metadata((table.schema.metadata or {}) | stamp))
            self._file(shard).parent.mkdir(parents=True, exist_ok=True)
            draft.replace(self._file(shard))

    def _file(self, shard: Shard) -> Path:
        return self.folder / f"{shard.name}.parquet"

    def _stamp(self, shard: Shard) -> dict[str, Any]:
        return {"size": shard.size, "modified": shard.modified, "settings": self._settings}


def _read_stamp(file: Path) -> dict[str, Any] | None:
    try:
        return json.loads((pq.read_schema(file).metadata or {})[_STAMP])
    except (pa.ArrowException, KeyError, ValueError):
        return None
