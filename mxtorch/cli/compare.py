"""Compare models, and files of trees from any parser, on one treebank: scores, speed and tests of significance."""

from __future__ import annotations

import argparse
import gc
import json
import logging
import os
import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mxtorch.cli.options import add_treebank_options, positive, treebank_options
from mxtorch.errors import MxtorchError, suggest
from mxtorch.evaluation.comparison.figures import Figures, compare
from mxtorch.evaluation.comparison.outputs import Speed, SystemOutput, read_output
from mxtorch.evaluation.comparison.page import report_page
from mxtorch.evaluation.comparison.tables import MARKUPS, all_tables
from mxtorch.evaluation.sources import TreeSource, refuse_second_pipe
from mxtorch.io.decoding import display_name
from mxtorch.io.writing import refuse_own_input, replacing
from mxtorch.runtime.collector import paused_collector
from mxtorch.trees.drawing.characters import visible
from mxtorch.trees.tree import Tree

if TYPE_CHECKING:
    from mxtorch.core.parse import Parse
    from mxtorch.core.parser import Parser

MAX_RESAMPLES = 1_000_000

_BUNDLED = {path.parent.name: path.parent for path in (Path(__file__).parents[1] / "models").glob("*/model.json")}
_LAST_SETTING = re.compile(r"(.+), *(\w+)=([^,=/\\]*)", re.DOTALL)
_MODEL_KEYS, _FILE_KEYS = ("search", "beam"), ("speed", "size")
_WARM_UP = 8  # sentences
_TICK = 1e-6  # seconds; a coarse clock may not move at all on a few sentences

_log = logging.getLogger("mxtorch")


class SystemSpec(NamedTuple):
    """One SYSTEM argument: `[NAME=]PATH[,KEY=VALUE]...`."""

    name: str
    path: str
    model: Path | None = None  # its folder; None for a file or folder of trees
    search: str | None = None
    beam: int | None = None
    speed: float | None = None  # sentences a second
    size: float | None = None  # megabytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("gold", metavar="GOLD", help="a file or folder of trees, or - for standard input")
    add(
        "systems",
        nargs="+",
        metavar="SYSTEM",
        help="[NAME=]MODEL[,search=PRESET][,beam=K] to run and time, or [NAME=]TREES[,speed=SENTENCES_A_SECOND]"
        "[,size=MB] from any parser; each is tested against the first",
    )
    add("--search", default="default", metavar="PRESET", help="for the models that name none")
    add("--format", choices=["text", "json", "markdown", "latex"], default="text", help="default: text")
    add("--json", dest="format", action="store_const", const="json", help="the same as --format json")
    add("--report", type=Path, metavar="FILE", help="also write one HTML page, with a plot and drawings")
    add("--resamples", type=_resamples, default=10_000, metavar="N", help="of the bootstrap (default: 10000)")
    add("--seed", type=_seed, default=0, metavar="N", help="of the bootstrap (default: 0)")
    add_treebank_options(parser)
    add("--device", help="cpu, cuda, cuda:1, ... (default: the best available)")
    add("--threads", type=positive, default=1, metavar="N", help="with more than the default of 1, time by the clock")


def _resamples(text: str) -> int:
    if not text.isdecimal() or not 100 <= int(text) <= MAX_RESAMPLES:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 100 to {MAX_RESAMPLES}")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def run(args: argparse.Namespace) -> int:
    """All that can be refused is refused before any model runs."""
    systems = read_systems(args.systems)
    paths = [args.gold, *(each.path for each in systems)]
    refuse_second_pipe(paths)
    if args.report:
        _check_report(args.report, paths)
    source = TreeSource(args.gold, **treebank_options(args))
    with paused_collector():
        gold = source.gold_trees()
        outputs = {each.name: _read_output(each, gold, args) for each in systems if not each.model}
    if models := [each for each in systems if each.model]:
        outputs |= {output.name: output for output in run_models(models, gold, args.search, args.device, args.threads)}
    with paused_collector():
        comparison = compare(gold, [outputs[each.name] for each in systems], args.resamples, args.seed)
    try:
        print(_formatted(comparison.figures, args.format))
    finally:  # a reader that stops early, as `head` does, must not cost the page
        if args.report:
            with replacing(args.report) as file:
                treebank = "/".join(Path(source.name).parts[-2:])  # a page gets passed on, so not the whole path
                file.write(report_page(comparison, treebank).encode())
    return 0


def _check_report(report: Path, inputs: Sequence[str]) -> None:
    refuse_own_input(report, inputs)
    if str(report) == "-" or report.is_dir() or not (report.parent.is_dir() and os.access(report.parent, os.W_OK)):
        raise MxtorchError(f"{report}: cannot be written; give --report a file in a folder that can be written to")
    # In `--report a.ptb b.ptb`, the first system would be taken for the page.
    if report.is_file() and report.stat().st_size and report.suffix.lower() not in (".html", ".htm"):
        raise MxtorchError(f"{report}: the report would replace this file; give --report a name that ends in .html")


