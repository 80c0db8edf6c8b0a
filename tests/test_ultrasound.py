"""Driven emitters, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import ndimage, special

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import DX, rough_medium

SPEED, DENSITY = 1500.0, 1000.0
WATER = pat.Medium(SPEED, DENSITY)
ENGINES = ("stepping", "stencil", "green")
PLANE, TIME = pat.Grid((32, 32), DX), pat.TimeAxis(160, 25e-9)
HERE, THERE = pat.Receivers.points([(-1.13e-3, 0.21e-3)]), pat.Receivers.points([(1.22e-3, -0.4e-3)], [(-0.6, 0.8)])


def pulse(times):
    return np.exp(-(((times - 0.8e-6) / 0.2e-6) ** 2))


def slope(times):
    return -2 * (times - 0.8e-6) / 0.2e-6**2 * pulse(times)


def filtered(signal, gains_at, dt):
    """Apply gains for waves exp(iωt), through a period long enough for a 2D wake."""
    omega = 2 * np.pi * np.fft.rfftfreq(2**16, dt)
    return np.fft.irfft(np.fft.rfft(signal, 2**16) * np.r_[0, gains_at(omega[1:])])[: len(signal)]


@pytest.mark.parametrize("quantity", ["pressure", "dipole", "velocity"])
@pytest.mark.parametrize("engine", ENGINES)
def test_a_point_in_three_dimensions(engine, quantity):
    ends, normal = np.array([(-0.93e-3, 0.11e-3, 0), (0.82e-3, -0.3e-3, 0.25e-3)]), np.array([-0.8, 0.6, 0])
    pair = pat.Receivers.points(ends[:1]), pat.Receivers.points(ends[1:], [normal])
    time, r = pat.TimeAxis(110, 25e-9), np.linalg.norm(ends[1] - ends[0])
    late, facing = time.times - r / SPEED, -normal @ (ends[1] - ends[0]) / r
    curvature = (slope(late + 1e-11) - slope(late - 1e-11)) / 2e-11
    expected = {
        "pressure": DENSITY * slope(late),
        "velocity": facing * (slope(late) / SPEED + pulse(late) / r),
        "dipole": -0.5 * DENSITY * facing * (curvature / SPEED + slope(late) / r),
    }[quantity] / (4 * np.pi * r)
    U = pat.UltrasoundOperator(pat.Grid((20, 8, 8), DX), WATER, *pair, time, engine=engine, quantity=quantity)
    assert relative_error(U.forward([pulse(time.times)])[0], expected) < (2e-4 if engine == "green" else 3e-3)


@pytest.mark.parametrize("decibels", [0, 3])
@pytest.mark.parametrize("engine", [*ENGINES, "reference"])
def test_a_line_source_follows_the_power_law(engine, decibels):
    def gains(omega):
        nepers = decibels * 100 * np.log(10) / 20 * (omega / (2e6 * np.pi)) ** 1.5
        k = omega / SPEED + nepers * (np.tan(0.75 * np.pi) - 1j)
        return omega * DENSITY / 4 * special.hankel2(0, k * np.linalg.norm(HERE.positions - THERE.positions))

    U = pat.UltrasoundOperator(PLANE, pat.Medium(SPEED, DENSITY, decibels, 1.5), HERE, THERE, TIME, engine=engine)
    error = relative_error(U.forward([pulse(TIME.times)])[0], filtered(pulse(TIME.times), gains, TIME.dt))
    assert error < (2e-4 if engine == "green" else 3e-3)


@pytest.mark.parametrize("engine", ["green", "stepping", pytest.param("stencil", marks=pytest.mark.slow)])
def test_a_baffled_piston_on_its_axis(engine):
    """The wave from its face, less that from its rim: p = ρc (v(t - z/c) - v(t - √(z² + a²)/c))."""
    radius, depths, time = 0.8e-3, np.array([0.3e-3, 0.9e-3, 2e-3]), pat.TimeAxis(120, 25e-9)
    piston = pat.Receivers.discs([(0.03e-3, 0, -1e-3)], [(0, 0, 1)], radius)
    axis = pat.Receivers.points([(0.03e-3, 0, depth - 1e-3) for depth in depths])
    U = pat.UltrasoundOperator(pat.Grid((16, 16, 20), DX), WATER, piston, axis, time, engine=engine)
    face, rim = (pulse(time.times - path[:, None] / SPEED) for path in (depths, np.hypot(depths, radius)))
    traces = U.forward([2 * np.pi * radius**2 * pulse(time.times)])
    assert max(map(relative_error, traces, DENSITY * SPEED * (face - rim))) < 3e-3


@pytest.mark.parametrize("engine", ["stepping", "stencil"])
@pytest.mark.parametrize("beyond", [(1600, 1100), (2800, 1850)])
def test_the_echo_of_a_plane_interface_has_its_time_and_size(engine, beyond):
    """The emitter is so wide that the waves from its ends come after the echo."""
    grid, time, depth = pat.Grid((8, 48), DX), pat.TimeAxis(170, 25e-9), 1.95e-3
    is_beyond = np.broadcast_to(grid.axes[1] > 0.95e-3, grid.shape)
    medium = pat.Medium(*(np.where(is_beyond, *pair) for pair in zip(beyond, (SPEED, DENSITY), strict=True)))
    sheet, middle = pat.Receivers.segments([(0, -1e-3)], [(0, 1)], 16e-3), pat.Receivers.points([(0, -1e-3)])
    trace = pat.UltrasoundOperator(grid, medium, sheet, middle, time, engine=engine).forward([pulse(time.times)])[0]
    sent, impedances = DENSITY * SPEED / (2 * 16e-3), (np.prod(beyond), DENSITY * SPEED)
    echo = sent * np.subtract(*impedances) / np.sum(impedances) * pulse(time.times - 2 * depth / SPEED)
    late = time.times > 2e-6
    assert trace[late].max() == pytest.approx(echo.max(), rel=0.02)
    assert np.average(time.times[late], weights=trace[late] ** 2) == pytest.approx(0.8e-6 + 2 * depth / SPEED, abs=5e-9)


@pytest.mark.parametrize("engine", ["stepping", "stencil"])
def test_emitter_and_receiver_may_change_places_in_any_tissue(engine):
    rng = np.random.default_rng(0)
    maps = (level + 600 * ndimage.gaussian_filter(rng.random(PLANE.shape), 2) for level in (1250, 800))
    medium, wide = pat.Medium(*maps, absorption=0.7), pat.Receivers.segments([(-1e-3, 0.4e-3)], [(1, 0)], 0.8e-3)
    to, fro = (
        pat.UltrasoundOperator(PLANE, medium, *pair, TIME, engine=engine) for pair in ((wide, THERE), (THERE, wide))
    )
    assert relative_error(to.forward([pulse(TIME.times)]), fro.forward([pulse(TIME.times)])) < 1e-3


@pytest.mark.parametrize("quantity", ["pressure", "dipole", "velocity"])
@pytest.mark.parametrize(
    ("engine", "law"),
    [*((engine, {}) for engine in (*ENGINES, "reference")), ("stepping", {"dispersion": False})],
)
def test_the_transpose_is_exact(engine, law, quantity):
    grid, law = pat.Grid((12, 14), DX), law | {"absorption": 1.0}
    medium = pat.Medium(SPEED, **law) if engine == "green" else rough_medium(grid.shape, **law)
    options = {"quantity": quantity, "impulse_response": pat.GaussianResponse(3e6, 0.8), "dtype": np.float64}
    pair = pat.Receivers.ring(3, 0.4e-3), pat.Receivers.ring(5, 1.1e-3)
    assert (
        pat.dot_test(pat.UltrasoundOperator(grid, medium, *pair, pat.TimeAxis(40, 25e-9), engine=engine, **options))
        < 1e-12
    )


def test_the_kernels_drive_as_the_reference_does():
    scan = PLANE, rough_medium(PLANE.shape, absorption=1.0), pat.Receivers.ring(3, 1e-3), THERE, pat.TimeAxis(60, 25e-9)
    fast, plain = (pat.UltrasoundOperator(*scan, engine=name, dtype=np.float64) for name in ("stepping", "reference"))
    signals = np.random.default_rng(0).standard_normal(fast.shape[1])
    assert relative_error(fast @ signals, plain @ signals) < 1e-10


@pytest.mark.parametrize("spectrum", [None, [(0, 1), (2e6, 1), (4e6, 0)]])
def test_engines_agree_within_their_estimates(spectrum):
    signal = filtered(
        1.0 * (np.arange(160) == 40),
        lambda omega: np.interp(omega / (2 * np.pi), *np.transpose(spectrum or [(0, 1)])),
        TIME.dt,
    )
    green, *others = (
        pat.UltrasoundOperator(PLANE, WATER, HERE, THERE, TIME, engine=name, spectrum=spectrum)
        for name in ENGINES[::-1]
    )
    for other in others:
        allowed = green.estimated_error + other.estimated_error
        assert allowed / 30 < relative_error(other @ signal, green @ signal) < allowed


def test_the_response_and_the_start_of_time_act_as_they_do_on_any_trace():
    late, response = pat.TimeAxis(160, 25e-9, -7e-6), pat.GaussianResponse(2e6, 1.0)
    longer = pat.TimeAxis(400, TIME.dt)
    plain = pat.UltrasoundOperator(PLANE, WATER, HERE, THERE, longer).forward([pulse(longer.times)])[0]
    heard = pat.UltrasoundOperator(PLANE, WATER, HERE, THERE, late, impulse_response=response)
    expected = ndimage.convolve1d(plain, response.sampled(TIME.dt), mode="constant")
    assert relative_error(heard.forward([pulse(TIME.times)])[0], expected[:160]) < 1e-4


def test_a_whole_number_of_cells_and_a_dipole_that_faces_sideways():
    emitter, faces = (
        pat.Receivers.points([(0, 0)]),
        [pat.Receivers.points([(2e-3, 0)], [way]) for way in ((-1, 0), (0, 1))],
    )
    head_on, sideways, stepped = (
        pat.UltrasoundOperator(PLANE, WATER, emitter, face, TIME, quantity="dipole", engine=engine) @ pulse(TIME.times)
        for face, engine in zip([*faces, faces[0]], ("green", "green", "stepping"), strict=True)
    )
    assert relative_error(head_on, stepped) < 1e-3
    assert not sideways.any()


def test_a_uniform_medium_is_not_stepped_unless_an_emitter_listens():
    assert pat.UltrasoundOperator(PLANE, WATER, HERE, pat.Receivers.ring(8, 40e-3), TIME).engine == "green"
    assert pat.UltrasoundOperator(PLANE, WATER, HERE, HERE, TIME).engine == "stepping"
    with pytest.raises(ValueError, match=r'a cell or more away from every emitter; use engine="stepping"'):
        pat.UltrasoundOperator(PLANE, WATER, HERE, HERE, TIME, engine="green")


@pytest.mark.parametrize(
    ("dt", "message"), [(25e-9, r"above 5\.6\d MHz.*finer spacing"), (125e-9, "above 3 MHz.*shorter dt")]
)
def test_a_signal_that_cannot_be_carried_gets_a_warning(dt, message):
    U = pat.UltrasoundOperator(PLANE, WATER, HERE, THERE, pat.TimeAxis(160, dt))
    with pytest.warns(UserWarning, match=message):
        U.forward([np.arange(160) == 40])


def test_wrong_signals_and_engines_are_named():
    U = pat.UltrasoundOperator(PLANE, WATER, HERE, THERE, TIME)
    with pytest.raises(ValueError, match=r"signals has shape \(160, 1\).*\(1, 160\)"):
        U.forward(np.ones((160, 1)))
    with pytest.raises(ValueError, match="signals"):
        U.forward(np.full((1, 160), np.nan))
    with pytest.raises(ValueError, match="engine"):
        pat.UltrasoundOperator(PLANE, WATER, HERE, THERE, TIME, engine="ring")
    with pytest.raises(TypeError, match="emitters must be"):
        pat.UltrasoundOperator(PLANE, WATER, [(0, 0)], THERE, TIME)


def test_it_survives_pickling():
    U = pat.UltrasoundOperator(PLANE, rough_medium(PLANE.shape), HERE, THERE, TIME, quantity="velocity")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(U)) @ pulse(TIME.times), U @ pulse(TIME.times))
