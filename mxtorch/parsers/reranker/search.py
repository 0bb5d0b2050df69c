"""The search is that of the base parser, which may be any system that gives n-best lists.

This file opens the base parser, turns its lists into flat tensors, and reduces values over each list.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.core.flat import FlatParses
from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options, System
from mxtorch.errors import MxtorchError
from mxtorch.parsers import DEFAULT_SYSTEM, SYSTEMS, SystemType, find_system
from mxtorch.runtime.batching import fill
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import Table, read_config
from mxtorch.runtime.jit import Array
from mxtorch.runtime.ragged import Ragged
from mxtorch.runtime.storage import ModelState
from mxtorch.trees.tree import ROOT, Tree


class BaseConfig(NamedTuple):
    """The system and the config of a base parser."""

    system_type: SystemType
    config: Table

    @classmethod
    def named(cls, name: str, overrides: Mapping[str, Any]) -> BaseConfig:
        """The base that a config, bundled or a file, describes with `overrides` applied."""
        config = read_config(name, overrides)
        system_type = _rerankable(config.get("system", DEFAULT_SYSTEM), name)
        system_type.check_config(config, name)
        return cls(system_type, config)


def open_base(stored: ModelState, device: torch.device) -> System:
    """A base parser that was stored."""
    return _rerankable(stored.description["system"], "the base").open(stored, device)


def _rerankable(name: object, source: str) -> SystemType:
    system_type = find_system(name, source)
    if not system_type.rerankable:
        able = ", ".join(each for each in SYSTEMS if SYSTEMS[each].rerankable)
        raise MxtorchError(f"the system {name!r} gives no n-best lists of its own; choose a config of one of: {able}")
    return system_type


class NBestLists(NamedTuple):
    """The candidates of S sentences, end to end. Tags and labels are numbers from 1, and 0 is an unknown one."""

    words: Tensor  # [S] the length of each sentence
    sizes: Tensor  # [S] its number of candidates
    log_prob: Tensor  # [C] log q
    phrases: Tensor  # [C] the number of brackets
    tags: Tensor  # [W] those of candidate 0, then those of candidate 1, ...
    brackets: Tensor  # [B, 3] label, start and end: for each candidate the root, and then parents first

    @classmethod
    def of(cls, found: Sequence[Sequence[Analysis]], numbers: Mapping[str, int]) -> NBestLists:
        """Each sentence's parses, on the CPU. Without log-probabilities, they are all as probable."""
        return cls.of_flat(FlatParses.of(found), slice(0, len(found)), numbers)

    @classmethod
    def of_flat(cls, flat: FlatParses, sentences: slice, numbers: Mapping[str, int]) -> NBestLists:
        """`of`, for some sentences of `flat`. 16 bits are enough for a position, as a sentence has at most 10,000."""
        parses = flat.parse_offsets[sentences.start : sentences.stop + 1]
        tags, brackets = (each[parses[0] : parses[-1] + 1] for each in (flat.tag_offsets, flat.bracket_offsets))
        own, words = slice(brackets[0], brackets[-1]), np.diff(tags)
        number = np.array([numbers.get(name, 0) for name in flat.symbols], np.int16)
        columns = (number[flat.labels[own]], numbers.get(ROOT, 0)), (flat.starts[own], 0), (flat.ends[own], words)
        with_roots = [np.insert(column, brackets[:-1] - brackets[0], root) for column, root in columns]
        return cls(
            words=_tensor(words[parses[:-1] - parses[0]], np.int64),
            sizes=_tensor(np.diff(parses), np.int64),
            log_prob=_tensor(np.nan_to_num(flat.log_probs[parses[0] : parses[-1]]), np.float32),
            phrases=_tensor(1 + np.diff(brackets), np.int64),
            tags=_tensor(number[flat.tags[tags[0] : tags[-1]]], np.int16),
            brackets=_tensor(np.stack(with_roots, 1), np.int16),
        )

    @classmethod
    def of_trees(cls, trees: Iterable[Tree], numbers: Mapping[str, int]) -> NBestLists:
        """Lists of one candidate each."""
        return cls.of(
            [[Analysis(tree.tags, tree.brackets()[tree.label == ROOT :], None)] for tree in trees],
            numbers,
        )

    @classmethod
    def concatenate(cls, parts: Iterable[NBestLists]) -> NBestLists:
        return cls(*map(torch.cat, zip(*parts, strict=True)))

    def to(self, device: torch.device) -> NBestLists:
        return NBestLists(*(column.to(device) for column in self))

    def take(self, sentences: Tensor) -> NBestLists:
        """The lists of these sentences, in this order."""
        candidates = places(self.sizes, sentences)
        return NBestLists(
            words=self.words[sentences],
            sizes=self.sizes[sentences],
            log_prob=self.log_prob[candidates],
            phrases=self.phrases[candidates],
            tags=self.tags[places(self.words * self.sizes, sentences)],
            brackets=self.brackets[places(self.phrases, candidates)],
        )


def places(lengths: Tensor, chosen: Tensor) -> Tensor:
    """Where the items of the `chosen` sequences are, if sequences of these `lengths` lie end to end.

    >>> places(torch.tensor([2, 1, 3]), torch.tensor([2, 0])).tolist()
    [3, 4, 5, 0, 1]
    """
    taken = Ragged.of(lengths[chosen])
    return (lengths.cumsum(0) - lengths)[chosen][taken.owner] + taken.position


def log_softmax(scores: Tensor, lists: Ragged) -> Tensor:
    """[C]: `scores` as log-probabilities within each list."""
    shifted = scores - maxima(scores, lists)
    return shifted - sums(shifted.exp(), lists.owner, len(lists.lengths)).log()[lists.owner]


def maxima(values: Tensor, lists: Ragged) -> Tensor:
    """[C]: for each item, the greatest of `values` in its list."""
    most = values.new_zeros(len(lists.lengths)).scatter_reduce_(0, lists.owner, values, "amax", include_self=False)
    return most.index_select(0, lists.owner)


def sums(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """[count]: the sum of the `values` in each of their `groups`."""
    return values.new_zeros(count).index_add_(0, groups, values)


def _tensor(values: Array, kind: type[np.generic]) -> Tensor:
    return torch.from_numpy(values.astype(kind))


def parse_lists(
    system: System, sentences: Sequence[Sequence[str]], options: Options, numbers: Mapping[str, int]
) -> NBestLists:
    """The n-best lists of `sentences`, which are parsed in batches of similar length."""
    order = sorted(range(len(sentences)), key=lambda place: -len(sentences[place]))
    batches = parse_batches(system, [sentences[place] for place in order], options)
    with paused_collector():
        lists = NBestLists.concatenate(
            [NBestLists.of([], numbers), *(NBestLists.of(found, numbers) for found in batches)]
        )
    return lists.take(torch.tensor(order, dtype=torch.long, device="cpu").argsort())


def parse_batches(
    system: System, sentences: Sequence[Sequence[str]], options: Options
) -> Iterator[list[list[Analysis]]]:
    """The base parser's analyses of `sentences`, a batch at a time."""
    for batch in fill(sentences, system.batch_words(options), len):
        yield system.parse(batch, [None] * len(batch), options)
