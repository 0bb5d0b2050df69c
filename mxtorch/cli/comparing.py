"""What `mxtorch compare` does with its arguments. All that can be refused is refused before any model runs."""

import argparse
import json
import os
from collections.abc import Sequence
from pathlib import Path

from mxtorch.cli.contenders import Contender, read_contenders
from mxtorch.cli.options import treebank_options
from mxtorch.errors import MxtorchError
from mxtorch.evaluation.comparison.entries import Entry, Speed, read_entry
from mxtorch.evaluation.comparison.figures import Figures, compare
from mxtorch.evaluation.comparison.markup import MARKUPS
from mxtorch.evaluation.comparison.page import report_page
from mxtorch.evaluation.comparison.tables import all_tables
from mxtorch.evaluation.sources import Source, refuse_second_pipe
from mxtorch.io.writing import refuse_own_input, replacing
from mxtorch.runtime.collector import paused_collector
from mxtorch.trees.tree import Tree


def compare_systems(args: argparse.Namespace) -> None:
    contenders = read_contenders(args.systems)
    paths = [args.gold, *(each.path for each in contenders)]
    refuse_second_pipe(paths)
    if args.report:
        _check_report(args.report, paths)
    source = Source(args.gold, **treebank_options(args))
    with paused_collector():
        gold = source.gold_trees()
        entries = {each.name: _read(each, gold, args) for each in contenders if not each.model}
    if models := [each for each in contenders if each.model]:
        from mxtorch.cli.timing import run_models

        entries |= {entry.name: entry for entry in run_models(models, gold, args.search, args.device, args.threads)}
    with paused_collector():
        comparison = compare(gold, [entries[each.name] for each in contenders], args.resamples, args.seed)
    try:
        print(_formatted(comparison.figures, args.format))
    finally:  # a reader that stops early, as `head` does, must not cost the page
        if args.report:
            with replacing(args.report) as file:
                treebank = "/".join(Path(source.name).parts[-2:])  # a page gets passed on, so not the whole path
                file.write(report_page(comparison, treebank).encode())


def _check_report(report: Path, inputs: Sequence[str]) -> None:
    refuse_own_input(report, inputs)
    if str(report) == "-" or report.is_dir() or not (report.parent.is_dir() and os.access(report.parent, os.W_OK)):
        raise MxtorchError(f"{report}: cannot be written; give --report a file in a folder that can be written to")
    # In `--report a.ptb b.ptb`, the first system would be taken for the page.
    if report.is_file() and report.stat().st_size and report.suffix.lower() not in (".html", ".htm"):
        raise MxtorchError(f"{report}: the report would replace this file; give --report a name that ends in .html")


def _read(contender: Contender, gold: Sequence[Tree], args: argparse.Namespace) -> Entry:
    entry = read_entry(contender.name, Source(contender.path, **treebank_options(args)), gold)
    return entry._replace(speed=Speed(contender.speed, "stated") if contender.speed else None, megabytes=contender.size)


def _formatted(figures: Figures, form: str) -> str:
    if form == "json":
        return json.dumps(figures, indent=2)
    return "\n\n".join(map(MARKUPS[form], all_tables(figures)))
