import numpy as np
import pytest

from patops.engines.kernels.transposition import transpose


@pytest.mark.parametrize("shape", [(3, 5), (8, 2051), (3, 403, 32), (5, 61, 67), (9000, 1)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
def test_it_agrees_with_numpy(shape, dtype):
    values = np.random.default_rng(0).random(shape).astype(dtype)
    expected = values.swapaxes(-1, -2)
    for threads in (1, 2):
        np.testing.assert_array_equal(transpose(values, np.zeros(expected.shape, dtype), threads), expected)
