import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import patops as pat
from benchmarks import cases, cliffs
from patops.engines.catalogue import choose_engine
from patops.engines.kernels.simd import LANES
from patops.operator import problem_of
from tests.closed_forms import relative_error
from tests.scans import DX, python, rough_medium
from tests.sketches import AIR_DENSITY, AIR_SPEED, MM, coordinates, gaussian, operator


def tissue_scan(ndim, **law):
    grid, origin = pat.Grid((90, 84) if ndim == 2 else (30, 28, 26), DX), (0,) * ndim
    body = gaussian_filter(1.0 * (gaussian(grid, origin, grid.shape[0] / 3.5 * DX) > 0.6), 1.5)
    medium = pat.Medium(1500 + 50 * body, 1000 + 60 * body, 0.7 * body, **law)
    ring = pat.Receivers.ring(9, 0.42 * grid.shape[-1] * DX, center=origin)
    return grid, medium, ring, pat.TimeAxis(3 * grid.shape[0], 20e-9)


@pytest.mark.parametrize(
    ("ndim", "law", "quantity"),
    [
        (2, {}, "pressure"),
        (2, {"absorption_power": 1.1}, "pressure"),
        (2, {"absorption_power": 1.0, "reference_frequency": 1e6}, "dipole"),
        (3, {}, "pressure"),
    ],
)
def test_the_stencil_matches_stepping_in_absorbing_tissue(ndim, law, quantity):
    scan, first = tissue_scan(ndim, **law), "auto" if quantity == "pressure" else "stencil"
    chosen, stepped = (pat.PhotoacousticOperator(*scan, engine=e, quantity=quantity) for e in (first, "stepping"))
    image = pat.phantoms.vessels(scan[0])
    assert chosen.engine == "stencil"
    assert relative_error(chosen.forward(image), stepped.forward(image)) < (3e-3 if quantity == "pressure" else 1e-2)


@pytest.mark.parametrize("shape", [(24, 20), (9, 12, 7), (10, 9, 1)])
@pytest.mark.parametrize("options", [{}, {"quantity": "dipole"}, {"smoothing": None, "pml": 3}])
def test_the_transpose_is_exact(shape, options):
    rng = np.random.default_rng(0)
    law = {"absorption_power": rng.uniform(1.1, 2, shape)} if options else {}
    scan = rough_medium(shape, absorption=rng.random(shape), **law), pat.Receivers.ring(5, MM, center=(0,) * len(shape))
    A = pat.PhotoacousticOperator(
        pat.Grid(shape, DX), *scan, pat.TimeAxis(90, 2e-8), engine="stencil", dtype=float, **options
    )
    assert pat.dot_test(A) < 1e-12


@pytest.mark.parametrize("engine", ["auto", "stencil", "stepping"])
def test_each_region_follows_its_own_power(engine):
    grid, time = pat.Grid((150, 40), DX), pat.TimeAxis(170, 20e-9)
    sides, ends = np.array([(-3.5 * MM, 0), (3.5 * MM, 0)]), pat.Receivers.points([(-7 * MM, 0), (7 * MM, 0)])
    law = {"absorption": 2.0, "reference_frequency": 1e6}
    mixed = pat.Medium(1500, absorption_power=np.where(coordinates(grid)[0] < 0, 1.0, 1.6), **law)
    A = pat.PhotoacousticOperator(grid, mixed, ends, time, engine=engine)
    for side, power in enumerate((1.0, 1.6)):
        p0 = gaussian(grid, sides[side], 1.5 * DX)
        uniform = pat.PhotoacousticOperator(
            grid, pat.Medium(1500, absorption_power=power, **law), ends, time, engine="green"
        )
        assert relative_error(A.forward(p0)[side], uniform.forward(p0)[side]) < 1e-2
    with pytest.raises(ValueError, match=r'map of absorption_power only up to 2, .* time_correction="exact"$'):
        pat.PhotoacousticOperator(grid, mixed, ends, time, engine="stepping", time_correction="kspace")


@pytest.mark.parametrize(
    ("change", "options"), [({"absorption": 0.0}, {}), ({"dispersion": False}, {}), ({}, {"smoothing": None})]
)
def test_auto_keeps_stepping_where_the_stencil_would_lose_accuracy(change, options):
    grid, medium, *rest = tissue_scan(2)
    assert pat.PhotoacousticOperator(grid, replace(medium, **change), *rest, **options).engine == "stepping"


