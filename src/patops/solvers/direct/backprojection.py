"""Universal backprojection: Xu and Wang (2005) in 3D, Burgholzer et al. (2007) in 2D."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from patops.engines import memory
from patops.engines.green.acceptance import acceptance_cones
from patops.engines.protocol import Problem
from patops.maps.resampling import resampled
from patops.model.checks import Array
from patops.model.medium import water_speed
from patops.model.time_axis import TimeAxis
from patops.solvers.direct.spreading import Spreading
from patops.solvers.direct.surface import Surface, as_heard_at_centroids

# In cells: the step of the integrals over distance, and the closest that a pixel counts as being.
_STEP = 0.5
_CLOSEST = 2.0


def backprojection(problem: Problem, pressure: Array, time: TimeAxis) -> Array:
    """Return the mean of the filtered traces over the angle that the receivers fill, seen from each pixel."""
    grid = problem.grid
    speed = water_speed(problem.medium)
    surface = Surface.through(problem.nodes, grid)
    spreading = Spreading(
        grid,
        problem.medium,
        surface.positions,
        problem.dtype,
        problem.threads,
        surface.normals * surface.shares[:, None],
        accepted=acceptance_cones(problem),
    )
    radii = np.maximum(abs(spreading.radii), _CLOSEST)
    reach = max(min(time.end * speed / grid.spacing, 4 * radii.max()), radii.max())
    paths = np.arange(0, reach + 3 * _STEP, _STEP)
    if surface.ndim == 1:
        columns = len(radii) if grid.ndim == 2 else max(len(radii), len(paths))
        memory.require(24 * len(paths) * columns, "backprojection's filter", "use a coarser spacing")
    pressure = as_heard_at_centroids(problem, pressure, time)
    traces = resampled(pressure, time, paths * grid.spacing / speed, speed / (2 * grid.spacing))
    if surface.ndim == 2:
        filtered = 2 * (traces - paths * np.gradient(traces, _STEP, axis=1))[:, np.rint(radii / _STEP).astype(int)]
    else:
        filtered = _cylindrical_filter(traces if grid.ndim == 2 else _as_cylindrical(traces, paths), paths, radii)

    falloff = (radii.max() / radii) ** (surface.ndim + 1)
    total, angle = (spreading.spread(values * falloff) for values in (filtered, np.ones_like(filtered)))
    # Behind the receivers the angle falls to nothing, and so does the image.
    angle = np.maximum(angle, 0)
    floor = max(0.2 * float(np.percentile(angle, 90)), 1e-3 * float(angle.max()), 1e-12)
    return total * (angle / np.maximum(angle, floor)) / np.maximum(angle, floor)


def _cylindrical_filter(traces: Array, paths: Array, radii: Array) -> Array:
    """Return `-2 r² ∫ ∂(p/τ) / √(τ² - r²) dτ`, exactly for traces that are linear between samples."""
    slopes = np.diff(traces / np.maximum(paths, _STEP)) / _STEP
    return -2 * radii**2 * (slopes @ np.diff(np.arccosh(np.maximum(paths[:, None] / radii, 1)), axis=0))


def _as_cylindrical(traces: Array, paths: Array) -> Array:
    """Convert a thin slice's spherical waves, which fix its integrals over circles, to 2D waves."""
    circles = 4 * np.pi * paths * cumulative_trapezoid(traces, dx=_STEP, initial=0)
    shares = np.diff(np.arcsin(np.minimum(paths[:, None] / np.maximum(paths, _STEP), 1)), axis=0)
    return np.gradient((circles[:, 1:] + circles[:, :-1]) @ shares / (4 * np.pi), _STEP, axis=1)
