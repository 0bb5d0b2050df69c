"""Progress bars, on standard error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm


@contextmanager
def progress(title: str, total: int | None, done: int = 0) -> Iterator[Any]:
    """A bar that shows only on a terminal, unless the log is silenced, and that log lines scroll above."""
    log = logging.getLogger("mxtorch")
    silenced = not log.isEnabledFor(logging.WARNING)
    with tqdm(desc=title, total=total, initial=done, disable=silenced or None, leave=False) as bar:
        redirect = not bar.disable and bool(log.handlers)
        with logging_redirect_tqdm([log]) if redirect else nullcontext():
            yield bar
