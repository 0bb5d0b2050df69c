"""The classification tree of each vocabulary (5.2.3), from the training data."""

from collections.abc import Mapping

import numpy as np

from mxtorch.features.clusters import cluster_words
from mxtorch.parsers.spatter.config import LexiconSettings
from mxtorch.parsers.spatter.decision.clustering import cross_counts, exchange, merge, neighbours
from mxtorch.parsers.spatter.decision.hierarchy import NO_PARENT, Hierarchy
from mxtorch.parsers.spatter.nodes import LEFT, RIGHT, UP
from mxtorch.parsers.spatter.spelling import Spellings
from mxtorch.parsers.spatter.words import UNKNOWN
from mxtorch.runtime.jit import Array

NUMBERS = Hierarchy.of_numbers([0, 1, 2, 3, 4, 5, 6, 7, 11, 21])
EXTENSIONS = Hierarchy.with_null([5, 5, 6, 6, 8, 7, 7, 8, NO_PARENT])  # (((right up) (left unary)) root)


def word_classes(forms: Array, lengths: Array, tags: Array, settings: LexiconSettings) -> tuple[Array, Hierarchy]:
    """The value of the field `word` for each form, and the hierarchy of these values. `forms` [N] is the text.

    Words are put in classes, and the classes merged, by the mutual information of bigrams. A common word is a leaf
    of its own within its class, and the class's other words share one.
    """
    first_guess = cluster_words(forms.astype(np.int32), lengths.tolist(), tags.astype(np.int32), [settings.classes])
    text = np.insert(forms, lengths.cumsum(), 0)  # form 0 parts the sentences
    classes = np.unique(exchange(text, first_guess[:, 0]), return_inverse=True)[1]
    count = int(classes.max()) + 1
    above = merge(neighbours(classes[text], count, classes[text]))

    ranking = np.argsort(-np.bincount(forms), kind="stable")
    common = ranking[classes[ranking] > 0][: settings.words]
    leaf_of_form, leaves = classes.copy(), count + len(common)
    leaf_of_form[common] = np.arange(count, leaves)
    parents = [leaves + parent for parent in [*range(count), *classes[common].tolist(), *above[:-1]]]
    return UNKNOWN + leaf_of_form, Hierarchy.with_null([*parents, NO_PARENT])


def tag_classes(tags: Array, count: int) -> Hierarchy:
    return Hierarchy.with_null(merge(neighbours(tags, count, tags)))


def label_classes(labels: Array, extensions: Array, parents: Array, count: int) -> Hierarchy:
    """Labels and tags together, by their parents and siblings. The arguments [nodes] have siblings side by side."""
    before = np.where(np.isin(extensions, (UP, LEFT)), np.roll(labels, 1), count)
    after = np.where(np.isin(extensions, (RIGHT, UP)), np.roll(labels, -1), count)
    company = [cross_counts(labels, context, (count, count + 1)) for context in (parents, before, after)]
    return Hierarchy.with_null(merge(np.hstack(company)))


def spelling_classes(spellings: Mapping[str, Spellings]) -> dict[str, Hierarchy]:
    """Suffixes and shapes, by the tags of their words."""
    return {name: Hierarchy.with_null(merge(each.counts)) for name, each in spellings.items()}
