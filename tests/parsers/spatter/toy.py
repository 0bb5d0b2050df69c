"""Treebanks small enough to reason about."""

import torch

from mxtorch.core.system import TrainJob
from mxtorch.parsers.spatter import train as training
from mxtorch.runtime.config import read_config
from mxtorch.treebanks.reader import parse_tree

AWKWARD = [
    parse_tree(text)
    for text in [
        "(S (NP (DT The) (NN dog)) (VP (VBD saw) (NP (DT a) (JJ big) (JJ old) (NN cat))) (. .))",
        "(S (NP (NP (NNS Mice)) (CC and) (NP (NNS rats))) (VP (VBD ran)))",
        "(HEADING (S (VP (VB Go) (ADVP (RB home)))))",  # a chain at the top
        "(NP (NP (NNS Results)))",  # one word, and a label twice
        "(TOP (UH Yes))",  # no phrase
        "(TOP (INTJ (UH Oh)) (S (NP (PRP it)) (VP (VBZ works))))",  # a root with two children
        "(X (X x) (X (X y) (-LRB- -LRB-)))",  # a tag that is a phrase label too
        f"(NP {' '.join(f'(CD {n})' for n in range(40))} (NNS items))",  # past the thesis's 8 children and 30 words
    ]
]
MEMORISE = {"training.significance": 0, "training.rounds": 1, "training.reestimations": 1, "lexicon.folds": 1}


def settings(**derivation):
    return training.check_config(read_config("spatter", MEMORISE | {"derivation": derivation}), "spatter")


def train(trees, **overrides):
    """The bare system."""
    return training.train(TrainJob(read_config("spatter", MEMORISE | overrides), trees, [], torch.device("cpu"), None))
