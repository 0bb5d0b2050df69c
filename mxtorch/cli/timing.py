"""Running and timing the models of a comparison."""

import gc
import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from mxtorch.api import load
from mxtorch.cli.contenders import Contender
from mxtorch.core.parse import Parse
from mxtorch.core.parser import Parser
from mxtorch.errors import MxtorchError
from mxtorch.evaluation.comparison.entries import Entry, Speed
from mxtorch.runtime.devices import choose_device
from mxtorch.trees.tree import Tree

_WARM_UP = 8  # sentences
_TICK = 1e-6  # seconds; a coarse clock may not move at all on a few sentences

_log = logging.getLogger("mxtorch")


def run_models(
    models: Sequence[Contender], gold: Sequence[Tree], search: str, device: str | None, threads: int
) -> list[Entry]:
    """Each model's parse of the gold tokens. All are loaded and warmed up first, so that a mistake shows at once."""
    chosen, sentences = choose_device(device), [tree.tokens for tree in gold]
    by_cpu = chosen.type == "cpu" and threads == 1
    clock, entries = time.process_time if by_cpu else time.perf_counter, []
    with _threads(threads):
        parsers = [load(each.path, device=chosen) for each in models]
        for each, parser in zip(models, parsers, strict=True):
            _parse(each, parser, sentences[:_WARM_UP], search)
        for each, parser in zip(models, parsers, strict=True):
            _log.info("Parsing with %s", each.name)
            with _frozen_heap():
                started = clock()
                parses = _parse(each, parser, sentences, search)
                seconds = max(clock() - started, _TICK)
            speed = Speed(len(parses) / seconds, "cpu" if by_cpu else "clock", str(chosen), threads)
            trees, failed = [parse.tree for parse in parses], sum(parse.fallback for parse in parses)
            entries.append(Entry(each.name, trees, failed, speed, _megabytes(each.model or Path(each.path))))
    return entries


def _parse(model: Contender, parser: Parser, sentences: Sequence[Sequence[str]], search: str) -> list[Parse]:
    options: dict[str, Any] = {"search": search if model.search is None else model.search, "beam": model.beam}
    try:
        parses = list(parser.parse_many(sentences, **options))
    except MxtorchError as error:
        raise MxtorchError(f"{model.name}: {error}") from None
    "\n".join(map(str, parses)).encode(errors="replace")  # speed is measured as far as the bytes of a file of trees
    return parses


@contextmanager
def _threads(number: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(number)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _frozen_heap() -> Iterator[None]:
    """Or else a model would pay for the cycle collector's walks over the gold trees and the earlier systems'."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _megabytes(folder: Path) -> float:
    """Of the model's own files, whatever else is in its folder."""
    index = folder / "model.json"
    files = [index, *(folder / name for name in json.loads(index.read_bytes())["files"].values())]
    return sum(file.stat().st_size for file in files) / 1e6