@pytest.mark.parametrize(("speed", "density", "loss"), [(1540, 1050, 0.5), (2800, 1850, 4.0)])
def test_an_echo_from_air_matches_stepping(speed, density, loss):
    grid = pat.Grid((40, 32), DX)
    air = coordinates(grid)[0] > 1.25 * MM
    maps = (np.where(air, *pair) for pair in ((AIR_SPEED, speed), (AIR_DENSITY, density), (0, loss)))
    scan = (
        grid,
        pat.Medium(*maps, 1.2, reference_frequency=1e6),
        pat.Receivers.points([(-MM, 0.5 * MM)]),
        pat.TimeAxis(150, 20e-9),
    )
    p0 = gaussian(grid, (0, 0), 0.25 * MM) * ~air
    assert relative_error(*(operator(*scan, engine=e).forward(p0) for e in ("stencil", "stepping"))) < 0.04


def test_auto_keeps_the_stencil_in_a_volume_whose_absorption_is_nearly_friction():
    """Stepping is no quicker there, and its thin layers echo more than the tolerance."""
    case = cliffs.absorbing(cases.real_tissue(3), 2.0, 1.9)
    in_water = problem_of(replace(case, medium=pat.Medium(1500)).operator())
    assert choose_engine("auto", replace(in_water, medium=case.medium))[0] == "stencil"


def test_a_stage_that_was_pickled_for_vectors_of_another_width_is_refused(tmp_path, monkeypatch):
    A = pat.PhotoacousticOperator(*tissue_scan(2), engine="stencil")
    source = A.source.forward(pat.phantoms.vessels(A.grid))
    (path := tmp_path / "stage").write_bytes(pickle.dumps(A.propagation))
    assert np.array_equal(pickle.loads(path.read_bytes()).forward(source), A.propagation.forward(source))
    monkeypatch.setenv("PATOPS_LANES", str(24 - LANES))
    load = f"pickle.loads(open({str(path)!r}, 'rb').read())"
    assert "another width" in python(f"import pickle\ntry: {load}\nexcept ValueError as error: print(error)")


def test_the_bands_of_a_volume_change_no_bit(monkeypatch):
    scan = tissue_scan(3)
    image = pat.phantoms.vessels(scan[0])
    whole = pat.PhotoacousticOperator(*scan, engine="stencil")
    monkeypatch.setattr("patops.engines.leapfrog.stencil.layout._BAND", 12)
    banded = pat.PhotoacousticOperator(*scan, engine="stencil")
    assert not np.array_equal(*(A.propagation.scheme.tables.rows["start"] for A in (whole, banded)))
    data = banded.forward(image)
    assert np.array_equal(data, whole.forward(image))
    assert np.array_equal(banded.backward(data), whole.backward(data))


def body_in_water(ndim, water, **options):
    grid, medium, ring, time = tissue_scan(ndim)
    body = np.where(medium.absorption > 0.1, medium.absorption, 0)
    return pat.PhotoacousticOperator(grid, replace(medium, absorption=body + water), ring, time, **options)


def relaxing_share(A):
    """Return the share of the rows that step any relaxation."""
    first, last = A.propagation.scheme.tables.rows["absorbing"].T
    return np.mean(first <= last)


@pytest.mark.parametrize(("water", "is_left_out"), [(0.0, True), (0.002, True), (0.03, False)])
def test_water_is_taken_as_lossless_only_where_that_is_within_the_estimate(water, is_left_out):
    A, stepped = body_in_water(2, water), body_in_water(2, water, engine="stepping", accuracy=2e-3)
    cell = np.zeros(A.grid.shape)
    cell[8, 8] = 1
    assert A.engine == "stencil"
    assert relaxing_share(A) < 0.6 if is_left_out else relaxing_share(A) == 1
    assert relative_error(A.forward(cell), stepped.forward(cell)) < A.estimated_error <= 0.02


def test_a_faint_absorption_that_is_the_only_one_is_kept():
    grid, medium, ring, time = tissue_scan(2)
    A = pat.PhotoacousticOperator(grid, replace(medium, absorption=0.002), ring, time, engine="stencil")
    assert relaxing_share(A) == 1


@pytest.mark.parametrize("ndim", [2, 3])
def test_skipping_the_relaxations_of_lossless_cells_changes_no_bit(ndim):
    A = body_in_water(ndim, 0.002, engine="stencil")
    rng = np.random.default_rng(0)
    image, data = rng.standard_normal(A.input_shape), rng.standard_normal(A.output_shape)
    assert relaxing_share(A) < 0.6
    skipping = A.forward(image), A.backward(data)
    A.propagation.scheme.tables.rows["absorbing"] = 0, max(A.propagation.scheme.layout.shape)
    np.testing.assert_array_equal(A.forward(image), skipping[0])
    np.testing.assert_array_equal(A.backward(data), skipping[1])
