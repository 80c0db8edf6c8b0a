from dataclasses import replace

import numpy as np
import pytest

import patops as pat
from tests.closed_forms import relative_error
from tests.helmholtz import helmholtz_traces
from tests.scans import DX, ROOT, kwave_start, reference_error
from tests.sketches import MM, coordinates, gaussian, operator

FREQUENCIES = np.array([1.5e6, 2.5e6, 3.5e6, 4.5e6])
NEAR, FAR = 2e-3, 10e-3


def transfer(engine, **absorption):
    """The complex gain of the extra 8 mm, over that of the same path without loss."""
    grid, time = pat.Grid((16, 16), DX), pat.TimeAxis(900, 1.25e-8)
    receivers, p0 = pat.Receivers.points([(NEAR, 0), (FAR, 0)]), pat.phantoms.gaussian(pat.Grid((16, 16), DX), 1.2 * DX)
    gates = np.exp(-(((time.times - np.array([[NEAR], [FAR]]) / 1500) / 1.2e-6) ** 6))
    lossy, lossless = (
        pat.PhotoacousticOperator(grid, medium, receivers, time, engine=engine, smoothing=None).forward(p0)
        * gates
        @ np.exp(-2j * np.pi * np.outer(time.times, FREQUENCIES))
        for medium in (pat.Medium(1500, absorption=0.75, **absorption), pat.Medium(1500))
    )
    return (lossy[1] / lossy[0]) / (lossless[1] / lossless[0])


@pytest.mark.parametrize("engine", ["stepping", "green"])
@pytest.mark.parametrize(
    "law",
    [
        {"absorption_power": 1.5},
        {"absorption_power": 1.1},
        {"absorption_power": 2.0},
        {"absorption_power": 1.0, "reference_frequency": 1e6},
        {"absorption_power": 1.0, "dispersion": False},
    ],
)
def test_decay_follows_the_power_law(engine, law):
    decibels_a_cm = -20 * np.log10(abs(transfer(engine, **law))) / (100 * (FAR - NEAR))
    np.testing.assert_allclose(decibels_a_cm, 0.75 * (FREQUENCIES / 1e6) ** law["absorption_power"], rtol=0.03)


@pytest.mark.parametrize("engine", ["stepping", "green"])
@pytest.mark.parametrize("power", [1.0, 1.001])
def test_dispersion_at_a_power_of_one_is_kramers_kronigs(engine, power):
    nepers = 0.75 * 100 / 8.686 * FREQUENCIES / 1e6 * (FAR - NEAR)
    phases = np.angle(transfer(engine, absorption_power=power, reference_frequency=1e6))
    np.testing.assert_allclose(phases, 2 / np.pi * nepers * np.log(FREQUENCIES / 1e6), atol=0.006)
    np.testing.assert_allclose(np.angle(transfer(engine, absorption_power=power, dispersion=False)), 0, atol=0.006)


@pytest.mark.parametrize("shape", [(30, 30), (16, 16, 16)])
def test_the_engines_agree(shape):
    grid = pat.Grid(shape, DX)
    scan = (
        grid,
        pat.Medium(1500, absorption=1.5),
        pat.Receivers.points(np.eye(grid.ndim) * 1.23e-3),
        pat.TimeAxis(100, 2e-8),
    )
    stepped, green = (
        pat.PhotoacousticOperator(*scan, engine=e).forward(pat.phantoms.gaussian(grid, 1.5 * DX))
        for e in ("stepping", "green")
    )
    assert relative_error(stepped, green) < 5e-3


@pytest.mark.parametrize("engine", ["green", "stepping"])
def test_the_pressure_starts_at_p0_in_a_dispersive_medium(engine):
    grid, medium = pat.Grid((32, 32), DX), pat.Medium(1540, absorption=0.75, absorption_power=1.1)
    A = operator(grid, medium, pat.Receivers.points([(0, 0)]), pat.TimeAxis(8, 10e-9), engine=engine)

    assert A.forward(gaussian(grid, (0, 0), 0.25 * MM))[0, 0] == pytest.approx(1, abs=0.01)


