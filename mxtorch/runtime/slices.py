"""The kernels that write results, for core/strings.py. Each lays slices of some bytes end to end."""

from typing import Annotated, Any

import numpy as np

from mxtorch.runtime.jit import compilable
from mxtorch.runtime.native import Int64s, Library, Struct

Bytes = Annotated[Any, np.uint8]

LIBRARY = Library(__name__, "the writer of results")

_CLOSE = ord(")")
_ROOT, _END, _FIRST_LABEL = range(3)


class Slices(Struct):
    count: int
    source: Bytes
    starts: Int64s  # [count] in the source
    offsets: Int64s  # [count + 1] in the target
    target: Bytes


def copy_slices(slices: Slices) -> int:
    source, starts, offsets, target = slices.source, slices.starts, slices.offsets, slices.target
    for number in range(slices.count):
        first, last = offsets[number], offsets[number + 1]
        shift = starts[number] - first
        for place in range(first, last):
            target[place] = source[place + shift]
    return 0


class Trees(Struct):
    """Parses, as `FlatParses` holds them, and the pieces of text that they are written with.

    The pieces are: "(TOP"; what follows a tree; " (NP" for each symbol; " (NN " for each symbol; and the words.
    """

    parses: int
    symbols: int
    tag_offsets: Int64s
    tags: Int64s
    bracket_offsets: Int64s
    labels: Int64s
    starts: Int64s
    ends: Int64s
    first_words: Int64s  # [parses] in `words`
    words: Int64s  # each word's piece
    source: Bytes
    pieces: Int64s  # their offsets in the source
    stack: Int64s  # the ends of the open brackets
    offsets: Int64s  # [parses + 1] in the target
    target: Bytes


def write_brackets(trees: Trees) -> int:
    size = 0
    for parse in range(trees.parses):
        first = trees.tag_offsets[parse]
        tokens, bracket, depth = trees.tag_offsets[parse + 1] - first, trees.bracket_offsets[parse], 0
        if tokens:
            size = _append(trees, _ROOT, size)
        for token in range(tokens):
            while bracket < trees.bracket_offsets[parse + 1] and trees.starts[bracket] == token:
                size = _append(trees, _FIRST_LABEL + trees.labels[bracket], size)
                trees.stack[depth] = trees.ends[bracket]
                bracket, depth = bracket + 1, depth + 1
            size = _append(trees, _FIRST_LABEL + trees.symbols + trees.tags[first + token], size)
            size = _append(trees, trees.words[trees.first_words[parse] + token], size)
            closes = 2 if token + 1 == tokens else 1  # the word's own, and at last the root's
            while depth and trees.stack[depth - 1] == token + 1:
                depth, closes = depth - 1, closes + 1
            for _ in range(closes):
                trees.target[size] = _CLOSE
                size += 1
        size = _append(trees, _END, size)
        trees.offsets[parse + 1] = size
    return 0


@compilable
def _append(trees: Trees, piece: int, size: int) -> int:
    source, target = trees.source, trees.target
    for place in range(trees.pieces[piece], trees.pieces[piece + 1]):
        target[size] = source[place]
        size += 1
    return size


EXPORTS = [copy_slices, write_brackets]
