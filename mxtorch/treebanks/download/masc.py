"""MASC. It is one archive of unknown layout and has no official split, so its files are found by name."""

import io
import logging
import re
import tarfile
import tomllib
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from mxtorch.errors import MxtorchError
from mxtorch.treebanks.download.web import check_sum, get

_MAX_UNPACKED = 256 << 20  # bytes
_DOCUMENT = re.compile(r"\w[\w .,'&+()-]*\.mrg", re.IGNORECASE)  # a plain name on any platform, and not a hidden one

_log = logging.getLogger("mxtorch")


def masc_files(address: str, checksums: Mapping[str, str]) -> dict[str, bytes]:
    archive = get(address)
    check_sum(archive, checksums.get("archive"), address)
    documents: dict[str, tuple[str, bytes]] = {}
    for name, content in _documents(archive, address):
        if documents.setdefault(name.lower(), (name, content))[1] != content:
            _log.warning("the archive has different files named %s; the first is kept", name)
    places = listed_places()
    files = {place: documents[key][1] for key, place in places.items() if key in documents}
    if {place.partition("/")[0] for place in files} != {"train", "dev"}:
        raise MxtorchError(f"{address}: MASC's documents are not in this archive; report that its layout has changed")
    rest = _held_out_folder([place for place in places.values() if place not in files])
    seen = {_without_spaces(content) for content in files.values()}
    for key, (name, content) in documents.items():
        if key not in places and _without_spaces(content) not in seen:
            files[f"{rest}/{name}"] = content
    return files


def listed_places() -> dict[str, str]:
    """From the file name of each train and dev document, in lower case, to its path in the treebank."""
    splits = tomllib.loads(Path(__file__).with_name("masc.toml").read_text(encoding="utf-8"))
    return {
        f"{name.lower()}.mrg": f"{split}/{genre}/{name}.mrg"
        for split, genres in splits.items()
        for genre, names in genres.items()
        for name in names
    }


def _held_out_folder(missing: list[str]) -> str:
    """A missing document may be among the rest under another name, and then the rest is no fair test set."""
    if not missing:
        return "test/unsorted"
    _log.warning("the archive lacks %d of the split's documents: %s", len(missing), ", ".join(missing))
    _log.warning("its other documents may be those renamed, so they go to unassigned/ and there is no test split")
    return "unassigned"


def _documents(archive: bytes, address: str) -> Iterator[tuple[str, bytes]]:
    """Each file of trees, by the last part of its name. No path or link of the archive's ever reaches the disk."""
    unpacked = 0
    try:
        with tarfile.open(fileobj=io.BytesIO(archive)) as members:
            for member in members:
                if (unpacked := unpacked + member.size) > _MAX_UNPACKED:
                    raise tarfile.TarError(f"it holds over {_MAX_UNPACKED:,} bytes")
                name = member.name.rpartition("/")[2]
                # The Wall Street Journal's text is licensed by the LDC.
                wanted = member.isfile() and _DOCUMENT.fullmatch(name) and not name.lower().startswith("wsj_")
                if wanted and (file := members.extractfile(member)):
                    yield name, file.read()
    except (tarfile.TarError, zlib.error, EOFError, OSError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise MxtorchError(f"{address}: the archive cannot be unpacked ({cause}); try again") from None


def _without_spaces(content: bytes) -> bytes:
    return b"".join(content.split())
