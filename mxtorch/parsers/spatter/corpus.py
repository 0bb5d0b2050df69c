"""The training trees as arrays, and all that is learned from them before any decision tree grows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import Lexicon, LexiconSettings, Sentences
from mxtorch.parsers.spatter import classes
from mxtorch.parsers.spatter.config import SpatterSettings
from mxtorch.parsers.spatter.decision.hierarchy import Hierarchy
from mxtorch.parsers.spatter.grammar import Grammar
from mxtorch.parsers.spatter.machine import Machine
from mxtorch.parsers.spatter.nodes import ROOT
from mxtorch.parsers.spatter.spelling import LOOKS, Spellings
from mxtorch.parsers.spatter.treebank import GoldNode, gold_nodes
from mxtorch.parsers.spatter.words import Words
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.jit import Array
from mxtorch.text.spelling import normalise_tokens
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.tree import Tree


class Example(NamedTuple):
    words: Array  # [N] nodes
    gold: Array  # [nodes, 5] start, end, chain, the future of its tag or label, and that of its extension


class Corpus(NamedTuple):
    machine: Machine
    hierarchies: dict[str, Hierarchy]  # of each vocabulary
    examples: list[Example]


def prepare(settings: SpatterSettings, trees: Sequence[Tree]) -> Corpus:
    with paused_collector():
        sentences, golds = _read(trees)
        distinct = dict.fromkeys(chain.from_iterable(golds))
        grammar = Grammar.of(distinct, choose_head_rules(settings.heads, trees).rules)
        numbers = {node: number for number, node in enumerate(distinct)}
        table = _number(list(distinct), grammar)[[numbers[node] for gold in golds for node in gold]]
    start, end, chains, futures, extensions, parents = table.T
    lengths, sizes = np.array([len(each) for each in sentences]), np.array([len(gold) for gold in golds])
    is_word = (end - start == 1) & (chains == 0)
    tags = futures[is_word][(start + (lengths.cumsum() - lengths).repeat(sizes))[is_word].argsort()]

    words, word_hierarchy = _learn_words(settings, grammar, sentences, tags)
    labels = futures + is_word * len(grammar.labels)
    hierarchies = {
        "words": word_hierarchy,
        "tags": classes.tag_classes(tags, len(grammar.tags)),
        "labels": classes.label_classes(labels, extensions + 1, parents, len(grammar.symbols) - 1),
        "extensions": classes.EXTENSIONS,
        "numbers": classes.NUMBERS,
        **classes.spelling_classes(words.spellings),
    }
    nodes = np.split(_encode(words, sentences, tags, settings.lexicon.folds), lengths.cumsum()[:-1])
    examples = list(map(Example, nodes, np.split(table[:, :5], sizes.cumsum()[:-1])))
    leaves = {name: hierarchy.leaves for name, hierarchy in hierarchies.items()}
    return Corpus(Machine(settings, grammar, words, leaves), hierarchies, examples)


def _read(trees: Sequence[Tree]) -> tuple[list[list[str]], list[list[GoldNode]]]:
    sentences, golds = [], []
    shared: dict[GoldNode, GoldNode] = {}  # equal nodes are one object, so that a large treebank takes little room
    for tree in trees:
        if tokens := tree.tokens:
            sentences.append(tokens)
            golds.append([shared.setdefault(node, node) for node in gold_nodes(tree)])
    if not sentences:
        raise MxtorchError("the trees have no words; there is nothing to train on")
    return sentences, golds


def _number(nodes: Sequence[GoldNode], grammar: Grammar) -> Array:
    """[nodes, 6]: the columns of `Example.gold`, and the future of the parent's label."""
    labels = {label: number for number, label in enumerate(grammar.labels)}

    def future(node: GoldNode) -> int:
        return grammar.tag_numbers[node.label] if node.is_word else 0 if node.extension == ROOT else labels[node.label]

    return np.array([(*node[:3], future(node), node.extension - 1, labels[node.parent]) for node in nodes], np.int32)


def _learn_words(
    settings: SpatterSettings, grammar: Grammar, sentences: Sentences, tags: Array
) -> tuple[Words, Hierarchy]:
    lexicon = Lexicon.of(LexiconSettings(dictionary=settings.lexicon.dictionary), sentences, tags, len(grammar.tags))
    forms = np.array([lexicon.form_rows[word.lower()] for tokens in sentences for word in normalise_tokens(tokens)])
    values, hierarchy = classes.word_classes(forms, np.array(list(map(len, sentences))), tags, settings.lexicon)
    spellings = {name: Spellings.of(looks, lexicon.words, lexicon.counts[1:]) for name, looks in LOOKS.items()}
    return Words(lexicon, values, spellings, grammar.tag_kinds(settings.kinds)), hierarchy


def _encode(words: Words, sentences: Sentences, tags: Array, folds: int) -> Array:
    """[N] nodes. Each stretch of the text is read by the lexicon of the rest, so it has new words as new text will."""
    if folds == 1 or len(sentences) < folds:
        return words.encode(sentences)[0]
    starts, nodes = np.cumsum([0, *map(len, sentences)]), []
    for start, end in pairwise(len(sentences) * edge // folds for edge in range(folds + 1)):
        rest = words.lexicon.without(sentences[start:end], tags[starts[start] : starts[end]])
        nodes.append(replace(words, lexicon=rest).encode(sentences[start:end])[0])
    return np.concatenate(nodes)
