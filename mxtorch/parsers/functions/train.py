"""Training the function tagger: each phrase of the treebank is an event, whose action is its combination of tags."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mxtorch.core.parse import Analysis
from mxtorch.features.lexicon import Lexicon
from mxtorch.maxent.adagrad import AdaGrad
from mxtorch.maxent.counting import KeyCounter
from mxtorch.maxent.events import Events, Sample, new_layer
from mxtorch.maxent.index import NO_PREDICATE, PredicateIndex
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.functions.config import FunctionSettings
from mxtorch.parsers.functions.model import FunctionTagger, TagSet
from mxtorch.parsers.reranker.forest import CandidateForest
from mxtorch.parsers.reranker.nodes import CandidateNodes, RerankerVocabulary, number_symbols
from mxtorch.parsers.reranker.search import NBestLists
from mxtorch.runtime.batching import fill
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.spill import SpillStore
from mxtorch.trees.heads import choose_head_rules
from mxtorch.trees.normalise import bare_label, function_tags, without_functions
from mxtorch.trees.tree import ROOT, Tree

MAX_COMBINATIONS = 250
"""A predicate's row has a weight for each, so only so many of the commonest are kept."""

_BATCH_WORDS = 50_000
_MIN_STEPS = 50  # in an epoch; a small treebank gets smaller batches

Combination = tuple[str, ...]


class TreeBatch(NamedTuple):
    """Some trees of one treebank."""

    treebank: int  # 0 for the main one
    sentences: list[list[str]]
    lists: NBestLists  # with bare labels
    combinations: list[Combination]  # of each bracket


class _Decisions(NamedTuple):
    shared: Tensor  # [E, T] the keys of `templates`
    own: Tensor  # those of `auxiliary_templates`
    action: Tensor  # [E]
    legal: Tensor  # [E, A]


