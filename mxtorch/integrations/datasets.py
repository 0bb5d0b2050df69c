"""Parse columns for Hugging Face datasets. `parse_dataset` is public."""

import os
from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any, TypeVar, Unpack
from unittest.mock import patch

import pyarrow as pa

from mxtorch.api import load
from mxtorch.core.parser import Parser
from mxtorch.errors import MxtorchError, import_extra
from mxtorch.integrations.batches import BatchParser, Model, ParseOptions
from mxtorch.pipeline.cells import row_number
from mxtorch.pipeline.schema import arrow_schema
from mxtorch.runtime.devices import choose_device

__all__ = ["parse_dataset"]

DatasetT = TypeVar("DatasetT")


def parse_dataset(
    dataset: DatasetT,
    column: str = "text",
    *,
    model: Model = "english",
    batch_size: int = 4000,
    num_proc: int | None = None,
    devices: Sequence[str] = (),
    **options: Unpack[ParseOptions],
) -> DatasetT:
    """Add the result columns of `mxtorch parse` to a Hugging Face dataset.

    Args:
        dataset: A `Dataset`, an `IterableDataset` or a dictionary of either. A stream is parsed as it is read.
        column: The column to parse. A cell is a string, a list of tokens or of (word, tag) pairs, or a null.
        model: A bundled model's name, a model folder or a `Parser`.
        batch_size: The rows that are parsed at a time.
        num_proc: The processes that share a `Dataset`; by default, one for each of the `devices`. Forked processes use
            the CPU unless `devices` are named.
        devices: Names such as "cuda:0", which the processes take in turn.
        **options: Those of the command: `input`, `markup`, `search`, `beam`, `nbest`, `confidence`, `functions` and
            `prefix`; `columns=["tree", "tags"]` to compute only those results; `constraints`, the name of a column of
            spans that must be phrases; and `skip_errors=True` for `--on-error skip`.

    Returns:
        A dataset of the same class, with the same rows in the same order.

    Raises:
        MxtorchError: The extra `datasets` is not installed; an argument is wrong; a column has the name of a result; or
            a cell cannot be parsed, and `skip_errors` is off.

    Example:
        >>> import datasets
        >>> parsed = parse_dataset(datasets.Dataset.from_dict({"text": ["It rained."]}), columns=["tokens"])
        >>> parsed[0]
        {'text': 'It rained.', 'tokens': ['It', 'rained', '.']}
    """
    if isinstance(devices, str) or not isinstance(devices or (), Iterable):
        raise MxtorchError(f"devices is a list of names; write devices=[{devices!r}]")
    for name, value in (("batch_size", batch_size), ("num_proc", num_proc or 1)):
        if not isinstance(value, int) or value < 1:
            raise MxtorchError(f"{name} is {value!r}; give a whole number of 1 or more")
    # Asked in this way, torch counts the GPUs without starting CUDA, which a forked worker could then not use.
    with patch.dict(os.environ, PYTORCH_NVML_BASED_CUDA_CHECK="1"):
        names = [str(choose_device(device)) for device in devices or ()]
    if not isinstance(model, Parser) and (names or (num_proc and _workers_fork())):
        model = load(model, device="cpu")
    mapper = _Mapper(column, model=model, **options)
    mapper.devices = names
    return _map(dataset, mapper, batch_size, num_proc or (len(names) if len(names) > 1 else None))


def _workers_fork() -> bool:
    multiprocess = import_extra("multiprocess", "datasets")
    return (multiprocess.get_start_method(allow_none=True) or multiprocess.get_all_start_methods()[0]) == "fork"


