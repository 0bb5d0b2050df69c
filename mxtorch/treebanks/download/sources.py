"""The treebanks that can be downloaded: where each is pinned, its checksums, and its licence."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from mxtorch.treebanks.download.masc import masc_files
from mxtorch.treebanks.download.repositories import craft_files, gum_files


class Source(NamedTuple):
    address: str
    checksums: Mapping[str, str]  # SHA-256 of the archive, or of a split's manifest
    files: Callable[[str, Mapping[str, str]], dict[str, bytes]]  # from those two, each file by its path in the treebank
    credit: str
    licence: str

    @property
    def notice(self) -> str:
        return f"{self.credit}\nLicence: {self.licence}"


SOURCES = {
    "craft": Source(
        "https://raw.githubusercontent.com/UCDenver-ccp/CRAFT/2abe82b8bb8089448b84937d5f61d8c218011322",
        {
            "train": "bdf5db290d12d8b57c62874b02d3d2b122c9099d79aa1ef5b614a9d3f47f9f38",
            "dev": "de5c76d671b0acdc6b13ece9009cdc874b5b855413575625e5c4fca594d53e87",
        },
        craft_files,
        "The CRAFT corpus 5.0.2, University of Colorado",
        "CC BY 3.0",
    ),
    "gum": Source(
        "https://raw.githubusercontent.com/amir-zeldes/gum/72ce5ac14978a324c2fd18d49484e65292cbe316",
        {
            "train": "35566b623253e91206b911b8623c986b1d53094c16f76f1cc98891b50755e845",
            "dev": "0c9a627c0ff651d5d88570330a1bfa7eff084d76d5d3e7cb082c36449cab8824",
        },
        gum_files,
        "GUM, Georgetown University (Zeldes 2017): the academic, court, interview and news genres",
        "annotations CC BY 4.0, texts CC BY 4.0 or 2.5",
    ),
    "masc": Source(
        "https://github.com/nancyide/anc-website/releases/download/datasets-2026-09-25/penn-treebank.tgz",
        {"archive": "65ae26e4106cc576ad1291cf86a44048db7ff76fffa052658c45e8b1bb9f6230"},
        masc_files,
        "MASC, American National Corpus project (Ide, Baker, Fellbaum and Passonneau 2010)",
        "CC BY 3.0 US",
    ),
}
