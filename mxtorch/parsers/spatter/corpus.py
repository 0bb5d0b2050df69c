"""The training trees as arrays, with the lexicon and the classification trees (5.2.3) that are learned from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mxtorch.errors import MxtorchError
from mxtorch.features.clusters import cluster_words
from mxtorch.features.lexicon import Lexicon, LexiconSettings, Sentences
from mxtorch.parsers.spatter.config import SpatterLexiconSettings, SpatterSettings
from mxtorch.parsers.spatter.grammar import GoldNode, SpatterGrammar, gold_nodes
from mxtorch.parsers.spatter.hierarchy import NO_PARENT, Hierarchy, cross_counts, exchange, merge_clusters, neighbours
from mxtorch.parsers.spatter.nodes import LEFT, RIGHT, ROOT, UP
from mxtorch.parsers.spatter.transitions import TransitionSystem
from mxtorch.parsers.spatter.words import PATTERNS, UNKNOWN, SpellingVocabulary, WordEncoder
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.jit import Array
from mxtorch.text.spelling import normalise_tokens
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.tree import Tree


class SpatterExample(NamedTuple):
    """A training sentence."""

    words: Array  # [N] nodes
    gold: Array  # [nodes, 5] start, end, chain, the future of its tag or label, and that of its extension


class SpatterCorpus(NamedTuple):
    """What training starts from."""

    transitions: TransitionSystem
    hierarchies: dict[str, Hierarchy]  # of each vocabulary
    examples: list[SpatterExample]


def prepare(settings: SpatterSettings, trees: Sequence[Tree]) -> SpatterCorpus:
    """Learn the grammar, the lexicon and the hierarchies from `trees`, and encode the trees."""
    with paused_collector():
        sentences, golds = _read(trees)
        distinct = dict.fromkeys(chain.from_iterable(golds))
        grammar = SpatterGrammar.of(distinct, choose_head_rules(settings.heads, trees).rules)
        numbers = {node: number for number, node in enumerate(distinct)}
        table = _number_nodes(list(distinct), grammar)[[numbers[node] for gold in golds for node in gold]]
    start, end, chains, futures, extensions, parents = table.T
    lengths, sizes = np.array([len(each) for each in sentences]), np.array([len(gold) for gold in golds])
    is_word = (end - start == 1) & (chains == 0)
    tags = futures[is_word][(start + (lengths.cumsum() - lengths).repeat(sizes))[is_word].argsort()]

    words, word_hierarchy = _word_encoder(settings, grammar, sentences, tags)
    labels = futures + is_word * len(grammar.labels)
    hierarchies = {
        "words": word_hierarchy,
        "tags": tag_classes(tags, len(grammar.tags)),
        "labels": label_classes(labels, extensions + 1, parents, len(grammar.symbols) - 1),
        "extensions": EXTENSIONS,
        "numbers": NUMBERS,
        **spelling_classes(words.spellings),
    }
    nodes = np.split(_encode(words, sentences, tags, settings.lexicon.folds), lengths.cumsum()[:-1])
    examples = list(map(SpatterExample, nodes, np.split(table[:, :5], sizes.cumsum()[:-1])))
    leaves = {name: hierarchy.leaves for name, hierarchy in hierarchies.items()}
    return SpatterCorpus(TransitionSystem(settings, grammar, words, leaves), hierarchies, examples)


def _read(trees: Sequence[Tree]) -> tuple[list[list[str]], list[list[GoldNode]]]:
    """The tokens and the gold nodes of each tree that has words."""
    sentences, golds = [], []
    shared: dict[GoldNode, GoldNode] = {}  # equal nodes are one object, so that a large treebank takes little memory
    for tree in trees:
        if tokens := tree.tokens:
            sentences.append(tokens)
            golds.append([shared.setdefault(node, node) for node in gold_nodes(tree)])
    if not sentences:
        raise MxtorchError("the trees have no words; there is nothing to train on")
    return sentences, golds


def _number_nodes(nodes: Sequence[GoldNode], grammar: SpatterGrammar) -> Array:
    """[nodes, 6]: the columns of `SpatterExample.gold`, and the future of the parent's label."""
    labels = {label: number for number, label in enumerate(grammar.labels)}

    def future(node: GoldNode) -> int:
        return grammar.tag_numbers[node.label] if node.is_word else 0 if node.extension == ROOT else labels[node.label]

    return np.array([(*node[:3], future(node), node.extension - 1, labels[node.parent]) for node in nodes], np.int32)


