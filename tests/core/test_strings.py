import numpy as np
import pytest

from mxtorch import MxtorchError
from mxtorch.core.strings import Strings


def test_the_kernel_copies_what_numpy_does():
    words = ["", "a", "café", "😀" * 40]
    chosen = np.random.default_rng(0).integers(0, 4, 5000)
    assert Strings.of(words).take(chosen).decode(0, 5000) == [words[number] for number in chosen]


def test_a_column_past_arrows_limit_is_refused_before_it_is_built():
    with pytest.raises(MxtorchError, match="over 2 GB"):
        Strings.of(["a" * 2**20]).take(np.zeros(2**11, int))
