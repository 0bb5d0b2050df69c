"""A base system that takes no time to train, and shares no code with any real one."""

import random
from collections import Counter

import torch

from mxtorch.core.parse import Analysis
from mxtorch.core.system import TrainJob
from mxtorch.parsers import SYSTEMS, SystemType
from mxtorch.parsers.reranker.train import RerankerTrainer
from mxtorch.runtime.config import read_config
from mxtorch.runtime.storage import ModelState

CPU = torch.device("cpu")
WORDS = {"words.known": 2, "words.clusters": 8, "words.groups": 3}


class Toy:
    """It gives each sentence that it is told of its right tree among spoilt ones, in a random order."""

    searches = ("default", "paper")
    known = ()  # those trees
    trained = ()  # a list of the jobs so far

    def __init__(self, seen):
        self.seen = seen
        self.trees = {tuple(tree.tokens): tree for tree in self.known}
        self.tags = {tag for tree in self.known for tag in tree.tags}

    @classmethod
    def train(cls, job):
        cls.trained.append(job)
        return cls([tree.tokens for tree in job.trees])

    def batch_words(self, options):
        return 300

    def parse(self, sentences, tags, options):
        return [self.analyses(list(tokens))[: options.nbest] for tokens in sentences]

    def analyses(self, tokens):
        if tuple(tokens) not in self.trees:
            return [Analysis(["NN"] * len(tokens), [], None, fallback=True)]
        tree, rng = self.trees[tuple(tokens)], random.Random(" ".join(tokens))
        found = [(tree.tags, tree.brackets()[1:]), *(spoil(tree, rng) for _ in range(rng.randrange(8)))]
        rng.shuffle(found)
        first = -1.0 if tokens in self.seen else -2.0  # which shows whether it was trained on the sentence
        return [Analysis(*each, first - (place // 2) / 4) for place, each in enumerate(found)]

    def store(self):
        return ModelState({"system": "toy", "seen": self.seen}, {"lexicon": {"nothing": torch.zeros(1, device="cpu")}})

    @classmethod
    def open(cls, stored, device):
        assert list(stored.tensors) == ["lexicon"]
        return cls(stored.description["seen"])


def spoil(tree, rng):
    """Loses, renames and doubles some brackets, and changes some tags."""
    brackets = []
    for label, start, end in tree.brackets()[1:]:
        labels = rng.choices([[label], [], [rng.choice(["NP", "PRT", "ADVP"])], [label, label]], [12, 1, 1, 1])[0]
        brackets += [(each, start, end) for each in labels]
    return [tag if rng.random() < 0.95 else rng.choice(["NN", ",", "CC"]) for tag in tree.tags], brackets


def install(patch, folder, trees):
    """Makes `toy` a system, and gives the overrides that make it a reranker's base."""
    patch.setitem(SYSTEMS, "toy", SystemType(lambda config, source: None, lambda job: Toy.train(job), Toy.open, True))
    patch.setattr(Toy, "known", trees)
    patch.setattr(Toy, "trained", [])
    (folder / "toy.toml").write_text('system = "toy"')
    return {"base": str(folder / "toy.toml"), "features.cutoff": 2, **WORDS}


def trainer(config, trees, overrides):
    return RerankerTrainer(TrainJob(read_config(config, overrides), trees, [], CPU, None))


def formatted_features(forest, families, formatter):
    """For each candidate, the features of each template at each node, found one by one."""
    counts = [Counter() for _ in forest.lists.log_prob]
    nodes = {"phrase": forest.phrases, "word": forest.leaves, "node": forest.number[forest.below]}

    def holds(node, path, symbol, negated):
        for field in path:
            node = formatter._get(field, node)
        return (node != 0 if symbol is None else forest.vocabulary.names[node] == symbol) != negated

    for anchor, templates in families:
        for node in nodes[anchor].tolist():
            for template in templates:
                if all(holds(node, *condition) for condition in template.conditions):
                    counts[formatter._get("candidate", node)][template.seed, formatter.feature(template, node)] += 1
    return counts