def test_a_pulse_in_bone_follows_the_power_law():
    speed, decibels, power, near, far = 2800.0, 4.0, 1.1, 4 * MM, 12 * MM
    grid, time, length = pat.Grid((20, 20, 20), 0.2 * MM), pat.TimeAxis(400, 25e-9), 8192
    omega = 2 * np.pi * np.fft.rfftfreq(length, time.dt)
    nepers = decibels * 100 * np.log(10) / 20 * (omega / (2e6 * np.pi)) ** power
    wavenumber = omega / speed + nepers * (np.tan(np.pi * power / 2) - 1j)
    onwards = near / far * np.exp(-1j * wavenumber * (far - near))

    medium = pat.Medium(speed, 1850, decibels, power)
    A = operator(grid, medium, pat.Receivers.points([(near, 0, 0), (far, 0, 0)]), time)
    at_near, at_far = A.forward(gaussian(grid, (0, 0, 0), 0.4 * MM))
    expected = np.fft.irfft(np.fft.rfft(at_near, length) * onwards)[: time.samples]
    assert relative_error(at_far, expected) < 0.05


@pytest.mark.parametrize("options", [{"engine": "green"}, {"engine": "stepping"}, {"time_correction": "kspace"}])
@pytest.mark.parametrize("shape", [(32, 32), (24, 24, 24)])
def test_the_pressure_starts_at_p0_in_bone(options, shape):
    grid, origin = pat.Grid(shape, DX), (0,) * len(shape)
    medium, time = pat.Medium(2800, 1850, 4.0, 1.1), pat.TimeAxis(4, 5e-9)
    A = operator(grid, medium, pat.Receivers.points([origin]), time, **options)
    assert A.forward(gaussian(grid, origin, 0.25 * MM))[0, 0] == pytest.approx(1, abs=2e-3)


def test_bone_keeps_its_own_law_beside_weakly_absorbing_tissue():
    grid, time = pat.Grid((120, 200), DX), pat.TimeAxis(150, 10e-9)
    receivers, p0 = pat.Receivers.points([(0, -7 * MM)]), gaussian(grid, (0, -4.5 * MM), 0.2 * MM)
    bone = pat.Medium(2800, 1850, 4.0, 1.1)
    beside = replace(bone, absorption=np.where(coordinates(grid)[1] < 0, 4.0, 1.5))
    assert relative_error(*(operator(grid, medium, receivers, time).forward(p0) for medium in (beside, bone))) < 0.03


def test_kwaves_absorbing_reference():
    """Its pressure starts 0.55 % above p0, so only from that same start can the traces agree more closely."""
    # The reference has fractional Laplacians, which follow the law less closely than relaxations do.
    assert reference_error("absorbing_2d", start=kwave_start) < 3e-3
    assert reference_error("absorbing_2d") < 7e-3


@pytest.mark.slow
def test_it_is_kwave_that_departs_from_the_power_law():
    case = np.load(ROOT / "tests" / "reference" / "absorbing_2d.npz")
    truth = helmholtz_traces(case, kwave_start(case))
    assert relative_error(case["pressure"], truth) > 1.7e-3
    assert reference_error("absorbing_2d", start=kwave_start, truth=truth) < 1.2e-3
    # With the relaxations fitted to this source's own band, all that parts us from k-Wave is its error.
    fitted = {"start": kwave_start, "accuracy": 0.004, "spectrum": [(0, 1), (2e6, 1), (4e6, 0)]}
    assert reference_error("absorbing_2d", truth=truth, **fitted) < 7e-4
    assert reference_error("absorbing_2d", **fitted) < 2e-3


@pytest.mark.parametrize(("decibels", "power"), [(8, 0.7), (8, 1.15), (4, 1.6), (0.3, 2.0)])
def test_the_engines_launch_the_wave_that_the_law_does(decibels, power):
    """One receiver lies on the source, where the part that does not travel relaxes."""
    grid, time, places = pat.Grid((32, 32), DX), pat.TimeAxis(80, 15e-9), np.array([(0, 0), (1.3 * MM, 0)])
    p0, ones = gaussian(grid, (0, 0), 0.25 * MM), np.ones(grid.shape)
    maps = {"sound_speed": 2800 * ones, "density": ones, "absorption": decibels * ones, "absorption_power": power}
    truth = helmholtz_traces(
        maps | {"spacing": DX, "dt": time.dt, "positions": places, "pressure": np.ones((2, 80))}, p0
    )
    scan = grid, pat.Medium(2800, 1850, decibels, power), pat.Receivers.points(places), time
    stepped, green = (operator(*scan, engine=engine).forward(p0) for engine in ("stepping", "green"))
    assert max(map(relative_error, stepped, green)) < 5e-3
    # On the source the pressure jumps at time zero, which no band of frequencies holds.
    assert relative_error(green[1], truth[1]) < 1e-3
