"""Training over a base that the reranker knows only through the `System` protocol."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

import mxtorch
from mxtorch.api import open_system, run_training
from mxtorch.core.parser import Parser
from mxtorch.core.system import TrainJob
from mxtorch.parsers import SYSTEMS
from mxtorch.runtime.config import read_config
from mxtorch.runtime.distributed import ProcessGroup
from tests.parsers.reranker.toy import CPU, Toy

QUICK = {"training.iterations": 2, "features.named": 5}


@pytest.mark.parametrize("config", ["reranker", "reranker-paper", "reranker-uniform"])
def test_it_learns_to_beat_its_base(config, overrides, train_trees, dev_trees, tmp_path, caplog):
    with caplog.at_level("INFO", "mxtorch"):
        run_training(config, train_trees, dev_trees, overrides | QUICK, "cpu", tmp_path / "model")
    system, sentences = open_system(tmp_path / "model", "cpu"), [tree.tokens for tree in dev_trees]
    plain, reranked = (
        mxtorch.evaluate(dev_trees, Parser(each).parse_many(sentences)) for each in (system.base, system)
    )
    assert reranked.f1 > plain.f1 + 2
    assert reranked.exact > plain.exact
    assert f"Reranked dev F1 {reranked.f1:.2f}" in caplog.text
    assert not (tmp_path / "model.checkpoint").exists()

    flat = Parser(system).parse(["unheard", "of"])
    assert (flat.fallback, flat.log_prob, str(flat)) == (True, None, "(TOP (NN unheard) (NN of))")


def test_no_list_comes_from_a_parser_that_saw_its_sentence(prepared, train_trees):
    trainer, _ = prepared["reranker"]
    assert trainer.lists.words.tolist() == [len(tree.tokens) for tree in train_trees]
    assert trainer.lists.log_prob.max() == -2


def test_folds_are_contiguous_parts_of_the_treebank(overrides, train_trees):
    trees = list(train_trees[:7])
    mxtorch.train("reranker", trees, overrides=overrides | QUICK | {"lists.folds": 3})
    assert [list(job.trees) for job in Toy.trained] == [trees, trees[2:], trees[:2] + trees[4:], trees[:4]]


@pytest.mark.parametrize("config", ["reranker", "reranker-uniform"])
def test_with_no_feature_past_the_cutoff_it_still_parses(config, overrides, train_trees):
    parser = mxtorch.train(config, train_trees[:4], overrides=overrides | QUICK | {"features.cutoff": 99})
    assert parser.parse(train_trees[0].tokens).tree.tokens == train_trees[0].tokens


def test_a_stopped_run_goes_on_from_its_lists(overrides, train_trees, tmp_path, monkeypatch):
    def run(name, resume=False):
        Toy.trained.clear()
        run_training("reranker", train_trees[:20], None, overrides | QUICK, "cpu", tmp_path / name, resume)
        return len(Toy.trained), (tmp_path / name / "model.json").read_text()

    def stop(name):
        def train(job, train=Toy.train):
            if len(Toy.trained) == 3:
                raise KeyboardInterrupt
            return train(job)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Toy, "train", train)
            run(name)

    stop("resumed")
    trainings, model = run("resumed", resume=True)
    assert trainings == 2
    stop("afresh")
    assert run("afresh") == (5, model)


def test_a_cache_serves_other_features_but_no_other_lists(overrides, train_trees, tmp_path):
    def trainings(config, trees=train_trees[:8], **changes):
        Toy.trained.clear()
        mxtorch.train(config, trees, overrides=overrides | QUICK | {"lists.cache": str(tmp_path / "lists")} | changes)
        return len(Toy.trained)

    assert trainings("reranker") == 5
    assert trainings("reranker-paper") == 0
    assert trainings("reranker-paper", **{"search.default.nbest": 3}) == 4
    assert trainings("reranker-paper", **{"overrides.seed": 3}) == 5
    assert trainings("reranker-paper", train_trees[1:9]) == 5


@dataclass(frozen=True)
class Threads(ProcessGroup):
    """Ranks that are threads."""

    board: list | None = None
    barrier: threading.Barrier | None = None

    def gather(self, value):
        self.board[self.rank] = value
        self.barrier.wait()
        values = list(self.board)
        self.barrier.wait()
        return values

    def broadcast(self, value):
        return self.gather(value)[0]


def test_ranks_make_folds_alone_and_the_rest_together(overrides, train_trees, dev_trees, tmp_path):
    def train(group, cache):
        config = read_config("reranker", overrides | QUICK | {"lists.folds": 3, "lists.cache": str(tmp_path / cache)})
        system = SYSTEMS["reranker"].train(TrainJob(config, train_trees[:20], dev_trees[:3], CPU, None, group))
        return system.layer.index.keys.tolist(), system.layer.feature_weights().tolist()

    board, barrier = [None, None], threading.Barrier(2, timeout=30)
    with ThreadPoolExecutor(2) as pool:
        models = list(pool.map(train, [Threads(rank, 2, board, barrier) for rank in (0, 1)], ["first", "second"]))
    assert sorted(job.group.size for job in Toy.trained) == [1, 1, 2, 2, 2, 2]
    assert (len(list((tmp_path / "first").iterdir())), (tmp_path / "second").exists()) == (4, False)
    assert models == [train(ProcessGroup(), "alone")] * 2
