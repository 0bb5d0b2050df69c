"""Any number of sentences → batches that suit a system and fit in memory → their parses, in the order given."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

import numpy as np

from mxtorch.core.flat import FlatParses
from mxtorch.core.parse import Analysis
from mxtorch.errors import MxtorchError, is_out_of_memory
from mxtorch.runtime.batching import fill
from mxtorch.runtime.collector import paused_collector
from mxtorch.text.sentence import Sentence

if TYPE_CHECKING:
    from mxtorch.core.system import Options, System

_LONG = 100  # words; a batch of longer sentences may hold up to four times the budget
_EMPTY = FlatParses.of([[Analysis([], [], None)]])


class Batcher:
    """Threads may share one. Once it is `cancelled`, each of them raises `CancelledError` before its next batch."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self._max_words: dict[Options, float] = {}  # of a batch, for the options with which memory has run out

    def parse(self, system: System, sentences: Sequence[Sentence], options: Options) -> FlatParses:
        if len(sentences) == 1 and sentences[0].tokens:
            return self._run(system, sentences, options)[0]
        lengths = [len(each.tokens) for each in sentences]
        # A batch takes as many steps as its longest sentence, so the long ones should share a batch.
        order = sorted(filter(lengths.__getitem__, range(len(lengths))), key=lengths.__getitem__, reverse=True)
        parts = []
        for batch in fill(order, system.batch_words(options), list(map(batch_share, lengths)).__getitem__):
            parts += self._run(system, [sentences[place] for place in batch], options)
        ranks = np.full(len(sentences), len(order))  # an empty sentence gets the empty parse, which comes last
        ranks[order] = np.arange(len(order))
        return FlatParses.concatenate([*parts, _EMPTY]).take(ranks)

    def _run(self, system: System, batch: Sequence[Sentence], options: Options) -> list[FlatParses]:
        """Once memory has run out, this batch and all later ones go in smaller parts."""
        from mxtorch.runtime.devices import refusing_unsupported  # only now, since it imports torch

        found, done, limit = [], 0, self._max_words.get(options, math.inf)
        for part in [batch] if limit == math.inf else fill(batch, limit, lambda each: len(each.tokens)):
            if self.cancelled.is_set():
                raise CancelledError
            try:
                with paused_collector(), refusing_unsupported():
                    found.append(_parse_batch(system, part, options))
                done += len(part)
                continue
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
            # Only here, where the exception has gone, are the tensors of the failed attempt free.
            words = sum(len(each.tokens) for each in part)
            if len(part) == 1:
                raise MxtorchError(f"a sentence of {words:,} tokens does not fit in memory; use a smaller beam")
            self._max_words[options] = min(words // 2, words - len(part[-1].tokens))
            return found + self._run(system, batch[done:], options)
        return found


def no_parses(sentences: int) -> FlatParses:
    """The parses of so many empty sentences."""
    return _EMPTY.take(np.zeros(sentences, int))


def batch_share(words: int) -> int:
    """What a sentence counts for in a batch. A step has a fixed cost, which a few long sentences cannot share out."""
    return words if words <= _LONG else max(_LONG, words // 4)


def _parse_batch(system: Any, batch: Sequence[Sentence], options: Options) -> FlatParses:
    arguments = [[each.tokens for each in batch], [each.tags for each in batch], options]
    if any(constraints := [each.constraints for each in batch]):  # not every system takes them
        arguments.append(constraints)
    found: FlatParses = (
        system.parse_flat(*arguments) if hasattr(system, "parse_flat") else FlatParses.of(system.parse(*arguments))
    )
    return found
