"""Model folders: `model.json` and safetensors files, written whole or not at all, and checked when read.

A tensor file's name holds its checksum, so a new model's files never overwrite an old one's. Replacing `model.json`,
which lists them, is then the one step that switches from the old model to the new.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
import torch
from torch import Tensor

from mxtorch.errors import MxtorchError
from mxtorch.io.writing import replacing

FORMAT = 2
"""The format that is written. Every earlier one is read too: format 1 has the former names of config keys."""

_INDEX = "model.json"
_FORMAT_KEY = "mxtorch_format"
_TENSOR_FILE = re.compile(r"\w+-([0-9a-f]{16})\.safetensors")


class ModelState(NamedTuple):
    description: Mapping[str, Any]  # goes into model.json
    tensors: Mapping[str, Mapping[str, Tensor]]  # a file for each key


def as_path(given: object, expected: str) -> Path:
    """A caller's string or path, with `~` expanded. `expected` begins the message that refuses anything else."""
    if not isinstance(given, str | os.PathLike) or "\0" in os.fsdecode(given):
        raise MxtorchError(f"{expected}, not {given!r:.60}")
    return Path(os.path.expanduser(os.fsdecode(given)))  # noqa: PTH111, as Path's raises on an unknown user


def check_writable(folder: Path) -> None:
    """Fail now, and not after the training, if a model cannot go into `folder`."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise MxtorchError(f"{nearest}: not a folder that can be written to; choose another place for the model")
    if (folder / _INDEX).exists() and _FORMAT_KEY.encode() not in (folder / _INDEX).read_bytes():
        raise MxtorchError(f"{folder}: its {_INDEX} is not mxtorch's, and would be lost; choose another folder")


def write_folder(folder: Path, stored: ModelState) -> None:
    """Put a model into `folder`, in place of any that is there. Other files in it stay."""
    check_writable(folder)
    if folder.exists():
        _write_into(folder, stored)
        return
    draft = folder.with_name(f".{folder.name}.{os.getpid()}.part")
    try:
        draft.mkdir(parents=True, exist_ok=True)
        _write_into(draft, stored)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def read_folder(folder: Path) -> ModelState:
    """What `write_folder` was given, with the tensors on the CPU."""
    description = _read_index(folder)
    tensors = {}
    for name, file in description.pop("files").items():
        path, named = folder / str(file), _TENSOR_FILE.fullmatch(str(file))
        if not (named and path.is_file()):
            raise MxtorchError(f"{path}: this file of the model is missing; copy the whole folder again")
        content = path.read_bytes()
        if _checksum(content) != named[1]:
            raise MxtorchError(f"{path}: the file is cut short or damaged; copy the model again")
        with torch.device("cpu"):  # an empty tensor would take the default device
            tensors[name] = safetensors.torch.load(content)
    return ModelState(description, tensors)


def _read_index(folder: Path) -> dict[str, Any]:
    path = folder / _INDEX
    if not path.is_file():
        raise MxtorchError(f"{folder}: not a model, since it has no {_INDEX}; name the --out folder of a training run")
    try:
        description = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise MxtorchError(f"{path}: the file is cut short or is not JSON; copy the model again") from None
    version = description.pop(_FORMAT_KEY, None) if isinstance(description, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise MxtorchError(
            f"{folder}: the model has format {version}, newer than this release's {FORMAT}; upgrade mxtorch"
        )
    if version not in range(1, FORMAT + 1) or not isinstance(description.get("files"), dict):
        raise MxtorchError(f"{folder}: not an mxtorch model; name the --out folder of a training run")
    return description


def _write_into(folder: Path, stored: ModelState) -> None:
    files = {}
    for name, tensors in stored.tensors.items():
        content = safetensors.torch.save({key: tensor.cpu().contiguous() for key, tensor in tensors.items()})
        files[name] = f"{name}-{_checksum(content)}.safetensors"
        _replace(folder / files[name], content)
    index = {_FORMAT_KEY: FORMAT, **stored.description, "files": files}
    _replace(folder / _INDEX, json.dumps(index, indent=1).encode() + b"\n")
    for path in folder.iterdir():
        if _TENSOR_FILE.fullmatch(path.name) and path.name not in files.values():
            path.unlink()


def _replace(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
