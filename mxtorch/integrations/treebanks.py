"""What `--train` and `--dev` may name: a treebank, a table, a dataset saved on disk, or one on the Hugging Face hub."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from mxtorch.errors import MxtorchError, import_extra
from mxtorch.io.inputs import TABLES, extension
from mxtorch.treebanks.reader import read_trees
from mxtorch.treebanks.tables import Cell, dataset_cells, file_cells, trees_of_cells
from mxtorch.trees.tree import Tree

_HUB = "hf:"  # without a mark, a mistyped path would be looked up on the network


def read_sources(sources: Sequence[str], splits: Sequence[str], column: str | None, **options: Any) -> Iterator[Tree]:
    """`read_trees`, with its `options`, for any of those. A dataset gives the first of `splits` that it has."""
    for has_rows, group in groupby(sources, _has_rows):
        if not has_rows:
            yield from read_trees(*group, **options)
            continue
        for source in group:
            cells = _cells(source, splits, column, options["encoding"])
            functions = options.get("functions", False)
            yield from trees_of_cells(cells, options["dialect"], options["skip_malformed"], functions)


def _has_rows(source: str) -> bool:
    if Path(source).is_dir():
        return any(Path(source, name).is_file() for name in ("dataset_dict.json", "dataset_info.json"))
    return source.startswith(_HUB) or extension(source) in TABLES


def _cells(source: str, splits: Sequence[str], column: str | None, encoding: str | None) -> Iterator[Cell]:
    if not source.startswith(_HUB) and not Path(source).is_dir():
        yield from file_cells(source, column, encoding)
        return
    datasets = import_extra("datasets", "datasets")
    try:
        if source.startswith(_HUB):
            name, config, split = hub_name(source)
            dataset, splits = datasets.load_dataset(name, config), [split] if split else splits
        else:
            dataset = datasets.load_from_disk(source)
    except Exception as error:  # the hub's client, the file systems and the builders share no base class
        cause = " ".join(str(error).split())[:300]
        raise MxtorchError(f"{source}: cannot be loaded as a dataset ({cause}); check the name") from None
    yield from dataset_cells(dataset, source, column, splits, "name it with --column")


def hub_name(source: str) -> tuple[str, str | None, str | None]:
    """The dataset, its configuration and its split.

    >>> hub_name("hf:lab/trees"), hub_name("hf:lab/trees:test"), hub_name("hf:lab/trees:english:")
    (('lab/trees', None, None), ('lab/trees', None, 'test'), ('lab/trees', 'english', None))
    """
    name, _, rest = source.removeprefix(_HUB).partition(":")
    config, _, split = rest.rpartition(":")
    return name, config or None, split or None
