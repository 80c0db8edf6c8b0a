import inspect

import numpy as np
import pytest

import patops as pat

torch = pytest.importorskip("torch")
functions = pytest.importorskip("patops.torch")

A = pat.PhotoacousticOperator(
    pat.Grid((4, 3), 1e-4), pat.Medium(1500), pat.Receivers.ring(2, 3e-4), pat.TimeAxis(9, 4e-8), dtype=float
)


def test_the_public_signatures():
    names = {name: list(inspect.signature(getattr(functions, name)).parameters) for name in functions.__all__}
    assert names == {"backward": ["A", "data"], "forward": ["A", "images"]}


def test_batches_map_item_by_item():
    images = torch.arange(72.0).reshape(2, 3, 4, 3)
    data = functions.forward(A, images)
    assert (data.shape, data.dtype) == ((2, 3, 2, 9), torch.float32)
    np.testing.assert_allclose(data[1, 2], A.forward(images[1, 2].numpy()), rtol=1e-6)
    with pytest.raises(ValueError, match="shape ends in"):
        functions.backward(A, images)


@pytest.mark.parametrize(("function", "shape"), [(functions.forward, (2, 4, 3)), (functions.backward, (2, 9))])
def test_gradients_match_finite_differences(function, shape):
    values = torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0), requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: function(A, x), values)
    assert torch.autograd.gradgradcheck(lambda x: function(A, x) ** 2, values)
