"""Laws that need no reference, in random scenes, for every engine."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import ndimage

import patops as pat
from tests.closed_forms import relative_error

DX = 1e-4
TIME = pat.TimeAxis(200, 25e-9)
FOR_MAPS = ("stepping", "stencil", "hybrid", "rays")
ENGINES = (*FOR_MAPS, "green", "planar")


@dataclass(frozen=True)
class Scene:
    grid: pat.Grid
    medium: pat.Medium
    positions: np.ndarray
    image: np.ndarray
    gain: float = 1.0

    def operator(self, engine):
        receivers = pat.Receivers.points(self.positions, apodization=np.full(len(self.positions), self.gain))
        return pat.PhotoacousticOperator(self.grid, self.medium, receivers, TIME, engine=engine, threads=1)

    def traces(self, engine):
        return self.operator(engine).forward(self.image).astype(float)


def random_scene(seed, *, has_maps):
    """Odd sides, so that the grid is its own mirror image. The receivers lie on a line, which every engine takes."""
    rng = np.random.default_rng(seed)
    grid = pat.Grid((2 * rng.integers(12, 18, 2) + 1).tolist(), DX)
    window = np.outer(*(np.pad(np.hanning(n - 6), 3) for n in grid.shape))
    speed, density = (ndimage.gaussian_filter(rng.standard_normal(grid.shape), 2) * window * has_maps for _ in range(2))
    medium = pat.Medium(1500 + 300 * speed, 1000 + 300 * density, 0.4 * (seed % 2))
    along = rng.uniform(-1e-3, 0) + rng.uniform(2e-4, 4e-4) * np.arange(6)
    positions = np.column_stack([along, np.full(6, rng.uniform(3.2e-3, 4e-3))])
    return Scene(grid, medium, positions, rng.random(grid.shape) ** 8 * window)


@pytest.fixture(params=itertools.product(ENGINES, range(2)), ids=lambda pair: f"{pair[0]}-{pair[1]}")
def heard(request):
    engine, seed = request.param
    scene = random_scene(seed, has_maps=engine in FOR_MAPS)
    return scene, engine, scene.traces(engine)


def test_nothing_is_heard_before_sound_can_arrive(heard):
    scene, _, traces = heard
    gap = scene.positions[0, 1] - scene.grid.bounds[1, 1] - 3 * DX
    early = TIME.times < gap / (1.03 * np.max(scene.medium.sound_speed))
    assert early.sum() > 20
    assert abs(traces[:, early]).max() < 3e-3 * abs(traces).max()


def test_units_order_and_place_change_nothing(heard):
    scene, engine, traces = heard
    assert relative_error(replace(scene, image=1e-12 * scene.image).traces(engine) * 1e12, traces) < 1e-4
    assert relative_error(replace(scene, gain=1e-9).traces(engine) * 1e9, traces) < 1e-4
    order = [3, 0, 5, 1, 4, 2]
    assert relative_error(replace(scene, positions=scene.positions[order]).traces(engine), traces[order]) < 1e-4
    shift = np.array([0.0731, -0.0212])
    moved = replace(scene, grid=pat.Grid(scene.grid.shape, DX, shift), positions=scene.positions + shift)
    assert relative_error(moved.traces(engine), traces) < 1e-3


def test_a_mirror_changes_nothing(heard):
    scene, engine, traces = heard
    medium = replace(scene.medium, sound_speed=scene.medium.sound_speed[:, ::-1], density=scene.medium.density[:, ::-1])
    mirrored = Scene(scene.grid, medium, scene.positions * (1, -1), scene.image[:, ::-1])
    # Rays read their delays from a lattice that starts at one corner.
    assert relative_error(mirrored.traces(engine), traces) < (0.05 if engine == "rays" else 2e-3)


@pytest.mark.parametrize("engine", ["stepping", "stencil", "green"])
@pytest.mark.parametrize("seed", [0, 2])
def test_source_and_receiver_may_change_places(engine, seed):
    """A source's strength is its pressure over the stiffness where it lies."""
    scene = random_scene(seed, has_maps=engine in FOR_MAPS)
    cells = (8, 9), (17, 15)
    stiffness = scene.medium.density * scene.medium.sound_speed**2
    traces = []
    for source, receiver in (cells, cells[::-1]):
        image = np.zeros(scene.grid.shape)
        image[source] = stiffness[source]
        point = pat.Receivers.points([scene.grid.bounds[0] + DX * np.array(receiver)])
        options = {"engine": engine, "smoothing": None, "impulse_response": pat.GaussianResponse(2e6, 1.0)}
        traces.append(pat.PhotoacousticOperator(scene.grid, scene.medium, point, TIME, **options).forward(image))
    assert relative_error(*traces) < 1e-3


@pytest.mark.parametrize("has_maps", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_any_two_engines_agree_within_their_estimates(seed, has_maps):
    scene = random_scene(seed, has_maps=has_maps)
    for one, other in itertools.combinations(map(scene.operator, FOR_MAPS if has_maps else ENGINES), 2):
        apart = relative_error(one.forward(scene.image), other.forward(scene.image))
        assert apart < one.estimated_error + other.estimated_error, (one.engine, other.engine)
