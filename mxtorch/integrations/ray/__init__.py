"""mxtorch on Ray Data. The two names here are public, and neither imports Ray."""

from mxtorch.api import load
from mxtorch.core.parser import Parser
from mxtorch.integrations.batches import BatchParser, Model

__all__ = ["BatchParser", "portable"]


def portable(model: Model, *, device: str | None = None) -> Parser:
    """A parser that pickles with its model's bytes, for machines that cannot see the model's folder.

    `device` is the one that it uses wherever it arrives: by default, the best that is there.
    """
    parser = model if isinstance(model, Parser) else load(model, device="cpu")
    return Parser(parser._handle.portable(device))
