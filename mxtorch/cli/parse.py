"""Parse running text, lines of tokens, or a column of a table (CSV, TSV, JSON Lines or Parquet)."""

import argparse
from pathlib import Path

from mxtorch.cli.options import add_compute_options, positive

# Named here, since importing the code behind them would slow `--help`.
INPUTS = ["text", "lines", "tokens", "tagged"]
FORMATS = ["ptb", "indented", "jsonl", "parquet", "csv", "tsv", "draw", "svg", "html"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add("files", nargs="*", metavar="FILE", help="plain or gzipped, or a folder of shards (default: standard input)")
    add("--text", metavar="STRING", help="parse this, and no file")
    add(
        "--input",
        choices=INPUTS,
        default="text",
        help="running text (the default); or a sentence a line: as typed, split at spaces, or as word/TAG pairs",
    )
    add("--column", metavar="NAME", help="the column of a table to parse: strings, or lists of tokens")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis (default: told from each file)")
    add("--on-error", choices=["stop", "skip"], default="stop", help="skip: give a bad row its error, and go on")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")
    add("--format", choices=FORMATS, help="default: told from the extension of -o, or else ptb")
    add("--prefix", default="", metavar="TEXT", help="put this before the name of each result column")
    add("--nbest", type=positive, metavar="N", help="give up to N parses, in a table format such as jsonl")
    add("--confidence", action="store_true", help="how far to trust each phrase, in a table format or a drawing")

    add = parser.add_argument
    add("--model", default="english", metavar="NAME_OR_DIR", help="a bundled model or a model folder")
    add("--search", default="default", metavar="PRESET", help="fast, default or paper")
    add("--beam", type=positive, metavar="K", help="hypotheses to keep, in place of the preset's")
    add_compute_options(parser)

    add = parser.add_argument_group("on Ray, into a folder (chosen by either option, or a folder as FILE)").add_argument
    add("--actors", type=positive, metavar="N", help="models at work at once (default: one for each GPU, or core)")
    add("--ray-address", metavar="ADDRESS", help="a cluster, as HOST:PORT or auto (default: this machine alone)")


def run(args: argparse.Namespace) -> int:
    from mxtorch.cli.parsing import parse_inputs

    parse_inputs(args)
    return 0