def train_tagger(
    settings: FunctionSettings, trees: Sequence[Tree], device: torch.device, auxiliary: Sequence[Sequence[Tree]] = ()
) -> FunctionTagger:
    """A tagger that uses function tags as `trees` do.

    It also learns from the `auxiliary` treebanks, whose conventions may differ. Each has weights of its own for the
    `auxiliary_templates`, which take up the difference and are then dropped (after Daumé 2007).
    """
    with paused_collector():
        symbols, batches = read_batches([trees, *auxiliary])
    sample = [without_functions(tree) for tree in trees[:: len(trees) // 5000 + 1]]
    heads = choose_head_rules(settings.heads, sample).rules
    vocabulary = RerankerVocabulary(settings, symbols, heads, _lexicon(settings, batches, len(symbols)), device)
    return fit_tagger(settings, vocabulary, batches)


def read_batches(treebanks: Iterable[Sequence[Tree]]) -> tuple[list[str], list[TreeBatch]]:
    """The tags and bare labels of the treebanks, and their trees in those numbers."""
    symbols, batches = {ROOT: None}, []
    for number, treebank in enumerate(treebanks):
        found = (_analysed(tree) for tree in treebank)
        for batch in fill((each for each in found if each[0]), _BATCH_WORDS, lambda each: len(each[0])):
            sentences, analyses, combinations = map(list, zip(*batch, strict=True))
            for analysis in analyses:
                symbols |= dict.fromkeys([*analysis.tags, *(label for label, _, _ in analysis.brackets)])
            lists = NBestLists.of([[analysis] for analysis in analyses], number_symbols(list(symbols)))
            batches.append(TreeBatch(number, sentences, lists, list(chain.from_iterable(combinations))))
    return list(symbols), batches


def _analysed(tree: Tree) -> tuple[list[str], Analysis, list[Combination]]:
    """Its words, the rest of it without function tags, and those of the root and of each bracket."""
    brackets = tree.brackets()[tree.label == ROOT :]
    bare = [(bare_label(label), start, end) for label, start, end in brackets]
    return tree.tokens, Analysis(tree.tags, bare, None), [(), *(function_tags(label) for label, _, _ in brackets)]


def _lexicon(settings: FunctionSettings, batches: Sequence[TreeBatch], symbols: int) -> Lexicon:
    """No template reads a word's tags, or the class of a word that is not `known`, so those are left out."""
    sentences = [sentence for batch in batches for sentence in batch.sentences]
    tags = torch.cat([batch.lists.tags for batch in batches]).int().numpy()
    whole = Lexicon.of(settings.words.lexicon(), sentences, tags, 1 + symbols)
    known = whole.form_counts.sum(1) >= settings.words.known
    kept = known[[0, *(whole.form_rows[word.lower()] for word in whole.words)]]
    known[0] = kept[0] = True  # the row of what was never seen
    counts = whole.counts[kept].sum(1, keepdims=True, dtype=np.int32)
    return Lexicon(whole.settings, list(compress(whole.words, kept[1:])), counts, whole.classes[known])


def fit_tagger(
    settings: FunctionSettings, vocabulary: RerankerVocabulary, batches: Sequence[TreeBatch]
) -> FunctionTagger:
    """The tagger of trees that are already read."""
    combinations, action_of = _combinations(settings, batches)
    examples = [
        _Examples(batch, torch.tensor([action_of[each] for each in batch.combinations], device=vocabulary.device))
        for batch in batches
    ]
    tag_set = _tag_set(settings, vocabulary, combinations, examples)
    layer = _fit(
        settings,
        len(combinations),
        lambda: (each.decisions(settings, vocabulary, tag_set) for each in examples),
        vocabulary.device,
    )
    sentences = [sentence for batch in batches for sentence in batch.sentences]
    data = {"trees": len(sentences), "words": sum(map(len, sentences))}
    return FunctionTagger(settings, vocabulary, tag_set, layer, data)


def _combinations(
    settings: FunctionSettings, batches: Sequence[TreeBatch]
) -> tuple[list[Combination], dict[Combination, int]]:
    """The actions, each in its commonest order; and for each combination seen, the action that has most of its tags."""
    seen = Counter(chain.from_iterable(batch.combinations for batch in batches))
    written: dict[frozenset[str], Combination] = {frozenset(): ()}
    for combination, count in seen.most_common():
        if len(written) < MAX_COMBINATIONS and (count >= settings.features.combinations or len(combination) == 1):
            written.setdefault(frozenset(combination), combination)
    actions = list(written)

    def nearest(tags: Combination) -> int:
        return actions.index(max((action for action in actions if action.issubset(tags)), key=len))

    return list(written.values()), {combination: nearest(combination) for combination in seen}


class _Examples(NamedTuple):
    trees: TreeBatch
    actions: Tensor  # [B]

    def decisions(self, settings: FunctionSettings, vocabulary: RerankerVocabulary, tag_set: TagSet) -> _Decisions:
        treebank, sentences, lists, _ = self.trees
        phrases = tag_set.phrases(CandidateForest(lists.to(vocabulary.device), sentences, vocabulary))
        own = phrases.keys(settings.own(treebank))
        return _Decisions(
            shared=phrases.keys(settings.shared()),
            own=own if treebank else torch.full_like(own, NO_PREDICATE),
            action=self.actions[phrases(("bracket",))],
            legal=tag_set.legal[phrases(("label",))],
        )


def _tag_set(
    settings: FunctionSettings,
    vocabulary: RerankerVocabulary,
    combinations: Sequence[Combination],
    examples: Sequence[_Examples],
) -> TagSet:
    """What the main treebank has. It may lack tags that the others have, and those are then never given."""
    labels, device = len(vocabulary.names), vocabulary.device
    legal = torch.zeros(labels, len(combinations), dtype=torch.bool, device=device)
    legal[:, 0] = True
    counts = torch.zeros(labels, labels, 2, device=device)  # of parent and label: without tags, and with
    for trees, actions in examples:
        if trees.treebank == 0:
            nodes = CandidateNodes(trees.lists.to(device), vocabulary)
            label, parent = nodes.label[nodes.phrases], nodes.label[nodes.parent[nodes.phrases]]
            action = actions[nodes.bracket[nodes.phrases]]
            legal[label, action] = True
            counts.index_put_((parent, label, action.clamp_max(1)), counts.new_ones(()), accumulate=True)
    return TagSet(combinations, legal, counts[..., 1] > settings.features.share * counts.sum(2))


def _fit(
    settings: FunctionSettings, actions: int, read: Callable[[], Iterator[_Decisions]], device: torch.device
) -> MaxentLayer:
    """The layer as it will be stored. Keys are quick to compute and large to keep, so they are read twice."""
    store = SpillStore(device)
    shared, own = KeyCounter(store), KeyCounter(store)
    for decisions in read():
        shared.add(decisions.shared)
        own.add(decisions.own)
    kept = shared.frequent(settings.features.cutoff)
    index, sample = PredicateIndex(torch.cat([kept, own.frequent(settings.features.cutoff)])), Sample(actions, store)
    for decisions in read():
        events = Events.of(index, torch.cat([decisions.shared, decisions.own], 1), decisions.action, decisions.legal)
        sample.add(events.take(events.legal.gather(1, events.action[:, None])[:, 0].nonzero()[:, 0]))
    layer, how = new_layer(index, sample), settings.training
    size = min(how.batch_size, 1 + sample.size // _MIN_STEPS)
    optimizer = AdaGrad(layer, sample, lr=how.lr, batch_size=size, variance=how.variance, average=True, seed=how.seed)
    for _ in range(how.iterations):
        optimizer.step()
    weights = optimizer.feature_weights() * (layer.features // actions <= len(kept))
    return layer.pruned(weights.half(), max(settings.features.prune, 1e-4))
