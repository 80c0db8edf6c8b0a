"""What SIMPA, deepinv and PyTorch expect of an adapter."""

from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import convolve1d

import patops as pat
from tests.closed_forms import relative_error

pytestmark = pytest.mark.usefixtures("in_own_folder")

VOXEL_MM, RATE_MHZ = 0.1, 80


@pytest.fixture
def simpa(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # SIMPA keeps its log there.
    return pytest.importorskip("simpa")


def spot_and_depths(shape, depth):
    """Return a small source `depth` mm under the middle of a volume, and the depth in mm of each layer of voxels."""
    x, y, z = np.meshgrid(*((np.arange(n) + 0.5) * VOXEL_MM for n in shape), indexing="ij", sparse=True)
    return np.exp(-((x - x.mean()) ** 2 + (y - y.mean()) ** 2 + (z - depth) ** 2) / (2 * 0.15**2)), z


def simpa_trace(sp, p0, speed=1500.0, density=1000.0, decibels=0.0, acoustic=None, shared=None):
    """Return what the middle element of a line array hears, 0.5 mm under the top of the volume."""
    from patops.simpa import PatopsAdapter

    Tags, sizes = sp.Tags, np.array(p0.shape) * VOXEL_MM
    volume = dict(zip((Tags.DIM_VOLUME_X_MM, Tags.DIM_VOLUME_Y_MM, Tags.DIM_VOLUME_Z_MM), sizes.tolist(), strict=True))
    run = {Tags.SPACING_MM: VOXEL_MM, Tags.WAVELENGTH: 800, Tags.SIMPA_OUTPUT_FILE_PATH: "volume.hdf5"}
    settings = sp.Settings(volume | run | (shared or {}), verbose=False)
    settings.set_acoustic_settings({Tags.KWAVE_PROPERTY_ALPHA_POWER: 0.0} | (acoustic or {}))
    fields = {
        Tags.DATA_FIELD_INITIAL_PRESSURE: p0,
        Tags.DATA_FIELD_SPEED_OF_SOUND: speed,
        Tags.DATA_FIELD_DENSITY: density,
        Tags.DATA_FIELD_ALPHA_COEFF: decibels,
    }
    Path("volume.hdf5").unlink(missing_ok=True)
    for name, values in fields.items():
        sp.save_data_field(np.full(p0.shape, values), "volume.hdf5", name, 800)
    array = sp.LinearArrayDetectionGeometry(
        pitch_mm=0.3,
        number_detector_elements=3,
        detector_element_width_mm=0.1,
        sampling_frequency_mhz=RATE_MHZ,
        device_position_mm=np.array([sizes[0] / 2, sizes[1] / 2, 0.5]),
        field_of_view_extent_mm=np.array([-1, 1, 0, 0, 0, 2]),
    )
    return PatopsAdapter(settings, threads=1).forward_model(array)[1]


def test_simpa_layer_absorbs_by_its_thickness_at_a_power_of_zero(simpa):
    """SIMPA's alpha is in dB/(MHz^y cm), and y is 0 by default: 4 mm at 5 dB/cm take 2 dB from any pulse that
    crosses.
    """
    p0, z = spot_and_depths((96, 1, 96), depth=8)
    clear, behind = (simpa_trace(simpa, p0, decibels=alpha * (abs(z - 4) < 2)).max() for alpha in (0.0, 5.0))
    assert 20 * np.log10(clear / behind) == pytest.approx(2, rel=0.1)


def test_simpa_smoothing_covers_the_medium(simpa):
    """SIMPA's scripts give k-Wave's `Smooth` one Boolean, which by k-Wave's help then smooths speed and density too."""
    p0, z = spot_and_depths((64, 1, 64), depth=5)
    bone, flag = 1.0 * (abs(z - 2.5) < 0.5), simpa.Tags.KWAVE_PROPERTY_INITIAL_PRESSURE_SMOOTHING

    def trace(p0, bone, smoothing):
        return simpa_trace(simpa, p0, 1500 + 2000 * bone, 1000 + 900 * bone, acoustic={flag: smoothing})

    def smoothed(values):
        """These five taps are a Blackman window over the wavenumbers."""
        for axis in (0, 2):
            values = convolve1d(values, [0.04, 0.25, 0.42, 0.25, 0.04], axis, mode="nearest")
        return values

    # k-Wave restores the peak of p0 and patops does not, so only shapes are compared.
    found, expected = trace(p0, bone, True), trace(smoothed(p0), smoothed(bone), False)
    off = relative_error(found / found.max(), expected / expected.max())
    assert off < 0.05, f"off by {off:.0%}"


def test_simpa_record_in_2d_spans_the_gel_too(simpa):
    """SIMPA's `simulate_2D.m` adds three rows of gel on top, and records until sound has crossed that larger
    diagonal.
    """
    trace = simpa_trace(simpa, spot_and_depths((32, 1, 32), depth=2)[0])
    assert len(trace) == round(np.hypot(32, 32 + 3) * VOXEL_MM / 1.5 * RATE_MHZ)


def test_simpa_3d_flag_counts_only_among_the_acoustic_settings(simpa):
    """SIMPA's `KWaveAdapter` looks for `ACOUSTIC_SIMULATION_3D` in the acoustic settings alone, not in the global
    ones.
    """
    p0 = spot_and_depths((32, 5, 32), depth=2)[0]
    flat, found = (simpa_trace(simpa, p0, shared=shared) for shared in ({}, {simpa.Tags.ACOUSTIC_SIMULATION_3D: True}))
    off = relative_error(found[:200], flat[:200])
    assert off < 1e-4, f"off by {off:.0%}"


def slice_operator():
    """A slice of 2.4 mm in a ring as wide as a scanner's for mice."""
    scan = pat.Grid((24, 24, 1), 1e-4), pat.Medium(1500.0), pat.Receivers.ring(48, 40e-3)
    return pat.PhotoacousticOperator(*scan, pat.TimeAxis(130, 2e-8, start=25.4e-6), smoothing=None, threads=1)


def small_operator():
    scan = pat.Grid((6, 8), 1e-4), pat.Medium(1500.0), pat.Receivers.ring(3, 1e-3), pat.TimeAxis(50, 2e-8)
    return pat.PhotoacousticOperator(*scan, threads=1)


def test_deepinv_pseudoinverse_with_the_default_scale():
    """deepinv's `LinearPhysics.A_dagger` promises the solution of y = A x, which no scale of A should change."""
    torch, _ = pytest.importorskip("torch"), pytest.importorskip("deepinv")
    from patops.deepinv import PhotoacousticPhysics

    A = slice_operator()
    physics, truth = PhotoacousticPhysics(A), pat.phantoms.gaussian(A.grid, 2e-4).reshape(1, 1, 24, 24)
    found = physics.A_dagger(physics(torch.tensor(truth, dtype=torch.float32))).numpy().reshape(truth.shape)
    assert relative_error(found, truth) < 0.05, f"its peak is {found.max() / truth.max():.1e} of the truth's"


def test_deepinv_adjoint_has_the_shape_of_the_images():
    """deepinv's solvers add `A_adjoint(y)` to x, so images of any other shape must be refused, or they are
    broadcast.
    """
    torch, _ = pytest.importorskip("torch"), pytest.importorskip("deepinv")
    from patops.deepinv import PhotoacousticPhysics

    physics, shapes = PhotoacousticPhysics(slice_operator()), {}
    for shape in ((1, 1, 24, 24), (1, 1, 24, 24, 1)):
        try:
            data = physics.A(torch.ones(shape))
        except ValueError:
            continue
        shapes[shape] = tuple(physics.A_adjoint(data).shape)
    assert shapes
    assert list(shapes.values()) == list(shapes)


def test_torch_grad_scaler_skips_a_step_that_overflows():
    """`torch.amp.GradScaler` lets gradients overflow on purpose. It finds the infinities, skips the step and scales
    down.
    """
    torch = pytest.importorskip("torch")
    from patops.torch import forward

    A = small_operator()
    image = torch.ones(A.input_shape, requires_grad=True)
    scaler = torch.amp.GradScaler("cpu", init_scale=2.0**16)
    scaler.scale(forward(A, image).half().float().sum()).backward()
    scaler.step(torch.optim.SGD([image], lr=0.1))
    scaler.update()
    assert scaler.get_scale() == 2.0**15
    assert (image == 1).all()


def test_torch_nan_gradient_stays_with_its_image():
    """As through `torch.matmul`, a NaN in one image's gradient passes back to that image, and spares the rest of
    the batch.
    """
    torch = pytest.importorskip("torch")
    from patops.torch import forward

    A = small_operator()
    images, gradient = torch.ones(2, *A.input_shape, requires_grad=True), torch.ones(2, *A.output_shape)
    gradient[0] = torch.nan
    forward(A, images).backward(gradient)
    assert images.grad[0].isnan().any()
    assert relative_error(images.grad[1].numpy(), A.backward(np.ones(A.output_shape))) < 1e-5


def test_torch_vectorized_jacobian():
    """By PyTorch's documentation, `torch.autograd.functional.jacobian` gives the same matrix with `vectorize=True`."""
    torch = pytest.importorskip("torch")
    from patops.torch import forward

    A = small_operator()
    found = torch.autograd.functional.jacobian(
        lambda image: forward(A, image), torch.ones(A.input_shape), vectorize=True
    )
    assert relative_error(found.reshape(A.shape).numpy(), A @ np.eye(A.shape[1])) < 1e-5


def test_torch_vectorized_jacobian_in_the_speed():
    torch = pytest.importorskip("torch")
    from patops.torch import forward

    A = small_operator()
    speed, image = torch.full(A.input_shape, 1500.0), torch.ones(A.input_shape)
    quick, slow = (
        torch.autograd.functional.jacobian(lambda c: forward(A, image, c)[:, 30], speed, vectorize=each)
        for each in (True, False)
    )
    assert slow.any()
    assert torch.allclose(quick, slow)