def _read_output(system: SystemSpec, gold: Sequence[Tree], args: argparse.Namespace) -> SystemOutput:
    output = read_output(system.name, TreeSource(system.path, **treebank_options(args)), gold)
    return output._replace(speed=Speed(system.speed, "stated") if system.speed else None, megabytes=system.size)


def _formatted(figures: Figures, form: str) -> str:
    if form == "json":
        return json.dumps(figures, indent=2)
    return "\n\n".join(map(MARKUPS[form], all_tables(figures)))


def read_systems(arguments: Sequence[str]) -> list[SystemSpec]:
    """The systems, each with a name of its own."""
    systems = list(map(_read_system, arguments))
    paths = Counter(Path(path).name for path in {each.path for each in systems})
    named: dict[str, SystemSpec] = {}
    for each in systems:
        base = Path(each.path).name
        wanted = visible(each.name or _default_name(each, base if base and paths[base] == 1 else each.path))
        names = (wanted if number == 1 else f"{wanted} ({number})" for number in count(1))
        name = next(name for name in names if name not in named)
        named[name] = each._replace(name=name)
    return list(named.values())


def _default_name(system: SystemSpec, path: str) -> str:
    settings = ", ".join(filter(None, [system.search, f"beam {system.beam}" if system.beam else ""]))
    return display_name(path) + (f" ({settings})" if settings else "")


def _read_system(argument: str) -> SystemSpec:
    """Paths may hold `=` and `,` too, so the argument is cut only as far as it takes to find one that exists."""
    text, settings = argument, dict[str, str]()
    while not (found := _name_and_path(text)):
        if not (match := _LAST_SETTING.fullmatch(text)):
            raise MxtorchError(
                f"{visible(text):.200}: no such file or model; give a file of trees, a model folder or a bundled model "
                f"({', '.join(_BUNDLED)}), as in NAME=PATH or PATH,search=fast"
            )
        text = match[1]
        settings.setdefault(match[2], match[3])
    name, path = found
    model = _BUNDLED.get(path) or (Path(path) if Path(path, "model.json").is_file() else None)
    try:
        return SystemSpec(name, path, model, *_values(settings, is_model=model is not None))
    except MxtorchError as error:
        raise MxtorchError(f"{visible(argument)}: {error}") from None


def _name_and_path(text: str) -> tuple[str, str] | None:
    cuts = [("", text), *((text[: sign.start()], text[sign.end() :]) for sign in re.finditer("=", text))]
    for name, given in cuts:
        # After `NAME=`, not every shell expands a tilde. Unlike Path's methods, these raise on no text.
        path = os.path.expanduser(given)  # noqa: PTH111
        is_setting = re.search(rf",\s*(?:{'|'.join(_MODEL_KEYS + _FILE_KEYS)})$", name)
        if not is_setting and (path == "-" or path in _BUNDLED or os.path.exists(path)):  # noqa: PTH110
            return name.strip(), path
    return None


def _values(settings: dict[str, str], is_model: bool) -> tuple[str | None, int | None, float | None, float | None]:
    kind, keys = ("a model", _MODEL_KEYS) if is_model else ("a file of trees", _FILE_KEYS)
    for key in settings:
        if key not in keys:
            raise MxtorchError(f"{kind} has no setting {key!r}; {suggest(key, keys)}")
    beam = settings.get("beam")
    if beam is not None and not re.fullmatch(r"[1-9][0-9]{0,8}", beam):
        raise MxtorchError(f"beam is {beam!r}; give a whole number of 1 or more")
    speed, size = (_amount(key, settings[key]) if key in settings else None for key in _FILE_KEYS)
    return settings.get("search"), int(beam) if beam else None, speed, size


def _amount(key: str, text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not 0.001 <= float(text) <= 1e9:
        raise MxtorchError(f"{key} is {text!r}; give a number from 0.001 to 1000000000 with no unit, such as 43.5")
    return float(text)


def run_models(
    models: Sequence[SystemSpec], gold: Sequence[Tree], search: str, device: str | None, threads: int
) -> list[SystemOutput]:
    """Each model's parse of the gold tokens. All are loaded and warmed up first, so that a mistake shows at once."""
    from mxtorch.api import load
    from mxtorch.runtime.devices import choose_device

    chosen, sentences = choose_device(device), [tree.tokens for tree in gold]
    by_cpu = chosen.type == "cpu" and threads == 1
    clock, outputs = time.process_time if by_cpu else time.perf_counter, []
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
            outputs.append(SystemOutput(each.name, trees, failed, speed, _megabytes(each.model or Path(each.path))))
    return outputs


def _parse(model: SystemSpec, parser: Parser, sentences: Sequence[Sequence[str]], search: str) -> list[Parse]:
    options: dict[str, Any] = {"search": search if model.search is None else model.search, "beam": model.beam}
    try:
        parses = list(parser.parse_many(sentences, **options))
    except MxtorchError as error:
        raise MxtorchError(f"{model.name}: {error}") from None
    "\n".join(map(str, parses)).encode(errors="replace")  # speed is measured as far as the bytes of a file of trees
    return parses


@contextmanager
def _threads(number: int) -> Iterator[None]:
    import torch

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
