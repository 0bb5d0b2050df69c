import pytest

from tests.parsers.reranker import toy


@pytest.fixture
def overrides(monkeypatch, tmp_path, train_trees, dev_trees):
    """Those that put the toy base under a reranker."""
    return toy.install(monkeypatch, tmp_path, [*train_trees, *dev_trees])


@pytest.fixture(scope="session")
def prepared(tmp_path_factory, train_trees):
    """For each of two configs, a trainer over the toy base, and its sample. Tests must not change them."""
    with pytest.MonkeyPatch.context() as patch:
        overrides = toy.install(patch, tmp_path_factory.mktemp("toy"), train_trees) | {"training.batch": 64}
        trainers = {name: toy.trainer(name, train_trees, overrides) for name in ("reranker", "reranker-paper")}
    return {name: (trainer, trainer.collect()) for name, trainer in trainers.items()}
