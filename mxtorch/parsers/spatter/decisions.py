"""A decision gives one feature of one node a value: which values are legal, and how equal states are recognised."""

import numpy as np

from mxtorch.parsers.spatter.grammar import Grammar
from mxtorch.parsers.spatter.nodes import CONJUNCTION, LABEL, ROOT_LABEL, TAG
from mxtorch.runtime.jit import Array

_ODD = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


def legal_futures(feature: int, nodes: Array, addresses: Array, grammar: Grammar, dictionary: Array) -> Array:
    """[M, Y]: the values after which a tree can still be finished. `dictionary` [addresses, tags] is for the words."""
    node = nodes.take(addresses)
    if feature == TAG:
        return dictionary.take(node["start"], axis=0)
    if feature == CONJUNCTION:  # our treebanks do not mark it, so the children decide
        return np.stack([node["conjunctions"] == 0, node["conjunctions"] > 0], 1)
    words_before, words_after = nodes["word"][node["start"] - 1] > 0, nodes["word"][node["end"]] > 0
    may_be_only_child = node["chain"] < grammar.unary_limit
    if feature == LABEL:
        is_part = words_before | words_after
        legal = (is_part | may_be_only_child)[:, None].repeat(len(grammar.labels), axis=1)
        legal[:, ROOT_LABEL - 1] = ~is_part
        return legal
    root = node["label"] == ROOT_LABEL
    right, up, left, unary = words_after, words_before & words_after, words_before, may_be_only_child & ~root
    return np.stack([right, up, left, unary, root], 1)


def signatures(nodes: Array, addresses: Array, futures: Array) -> Array:
    """[M]: 64 bits for each decision. A state's signature is the sum of its decisions', whatever their order."""
    node = nodes.take(addresses)
    span = node["start"].astype(np.int64) << 32 | node["end"]
    decision = node["chain"].astype(np.int64) << 32 | node["due"].astype(np.int64) << 24 | futures
    mixed = span.view(np.uint64) * _ODD[0] + decision.view(np.uint64) * _ODD[1]
    for odd in _ODD[1:]:
        mixed = (mixed ^ mixed >> np.uint64(29)) * odd
    return mixed ^ mixed >> np.uint64(32)
