import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mxtorch.neural.fixed_point import FixedPointLinear


@given(st.integers(0, 70), st.integers(1, 70), st.integers(1, 40), st.integers(0, 1000))
def test_a_linear_layer_of_any_shape_is_close_to_float32(rows, inputs, outputs, seed):
    random = np.random.default_rng(seed)
    weight, bias = random.normal(size=(outputs, inputs)).astype("f"), random.normal(size=outputs).astype("f")
    scales = 10 ** random.uniform(-3, 3, (rows, 1)).astype("f")  # each row has its own
    source = random.normal(size=(rows, inputs)).astype("f") * scales
    error = FixedPointLinear(weight, bias)(source)[:, :outputs] - (source @ weight.T + bias)
    assert (np.abs(error) < 0.02 * scales + 1e-6).all()


def test_the_largest_sum_does_not_overflow_and_zeros_give_zeros():
    weight, source = np.ones((2, 4096), "f"), np.ones((3, 4096), "f")
    weight[1], source[1], source[2] = 0, -1, 0
    expected = [[4096, 0], [-4096, 0], [0, 0]]
    np.testing.assert_allclose(FixedPointLinear(weight)(source)[:, :2], expected, rtol=5e-3)
