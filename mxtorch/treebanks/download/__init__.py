"""Fetches a treebank from its publisher into the cache, whole or not at all."""

import logging
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from mxtorch.errors import MxtorchError, suggest
from mxtorch.treebanks.download.sources import SOURCES, RemoteTreebank

_log = logging.getLogger("mxtorch")


def fetch(name: str, cache: str | Path | None = None) -> Path:
    """The folder of a treebank, with a folder for each split in it. It is downloaded unless it is there already."""
    if name not in SOURCES:
        raise MxtorchError(f"there is no treebank {name!r} to download; {suggest(name, SOURCES)}")
    folder = cache_folder(cache) / name
    if _is_cached(folder):
        return folder
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise MxtorchError(f"{folder}: this is in the way, and is no whole treebank; move it, or use another cache")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=f".{name}.", suffix=".part", dir=folder.parent) as drafts:
            _log.info("downloading %s from %s", name, SOURCES[name].address)
            _write(SOURCES[name], Path(drafts, name))
            if folder.exists():
                folder.rmdir()  # only if it is empty
            Path(drafts, name).rename(folder)
    except OSError as error:
        if not _is_cached(folder):  # another process may have been quicker
            cure = "choose another folder with --cache or MXTORCH_CACHE"
            raise MxtorchError(f"{folder}: cannot be written ({error.strerror or error}); {cure}") from None
    return folder


def cache_folder(given: str | Path | None = None) -> Path:
    """The folder `given`, or else `MXTORCH_CACHE`, or else ours in the platform's user cache."""
    try:
        chosen = given or os.environ.get("MXTORCH_CACHE")
        return Path(chosen).expanduser() if chosen else _user_cache(sys.platform) / "mxtorch"
    except RuntimeError:
        raise MxtorchError("the home folder is unknown; give the cache's full path in --cache") from None


def _user_cache(platform: str) -> Path:
    if platform == "darwin":
        return Path.home() / "Library" / "Caches"
    variable, usual = ("LOCALAPPDATA", "AppData/Local") if platform == "win32" else ("XDG_CACHE_HOME", ".cache")
    named = Path(os.environ.get(variable, ""))
    return named if named.is_absolute() else Path.home() / usual


def _is_cached(folder: Path) -> bool:
    return all(any((folder / split).glob("*")) for split in ("train", "dev"))


def _write(source: RemoteTreebank, folder: Path) -> None:
    for path, content in source.files(source.address, source.checksums).items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    (folder / "LICENCE.txt").write_text(f"{source.notice}\nFrom {source.address}\n", encoding="utf-8")
