"""Parse sentences with a model."""

import argparse
import json
import sys
from contextlib import nullcontext
from pathlib import Path

from mxtorch.cli.options import add_compute_options, positive, use_threads
from mxtorch.core.parse import Parse
from mxtorch.errors import MxtorchError
from mxtorch.text.decoding import read_lines
from mxtorch.text.writing import replacing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="default: standard input")
    parser.add_argument("--text", metavar="STRING", help="parse this, and no file")
    parser.add_argument("--model", default="english", metavar="NAME_OR_DIR", help="a bundled model or a model folder")
    parser.add_argument("--input", choices=["tokens"], default="tokens", help="one sentence a line, split at spaces")
    parser.add_argument("--format", choices=["ptb", "jsonl"], default="ptb")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: standard output")
    parser.add_argument("--search", default="default", metavar="PRESET", help="fast, default or paper")
    parser.add_argument("--beam", type=positive, metavar="K", help="hypotheses to keep, in place of the preset's")
    parser.add_argument("--nbest", type=positive, metavar="N", help="give up to N parses; needs --format jsonl")
    add_compute_options(parser)


def run(args: argparse.Namespace) -> int:
    from mxtorch.api import load

    if args.nbest and args.format != "jsonl":
        raise MxtorchError("--nbest needs --format jsonl")
    use_threads(args)
    parser = load(args.model, device=args.device)
    lines = (
        [args.text] if args.text is not None else (line for file in args.files or ["-"] for line in read_lines(file))
    )
    parses = parser.parse_many(map(str.split, lines), search=args.search, beam=args.beam, nbest=args.nbest or 1)
    with replacing(args.output) if args.output else nullcontext(sys.stdout.buffer) as file:
        for parse in parses:
            file.write(f"{parse if args.format == 'ptb' else _json(parse, bool(args.nbest))}\n".encode())
    return 0


def _json(parse: Parse, nbest: bool) -> str:
    record = {
        "tokens": parse.tokens,
        "tags": parse.tags,
        "tree": str(parse),
        "spans": [span._asdict() for span in parse.spans],
        "log_prob": parse.log_prob,
        "fallback": parse.fallback,
    }
    if nbest:
        record["nbest"] = [{"tree": str(each), "log_prob": each.log_prob} for each in parse.nbest]
    return json.dumps(record, ensure_ascii=False)
