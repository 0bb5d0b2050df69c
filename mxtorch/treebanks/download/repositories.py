"""CRAFT and GUM. Their repositories are huge, so the lists of splits come first and then only the files they name.

A commit's hash in each address pins the file's content, just as it would pin an archive's.
"""

import hashlib
import logging
import re
from collections.abc import Mapping, Sequence

from mxtorch.errors import MxtorchError
from mxtorch.treebanks.download.web import check_sum, get

SPLITS = ("train", "dev", "test")

# The others are share-alike or non-commercial.
_OPEN_GUM_DOCUMENT = re.compile(r"\bGUM_(?:academic|court|interview|news)_[\w-]+", re.ASCII)

_log = logging.getLogger("mxtorch")


def craft_files(address: str, checksums: Mapping[str, str]) -> dict[str, bytes]:
    names = {}
    for split in SPLITS:
        listing = f"{address}/articles/ids/craft-ids-{split}.txt"
        ids = _text(listing).split()
        if not ids or not all(re.fullmatch(r"[0-9]+", each) for each in ids):
            raise _unexpected(listing, "a list of article numbers")
        names[split] = [f"{each}.tree" for each in ids]
    return _trees(f"{address}/structural-annotation/treebank/penn", names, checksums)


def gum_files(address: str, checksums: Mapping[str, str]) -> dict[str, bytes]:
    listing = f"{address}/splits.md"
    _, *parts = re.split(r"^#+[ \t]*(\w+).*", _text(listing), flags=re.MULTILINE)
    sections = dict(zip(map(str.lower, parts[::2]), parts[1::2], strict=True))
    names = {split: [f"{each}.ptb" for each in _OPEN_GUM_DOCUMENT.findall(sections.get(split, ""))] for split in SPLITS}
    if not all(names.values()):
        raise _unexpected(listing, "a list of documents under the headings train, dev and test")
    return _trees(f"{address}/const", names, checksums)


def manifest(files: Mapping[str, bytes]) -> bytes:
    """What `sha256sum *` prints of these files. A split's checksum is that of this text."""
    return "".join(f"{hashlib.sha256(files[name]).hexdigest()}  {name}\n" for name in sorted(files)).encode()


def _trees(address: str, names: Mapping[str, Sequence[str]], checksums: Mapping[str, str]) -> dict[str, bytes]:
    found: dict[str, bytes] = {}
    for split in SPLITS:
        _log.info("%s: %d files", split, len(names[split]))
        files = {name: _bracketed(f"{address}/{name}") for name in names[split]}
        check_sum(manifest(files), checksums.get(split), f"{address}, {split} split")
        found |= {f"{split}/{name}": content for name, content in files.items()}
    return found


def _text(address: str) -> str:
    return get(address).decode("utf-8-sig", errors="replace")


def _bracketed(address: str) -> bytes:
    content = get(address)
    if not content.decode("utf-8-sig", errors="replace").lstrip().startswith("("):
        raise _unexpected(address, "a file of trees")
    return content


def _unexpected(address: str, what: str) -> MxtorchError:
    return MxtorchError(f"{address}: this is not {what}; if the network shows a sign-in page, sign in and try again")
