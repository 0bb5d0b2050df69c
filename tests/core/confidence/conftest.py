import pytest

import mxtorch


@pytest.fixture(scope="package")
def calibrated(train_trees, dev_trees):
    """A weak model, so that some of its brackets are wrong."""
    return mxtorch.train("paper", train_trees[:40], dev=dev_trees, overrides={"training.iterations": 5}, device="cpu")
