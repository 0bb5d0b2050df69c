"""The three English treebanks, by document, and the mix of them that a model is trained on."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from random import Random
from typing import NamedTuple
from zlib import crc32

from harmonise import harmonise
from hyphens import join_hyphens

from mxtorch import MxtorchError, Tree, read_trees
from mxtorch.runtime.collector import paused_collector
from mxtorch.treebanks.reader import treebank_files

COPIES = {"masc": 1, "gum": 2, "craft": 1}
"""How often each corpus's trees are trained on. GUM is a tenth the size of the others."""

REPEATS = {"masc": 3, "gum": 3, "craft": 1}
"""The same for a network. CRAFT is half of the words, but most users' text is more like MASC's and GUM's."""

DIALECTS = {"masc": "masc", "gum": "ptb", "craft": "ptb"}

JOINED_SHARE = 0.3
"""The share of training trees whose hyphenated words are joined."""


class Document(NamedTuple):
    corpus: str
    genre: str
    name: str
    trees: list[Tree]  # as published


def locate(treebanks: Path | None) -> dict[str, Path]:
    """Each corpus's folder, which holds `train` and `dev`: under `treebanks`, or else downloaded."""
    if treebanks is None:
        from mxtorch.treebanks.download import fetch

        return {corpus: fetch(corpus) for corpus in COPIES}
    for folder in (treebanks / corpus / split for corpus in COPIES for split in ("train", "dev")):
        if not folder.is_dir():
            raise MxtorchError(f"{folder}: no such folder; each of {', '.join(COPIES)} needs train and dev")
    return {corpus: treebanks / corpus for corpus in COPIES}


def read_documents(folders: Mapping[str, Path], split: str) -> list[Document]:
    with paused_collector():
        return [
            Document(
                corpus,
                _genre(corpus, file, split),
                file.stem,
                list(read_trees(file, dialect=DIALECTS[corpus], skip_malformed=True)),
            )
            for corpus, folder in folders.items()
            for file in treebank_files(folder / split)
        ]


def halves(documents: list[Document]) -> tuple[list[Document], list[Document]]:
    """Those to calibrate on, and those to measure the calibration on: each corpus's documents by turns, as read."""
    corpora = [list(own) for _, own in groupby(documents, lambda document: document.corpus)]
    return [each for own in corpora for each in own[::2]], [each for own in corpora for each in own[1::2]]


def training_trees(documents: list[Document], copies: Mapping[str, int] = COPIES) -> Iterator[Tree]:
    return (tree for _, tree in trees_by_corpus(documents, copies))


def trees_by_corpus(documents: list[Document], copies: Mapping[str, int] = COPIES) -> Iterator[tuple[str, Tree]]:
    """The harmonised trees, each with its corpus, in an order that depends on the documents' names alone.

    The lexicon's folds are contiguous slices of these trees. Whole documents are shuffled, so that a fold is new to the
    rest as a new document is, and not as a new corpus is. A tree's copies stay together, and so in one fold.
    """
    for document in sorted(documents, key=lambda each: (crc32(each.name.encode()), each.name)):
        random = Random(document.name)
        for tree in filter(None, map(harmonise, document.trees)):
            for _ in range(copies[document.corpus]):
                yield document.corpus, join_hyphens(tree) if random.random() < JOINED_SHARE else tree


def _genre(corpus: str, file: Path, split: str) -> str:
    """MASC has a folder for each genre, and GUM names it as in `GUM_news_flag`. Otherwise there is none."""
    if corpus == "gum":
        return file.stem.removeprefix("GUM_").partition("_")[0]
    return "" if file.parent.name == split else file.parent.name
