"""Parse columns for Hugging Face datasets. `parse_dataset` is public."""

from collections.abc import Sequence
from copy import copy
from typing import Any, TypeVar, Unpack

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
    """A `Dataset`, an `IterableDataset` or a dictionary of either, with the columns of `mxtorch parse` added.

    `column`, `model` and the options are those of `BatchParser`. `num_proc` processes share a `Dataset`, and take the
    `devices` in turn; by default there is one for each device. A streaming dataset is parsed as it is read.
    """
    if isinstance(devices, str):
        raise MxtorchError(f"devices is a list of names; write devices=[{devices!r}]")
    if not isinstance(batch_size, int) or batch_size < 1:
        raise MxtorchError(f"batch_size is {batch_size!r}; give a whole number of 1 or more")
    if devices and not isinstance(model, Parser):
        model = load(model, device="cpu")  # this process only checks the options
    mapper = _Mapper(column, model=model, **options)
    mapper.devices = [str(choose_device(device)) for device in devices]
    return _map(dataset, mapper, batch_size, num_proc or (len(devices) if len(devices) > 1 else None))


class _Mapper(BatchParser):
    """What `map` calls, and hashes for its cache."""

    devices: Sequence[str] = ()

    def __call__(self, batch: pa.Table, indices: Sequence[int] = (), rank: int | None = None) -> pa.Table:
        own = copy(self)
        if self.devices:
            own._parser = Parser(self._parser._handle.on(self.devices[(rank or 0) % len(self.devices)]))
        return own._parse_table(batch, lambda index: row_number(indices[index]))

    def on_lists(self, batch: dict[str, list[Any]], indices: Sequence[int]) -> dict[str, list[Any]]:
        return self(pa.table({self._column: batch[self._column]}), indices).drop_columns(self._column).to_pydict()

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
        first = pa.table(next(batches.iter(batch_size), {mapper._column: []}))
        given = import_extra("datasets", "datasets").Features.from_arrow_schema(first.schema)
    features = mapper.features(given)
    parsed = batches.map(function, batched=True, batch_size=batch_size, with_indices=True, features=features)
    return parsed.with_format(dataset._formatting and dataset._formatting.format_type)