class _Mapper(BatchParser):
    """What `map` calls, and hashes for its cache."""

    devices: Sequence[str] = ()

    def __call__(self, batch: pa.Table, indices: Sequence[int] = (), rank: int | None = None) -> pa.Table:
        return self._for_rank(rank or 0)._parse_table(batch, lambda index: row_number(indices[index]))

    def on_lists(self, batch: dict[str, list[Any]], indices: Sequence[int]) -> dict[str, list[Any]]:
        """The result columns alone. The cells stay out of Arrow, which cannot hold all that Python can."""
        results = self._for_rank(0)._add_results(pa.table({}), batch, lambda index: row_number(indices[index]))
        return results.to_pydict()

    def _for_rank(self, rank: int) -> "_Mapper":
        own = copy(self)
        if self.devices:
            own._parser = Parser(self._parser._handle.on(self.devices[rank % len(self.devices)]))
        return own

    def features(self, given: Any) -> Any:
        """Those `given`, and the results'."""
        self._check_columns(list(given))
        return type(given)({**given, **given.from_arrow_schema(arrow_schema(self._request))})


def _map(dataset: Any, mapper: _Mapper, batch_size: int, num_proc: int | None) -> Any:
    datasets = import_extra("datasets", "datasets")
    if isinstance(dataset, datasets.Dataset):
        return _map_rows(dataset, mapper, batch_size, num_proc)
    if isinstance(dataset, datasets.IterableDataset):
        if num_proc:
            raise MxtorchError("a streaming dataset is parsed by the process that reads it; use a DataLoader's workers")
        return _map_stream(dataset, mapper, batch_size)
    if not isinstance(dataset, datasets.DatasetDict | datasets.IterableDatasetDict):
        raise MxtorchError(f"parse_dataset takes a Hugging Face dataset, not {dataset!r:.60}; for that use parse_many")
    splits = {}
    for name, split in dataset.items():
        try:
            splits[name] = _map(split, mapper, batch_size, num_proc)
        except MxtorchError as error:
            raise MxtorchError(f"split {name}: {error}") from None
    return type(dataset)(splits)


def _map_rows(dataset: Any, mapper: _Mapper, batch_size: int, num_proc: int | None) -> Any:
    features = mapper.features(dataset.features)
    if len(dataset):
        parsed = dataset.with_format("arrow").map(
            mapper,
            batched=True,
            batch_size=batch_size,
            with_indices=True,
            with_rank=True,
            features=features,
            num_proc=num_proc,
            desc="Parsing",
        )
    else:  # `map` would give it back without the new columns
        info = dataset.info.copy()
        info.features = features
        parsed = type(dataset)(features.arrow_schema.empty_table(), info, dataset.split)
    form = dataset.format
    columns = [name for name in features if name in form["columns"] or name not in dataset.features]
    shown = None if len(columns) == len(features) else columns
    return parsed.with_format(form["type"], shown, form["output_all_columns"], **form["format_kwargs"])


def _map_stream(dataset: Any, mapper: _Mapper, batch_size: int) -> Any:
    # Rows that come from Python would be turned into Arrow one by one, and a null would then break its batch.
    form, function = ("arrow", mapper) if dataset._ex_iterable.iter_arrow else (None, mapper.on_lists)
    batches, given = dataset.with_format(form), dataset.features
    if given is None:  # only the rows can tell
        first = next(batches.iter(batch_size), dict.fromkeys(mapper._input_columns(), pa.array([], pa.string())))
        mapper._check_columns(first.column_names if isinstance(first, pa.Table) else list(first))
        given = _infer_features(first)
    features = None if given is None else mapper.features(given)
    parsed = batches.map(function, batched=True, batch_size=batch_size, with_indices=True, features=features)
    return parsed.with_format(dataset._formatting and dataset._formatting.format_type)


def _infer_features(batch: pa.Table | dict[str, list[Any]]) -> Any:
    """Those of a stream's first batch. None where it does not show them, and the stream must stay without any."""
    try:
        schema = pa.table(batch).schema
    except (pa.ArrowException, OverflowError, UnicodeError):  # such as arrays of two axes, images, or mixed types
        return None
    if any(map(_has_null_type, schema.types)):  # a later batch may have a value there
        return None
    return import_extra("datasets", "datasets").Features.from_arrow_schema(schema)


def _has_null_type(kind: pa.DataType) -> bool:
    return pa.types.is_null(kind) or any(_has_null_type(kind.field(index).type) for index in range(kind.num_fields))
