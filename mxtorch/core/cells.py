"""Kept for the pickles of release 0.1: that of a `BatchParser` names `mxtorch.core.cells.Request`.

The only other former name that pickles hold is `Rating`, in parse.py. tests/compat opens a pickle of every kind.
"""

from importlib import import_module


def __getattr__(name: str) -> object:
    if name != "Request":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("mxtorch.pipeline.cells").Request  # only now, since `pipeline` imports from `core`
