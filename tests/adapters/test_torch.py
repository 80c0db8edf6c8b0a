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
    assert names == {"backward": ["A", "data"], "forward": ["A", "images", "sound_speed"]}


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


@pytest.mark.filterwarnings("ignore:.torch.jit.script. is deprecated")
def test_function_transforms_agree_with_the_operator():
    images = torch.rand((4, 5, 3), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    first = images[:, 0].numpy()

    def misfit(image):
        return functions.forward(A, image).square().sum() / 2

    np.testing.assert_allclose(torch.vmap(lambda x: functions.forward(A, x), 1)(images)[0], A.forward(first))
    np.testing.assert_allclose(torch.vmap(torch.func.grad(misfit), 1)(images)[0], A.backward(A.forward(first)))
    jacobian = torch.func.jacfwd(lambda x: functions.forward(A, x))(images[:, 0])
    np.testing.assert_allclose(jacobian.reshape(A.shape), A @ np.eye(12), atol=1e-12)


@pytest.mark.parametrize("shape", [(), (4, 3)])
def test_the_forward_is_differentiable_in_the_speed(shape):
    generator = torch.Generator().manual_seed(0)
    images = torch.rand((2, 4, 3), dtype=torch.float64, generator=generator, requires_grad=True)
    speed = 1500 + 50 * torch.rand(shape, dtype=torch.float64, generator=generator)

    def loss(x, c):
        return functions.forward(A, x, c).square().sum()

    in_images, in_speed = torch.func.grad(loss, (0, 1))(images, speed)
    assert in_speed.sum().item() == pytest.approx(
        (loss(images, speed + 0.5) - loss(images, speed - 0.5)).item(), rel=3e-3
    )
    loss(images, speed.requires_grad_()).backward()
    torch.testing.assert_close((images.grad, speed.grad), (in_images, in_speed))
    assert (images.grad * images).sum().item() == pytest.approx(2 * loss(images, speed).item())
