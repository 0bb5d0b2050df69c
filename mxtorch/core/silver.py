"""Silver trees, which a parser made. There can be far more of them than memory holds, so they wait in a file."""

import logging
from collections.abc import Iterable, Iterator, Sequence

from mxtorch.runtime.batching import fill
from mxtorch.runtime.spill import SpilledList
from mxtorch.text.spelling import normalise_tokens
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import Tree

log = logging.getLogger("mxtorch")

BATCH_WORDS = 50_000


def text_key(tokens: Sequence[str]) -> str:
    """What two sentences share if they differ only in case, punctuation and tokenisation.

    >>> text_key(["It", "ca", "n't", "be", "."]) == text_key(["it", "can’t", "be"])
    True
    """
    text = "".join(normalise_tokens(tokens)).casefold()
    return "".join(filter(str.isalnum, text)) or text


def spill_silver(trees: Iterable[Tree], dev: Iterable[Tree]) -> SpilledList[PackedTrees]:
    """The trees in batches, less those of the `dev` trees' sentences. It reads `trees` once."""
    held_out, read = {text_key(tree.tokens) for tree in dev}, 0

    def kept() -> Iterator[Tree]:
        nonlocal read
        for tree in trees:
            read += 1
            if not held_out or text_key(tree.tokens) not in held_out:
                yield tree

    batches, count = SpilledList[PackedTrees](), 0
    for batch in fill(kept(), BATCH_WORDS, lambda tree: len(tree.tokens)):
        batches.append(PackedTrees(batch))
        count += len(batch)
    log.info("Keeping %d of %d silver trees%s", count, read, ": the others have dev sentences" * (count < read))
    return batches