def _word_encoder(
    settings: SpatterSettings, grammar: SpatterGrammar, sentences: Sentences, tags: Array
) -> tuple[WordEncoder, Hierarchy]:
    """The encoder of words, and the hierarchy of its word classes."""
    lexicon = Lexicon.of(LexiconSettings(dictionary=settings.lexicon.dictionary), sentences, tags, len(grammar.tags))
    forms = np.array([lexicon.form_rows[word.lower()] for tokens in sentences for word in normalise_tokens(tokens)])
    values, hierarchy = word_classes(forms, np.array(list(map(len, sentences))), tags, settings.lexicon)
    spellings = {
        name: SpellingVocabulary.of(patterns, lexicon.words, lexicon.counts[1:]) for name, patterns in PATTERNS.items()
    }
    return WordEncoder(lexicon, values, spellings, grammar.tag_kinds(settings.kinds)), hierarchy


def _encode(words: WordEncoder, sentences: Sentences, tags: Array, folds: int) -> Array:
    """[N] nodes. Each fold is encoded with the lexicon of the others, so it has unknown words as new text will."""
    if folds == 1 or len(sentences) < folds:
        return words.encode(sentences)[0]
    starts, nodes = np.cumsum([0, *map(len, sentences)]), []
    for start, end in pairwise(len(sentences) * edge // folds for edge in range(folds + 1)):
        rest = words.lexicon.without(sentences[start:end], tags[starts[start] : starts[end]])
        nodes.append(replace(words, lexicon=rest).encode(sentences[start:end])[0])
    return np.concatenate(nodes)


NUMBERS = Hierarchy.of_numbers([0, 1, 2, 3, 4, 5, 6, 7, 11, 21])
EXTENSIONS = Hierarchy.with_null([5, 5, 6, 6, 8, 7, 7, 8, NO_PARENT])  # (((right up) (left unary)) root)


def word_classes(
    forms: Array, lengths: Array, tags: Array, settings: SpatterLexiconSettings
) -> tuple[Array, Hierarchy]:
    """The value of the field `word` for each form, and the hierarchy of these values. `forms` [N] is the text.

    Words are put in classes, and the classes merged, by the mutual information of bigrams. A common word is a leaf
    of its own within its class, and the class's other words share one.
    """
    initial = cluster_words(forms.astype(np.int32), lengths.tolist(), tags.astype(np.int32), [settings.classes])
    text = np.insert(forms, lengths.cumsum(), 0)  # form 0 separates the sentences
    classes = np.unique(exchange(text, initial[:, 0]), return_inverse=True)[1]
    count = int(classes.max()) + 1
    above = merge_clusters(neighbours(classes[text], count, classes[text]))

    ranking = np.argsort(-np.bincount(forms), kind="stable")
    common = ranking[classes[ranking] > 0][: settings.words]
    leaf_of_form, leaves = classes.copy(), count + len(common)
    leaf_of_form[common] = np.arange(count, leaves)
    parents = [leaves + parent for parent in [*range(count), *classes[common].tolist(), *above[:-1]]]
    return UNKNOWN + leaf_of_form, Hierarchy.with_null([*parents, NO_PARENT])


def tag_classes(tags: Array, count: int) -> Hierarchy:
    """The hierarchy of the tags, by their neighbours in the text `tags` [N]."""
    return Hierarchy.with_null(merge_clusters(neighbours(tags, count, tags)))


def label_classes(labels: Array, extensions: Array, parents: Array, count: int) -> Hierarchy:
    """The hierarchy of labels and tags, by their parents and siblings. In the arrays [nodes], siblings are adjacent."""
    before = np.where(np.isin(extensions, (UP, LEFT)), np.roll(labels, 1), count)
    after = np.where(np.isin(extensions, (RIGHT, UP)), np.roll(labels, -1), count)
    contexts = [cross_counts(labels, context, (count, count + 1)) for context in (parents, before, after)]
    return Hierarchy.with_null(merge_clusters(np.hstack(contexts)))


def spelling_classes(spellings: Mapping[str, SpellingVocabulary]) -> dict[str, Hierarchy]:
    """The hierarchies of suffixes and shapes, by the tags of their words."""
    return {name: Hierarchy.with_null(merge_clusters(each.counts)) for name, each in spellings.items()}
