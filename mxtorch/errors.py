"""The errors that a user can cause."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class MxtorchError(Exception):
    """The base of every error that a user can cause. Its message is one line: where, the cause, and the cure."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for a name that is not among the `known` ones.

    >>> suggest("bem", ["beam", "mass"])
    "did you mean 'beam'?"
    >>> suggest("x", ["beam", "mass"])
    'choose from beam, mass'
    """
    choices = sorted(known)
    if nearest := get_close_matches(name, choices, n=1):
        return f"did you mean {nearest[0]!r}?"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that comes with the optional `extra`, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        cause = "is not installed" if absent else f"cannot be imported ({' '.join(str(error).split())})"
        raise MxtorchError(f'{module} {cause}; in a clone of mxtorch, run: pip install ".[{extra}]"') from error
