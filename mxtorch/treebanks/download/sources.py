"""The treebanks that can be downloaded: where each is pinned, how its files are found, its checksums and its licence.

The repositories of CRAFT and GUM are huge, so the lists of splits come first and then only the files that they name. A
commit's hash in each address pins the file's content. MASC is one archive of unknown layout with no official split, so
its files are found by name.
"""

import hashlib
import io
import logging
import re
import tarfile
import tomllib
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.treebanks.download.web import check_sum, get

SPLITS = ("train", "dev", "test")

# GUM's other genres are share-alike or non-commercial.
_OPEN_GUM_DOCUMENT = re.compile(r"\bGUM_(?:academic|court|interview|news)_[\w-]+", re.ASCII)
_MAX_UNPACKED = 256 << 20  # bytes
_DOCUMENT = re.compile(r"\w[\w .,'&+()-]*\.mrg", re.IGNORECASE)  # a plain name on any platform, and not a hidden one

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


class RemoteTreebank(NamedTuple):
    address: str
    checksums: Mapping[str, str]  # SHA-256 of the archive, or of a split's manifest
    files: Callable[[str, Mapping[str, str]], dict[str, bytes]]  # from those two, each file by its path in the treebank
    credit: str
    licence: str

    @property
    def notice(self) -> str:
        return f"{self.credit}\nLicence: {self.licence}"


SOURCES = {
    "craft": RemoteTreebank(
        "https://raw.githubusercontent.com/UCDenver-ccp/CRAFT/2abe82b8bb8089448b84937d5f61d8c218011322",
        {
            "train": "bdf5db290d12d8b57c62874b02d3d2b122c9099d79aa1ef5b614a9d3f47f9f38",
            "dev": "de5c76d671b0acdc6b13ece9009cdc874b5b855413575625e5c4fca594d53e87",
        },
        craft_files,
        "The CRAFT corpus 5.0.2, University of Colorado",
        "CC BY 3.0",
    ),
    "gum": RemoteTreebank(
        "https://raw.githubusercontent.com/amir-zeldes/gum/72ce5ac14978a324c2fd18d49484e65292cbe316",
        {
            "train": "35566b623253e91206b911b8623c986b1d53094c16f76f1cc98891b50755e845",
            "dev": "0c9a627c0ff651d5d88570330a1bfa7eff084d76d5d3e7cb082c36449cab8824",
        },
        gum_files,
        "GUM, Georgetown University (Zeldes 2017): the academic, court, interview and news genres",
        "annotations CC BY 4.0, texts CC BY 4.0 or 2.5",
    ),
    "masc": RemoteTreebank(
        "https://github.com/nancyide/anc-website/releases/download/datasets-2026-09-25/penn-treebank.tgz",
        {"archive": "65ae26e4106cc576ad1291cf86a44048db7ff76fffa052658c45e8b1bb9f6230"},
        masc_files,
        "MASC, American National Corpus project (Ide, Baker, Fellbaum and Passonneau 2010)",
        "CC BY 3.0 US",
    ),
}
