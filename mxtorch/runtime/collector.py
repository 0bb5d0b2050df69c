"""Python's cycle collector rescans everything alive as objects pile up, which triples the time to read a treebank."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused_collector() -> Iterator[None]:
    """Turn the cycle collector off inside the block. Reference counting still frees what has no cycle."""
    if not gc.isenabled():  # whoever paused it, perhaps another thread, may resume it at any moment
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
