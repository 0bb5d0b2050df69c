"""The errors that a user can cause, and help with wording them."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

# Torch's CPU allocator on Linux and macOS, and on Windows; C++; the GPUs; and CUDA's libraries.
_OUT_OF_MEMORY = ("can't allocate memory", "not enough memory", "bad_alloc", "out of memory", "_ALLOC_FAILED")


class MxtorchError(Exception):
    """The base of every error that a user can cause, such as by a wrong argument or a damaged file.

    Its message is one line: where, the cause, and the cure. The command line prints it and exits with status 2.

    Example:
        >>> import mxtorch
        >>> try:
        ...     mxtorch.load().parse("It rained.", search="fats")
        ... except mxtorch.MxtorchError as error:
        ...     print(error)
        this model has no search 'fats'; did you mean 'fast'?
    """


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed, on any device. For the CPU, torch says so only in the text of a `RuntimeError`.

    >>> is_out_of_memory(RuntimeError("DefaultCPUAllocator: can't allocate memory")), is_out_of_memory(RuntimeError())
    (True, False)
    """
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":
        return True
    return isinstance(error, RuntimeError) and any(words in str(error) for words in _OUT_OF_MEMORY)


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
