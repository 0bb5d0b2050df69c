"""Chooses the command, and turns a user's mistake into one line and exit status 2.

A command is a module with a docstring, `add_arguments(parser)` and `run(args) -> int`. It imports torch only inside
`run`, so that `--help` answers at once.
"""

import argparse
import errno
import io
import logging
import os
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import mxtorch
from mxtorch.errors import MxtorchError, is_out_of_memory

COMMANDS = {
    "parse": "parse text, or a column of a table",
    "train": "train a model on a treebank",
    "eval": "score predicted trees against gold trees",
    "compare": "compare parsers: scores, speed and significance",
    "treebank": "print a treebank's normalised trees, words, counts or drawings",
    "grep": "find the nodes of trees that match a Tregex pattern",
    "download": "fetch a treebank from its publisher",
    "models": "list the bundled models",
    "explain": "show why the parser took each action",
    "verify": "check the tensor code against the plain-Python reference",
}


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise MxtorchError(f"{message}; see '{self.prog} --help'")


def _read_arguments(argv: Sequence[str]) -> argparse.Namespace:
    if argv and argv[0] in COMMANDS:
        command = import_module(f"mxtorch.cli.{argv[0]}")
        parser = _ArgumentParser(prog=f"mxtorch {argv[0]}", description=command.__doc__, allow_abbrev=False)
        command.add_arguments(parser)
        parser.set_defaults(run=command.run)
        return parser.parse_intermixed_args(argv[1:])
    parser = _ArgumentParser(prog="mxtorch", description="A fast maximum entropy constituency parser.")
    parser.add_argument("--version", action="version", version=f"mxtorch {mxtorch.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    parser.parse_args(argv)
    raise MxtorchError("the command must come first; see 'mxtorch --help'")


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports a write to a pipe whose reader has gone as an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
        with suppress(OSError, ValueError):
            return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, by default this process's, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    log, handler = logging.getLogger("mxtorch"), logging.StreamHandler(sys.stderr)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        args = _read_arguments(sys.argv[1:] if argv is None else argv)
        status: int = args.run(args)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except MxtorchError as error:
        log.error("mxtorch: %s", error)
        return 2
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        log.error("mxtorch: out of memory; give it more, or ask for less at once")
        return 2
    except OSError as error:
        if _is_closed_pipe(error):
            # Python flushes standard output again on exit, which would complain of the same pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        log.error("mxtorch: %s%s", f"{error.filename}: " if error.filename else "", error.strerror or error)
        return 2
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
