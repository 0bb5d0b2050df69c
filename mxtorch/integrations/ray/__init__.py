"""mxtorch on Ray Data. The two names here are public, and neither imports Ray."""

from mxtorch.api import load
from mxtorch.core.parser import Parser
from mxtorch.integrations.batches import BatchParser, Model

__all__ = ["BatchParser", "portable"]


def portable(model: Model, *, device: str | None = None) -> Parser:
    """A parser that pickles with its model's bytes, for machines that cannot see the model's folder.

    Args:
        model: A bundled model's name, a model folder or a `Parser`.
        device: The one that it uses wherever it arrives; by default, the best that is there.

    Returns:
        A parser of the same model.

    Raises:
        MxtorchError: The model cannot be loaded.

    Example:
        >>> import pickle
        >>> pickle.loads(pickle.dumps(portable("english"))).parse("It rained.").tokens
        ['It', 'rained', '.']
    """
    parser = model if isinstance(model, Parser) else load(model, device="cpu")
    return Parser(parser._handle.portable(device))
