"""Checking what an operator is asked for, and finding the engine that will do it."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from patops.engines import memory
from patops.engines.absorption import PowerLaw
from patops.engines.accuracy import meets_tolerance, tolerance_of, whole_error
from patops.engines.catalogue import choose_engine
from patops.engines.protocol import Engine, Problem
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid, StackedGrid
from patops.model.medium import Medium, check_fits, is_absorbing
from patops.model.receivers import Receivers
from patops.model.response import GaussianResponse, gains_of
from patops.model.time_axis import TimeAxis


def engine_for(name: str, problem: Problem) -> tuple[str, Engine]:
    """Return the engine, once it is known to fit in memory. Warn if "auto" cannot meet the accuracy."""
    chosen, engine = choose_engine(name, problem)
    memory.require(
        engine.memory(),
        f"a {' x '.join(map(str, problem.grid.shape))} image with the {chosen} engine",
        "use a coarser spacing, a smaller image, fewer samples or float32, and check that lengths are in metres"
        + (" (stepping covers the receivers too)" if engine.covers_receivers else ""),
    )
    if name == "auto" and not meets_tolerance(engine, problem):
        _warn_of_error(chosen, engine, problem)
    return chosen, engine


def _warn_of_error(name: str, engine: Engine, problem: Problem) -> None:
    tolerance = tolerance_of(problem) or 0
    is_only_sharp = not problem.smoothing and engine.estimated_error() <= tolerance
    cure = ". That is in the shortest waves: use a smooth source, and give its `spectrum`" * is_only_sharp
    warnings.warn(
        f'no engine meets accuracy={tolerance:g}; engine="{name}" is taken, '
        f"with an estimated error of {whole_error(engine, problem):.2g}{cure}",
        stacklevel=4,
    )


def reach_of(kernel: Array | None) -> tuple[int, int]:
    """Return the samples before and after the record from which a response also takes sound."""
    return (0, 0) if kernel is None else ((kernel.shape[-1] - 1) // 2, kernel.shape[-1] // 2)


def checked_angle(angle: float | None) -> float | None:
    if angle is not None and checks.positive("acceptance_angle", angle) > np.pi / 2 + 1e-9:
        raise ValueError(f"acceptance_angle is measured from the axis, in radians, up to 90deg; {angle:g} is more")
    return angle


def check_descriptions(grid: Grid, medium: Medium, receivers: Receivers, time: TimeAxis, quantity: str) -> None:
    given = {
        "grid": (grid, Grid),
        "medium": (medium, Medium),
        "receivers": (receivers, Receivers),
        "time": (time, TimeAxis),
    }
    for name, (value, kind) in given.items():
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a patops.{kind.__name__}, not {type(value).__name__}")
    if isinstance(grid, StackedGrid):
        raise ValueError("the cells of stacked slices are not cubes, as an operator's must be; make a patops.Grid")
    check_fits(medium, grid)
    if is_absorbing(medium):
        PowerLaw(medium, grid.spacing).check_weak(grid.shape)
    checks.one_of("quantity", quantity, ("pressure", "dipole", "velocity"))
    if quantity != "pressure" and receivers.normals is None:
        raise ValueError(
            f'quantity="{quantity}" needs receivers with normals: use Receivers.points(positions, normals)'
        )


def checked_threshold(threshold: float | None) -> float | None:
    if threshold is not None and not 0 < checks.finite("threshold", threshold) < 0.25:
        raise ValueError(f"threshold must lie between 0 and 0.25, such as 0.001, not {threshold}")
    return threshold


def checked_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
    return np.dtype(dtype)


def filters_of(kernel: Array | None, time: TimeAxis, spectrum: ArrayLike | None) -> tuple[tuple[Array, Array], ...]:
    filters = []
    if kernel is not None:
        length = max(kernel.shape[-1], 1024)
        # Samples cannot tell a frequency from its alias, so the gains repeat, up to far beyond any grid's limit.
        gains = abs(gains_of(kernel, length)).max(axis=0)
        folded = np.tile(np.r_[gains, gains[-2 + length % 2 : 0 : -1]], 8)
        filters.append((np.arange(len(folded)) / (length * time.dt), folded))
    if spectrum is not None:
        table = checks.finite_array("spectrum", spectrum)
        if table.ndim != 2 or table.shape[1] != 2 or (np.diff(table[:, 0]) <= 0).any() or not table[:, 1].any():
            raise ValueError("spectrum must have rows of a rising frequency in Hz and a gain, not all zero")
        filters.append((table[:, 0], abs(table[:, 1])))
    return tuple(filters)


def response_kernel(response: ArrayLike | GaussianResponse | None, time: TimeAxis, channels: int) -> Array | None:
    if response is None:
        return None
    kernel = (
        response.sampled(time.dt)
        if isinstance(response, GaussianResponse)
        else checks.finite_array("impulse_response", response)
    )
    if kernel.shape[:-1] not in ((), (channels,)) or not kernel.ndim:
        raise ValueError(
            f"impulse_response has shape {kernel.shape}, but (samples,) or ({channels}, samples) is needed"
        )
    if not kernel.any():
        raise ValueError("impulse_response is all zeros")
    if isinstance(response, tuple) and len(kernel) == 2 and kernel[0] > 1e4:
        raise ValueError("impulse_response looks like a frequency and a bandwidth; use patops.GaussianResponse(...)")
    return checks.frozen(kernel)
