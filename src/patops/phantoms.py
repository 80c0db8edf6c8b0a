"""Initial pressures to test with."""

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid

__all__ = ["gaussian", "vessels"]

_GENERATIONS = 4
_BENDS = 8


def gaussian(grid: Grid, sigma: float, center: ArrayLike | None = None) -> Array:
    """Return a Gaussian of height one and width `sigma` metres, at the grid's centre by default.

    Args:
        grid: Where to draw it.
        sigma: Its standard deviation, in metres.
        center: One coordinate for each axis, in metres.

    Returns:
        An array with the grid's shape.

    Raises:
        ValueError: If `sigma` is not positive, or `center` does not fit the grid.
    """
    where = grid.center if center is None else checks.shaped("center", center, (grid.ndim,))
    offsets = np.meshgrid(*(x - c for x, c in zip(grid.axes, where, strict=True)), indexing="ij", sparse=True)
    return np.exp(-sum(x**2 for x in offsets) / (2 * checks.positive("sigma", sigma) ** 2))


def vessels(grid: Grid, *, radius: float | None = None, seed: int = 0) -> Array:
    """Return branching vessels with values from zero to one.

    Args:
        grid: Where to draw them.
        radius: How far from the grid's centre they reach, in metres; 0.35 of its shortest side by
            default. The same radius and seed give the same vessels on any grid.
        seed: Chooses the pattern.

    Returns:
        An array with the grid's shape.

    Raises:
        ValueError: If the grid is a line, or the radius is not positive.
    """
    drawn = np.array(grid.shape) > 1
    if drawn.sum() < 2:
        raise ValueError(f"grid must have at least two axes longer than one cell, not shape {grid.shape}")
    shortest = np.array(grid.shape)[drawn].min() * grid.spacing
    reach = 0.35 * shortest if radius is None else checks.positive("radius", radius)
    pieces = _grow(np.random.default_rng(seed), int(drawn.sum()))
    scale = reach / max(np.linalg.norm(end) + width for _, end, width, _ in pieces)
    axes = [x - c for x, c, keep in zip(grid.axes, grid.center, drawn, strict=True) if keep]
    image = np.zeros([len(x) for x in axes])
    for start, end, width, value in pieces:
        _draw(image, axes, start * scale, end * scale, width * scale, value, grid.spacing)
    return image.reshape(grid.shape)


def _grow(rng: np.random.Generator, ndim: int) -> list[tuple[Array, Array, float, float]]:
    """Return straight pieces (start, end, radius, value) of three trees that grow from near the centre."""
    pieces = []
    angles = rng.uniform(0, 2 * np.pi) + np.arange(3) * 2 * np.pi / 3
    headings = np.column_stack([np.cos(angles), np.sin(angles), (0.5, -0.5, 0.0)])[:, :ndim]
    tips = [(np.zeros(ndim), heading) for heading in headings]
    for generation in range(_GENERATIONS):
        length = 0.36 * 0.8**generation
        width = 0.03 * 0.72**generation
        grown = []
        for point, heading in tips:
            value = 1.0 if generation == 0 else rng.uniform(0.6, 1.0)
            for _ in range(_BENDS):
                heading = heading + rng.normal(0, 0.16, ndim)
                heading /= np.linalg.norm(heading)
                ahead = point + heading * length / _BENDS
                pieces.append((point, ahead, width, value))
                point = ahead
            aside = rng.normal(size=ndim)
            aside -= heading * (aside @ heading)
            aside *= rng.uniform(0.5, 1.0) / np.linalg.norm(aside)
            grown += [(point, heading + aside), (point, heading - aside)]
        tips = grown
    return pieces


def _draw(
    image: Array, axes: list[Array], start: Array, end: Array, width: float, value: float, spacing: float
) -> None:
    low, high = np.minimum(start, end) - width - spacing, np.maximum(start, end) + width + spacing
    box = tuple(slice(*np.searchsorted(x, (a, b))) for x, a, b in zip(axes, low, high, strict=True))
    offsets = np.stack(np.meshgrid(*(x[s] for x, s in zip(axes, box, strict=True)), indexing="ij"), -1) - start
    along = end - start
    nearest = np.clip(offsets @ along / (along @ along), 0, 1)[..., None] * along
    coverage = np.clip((width - np.linalg.norm(offsets - nearest, axis=-1)) / spacing + 0.5, 0, 1)
    np.maximum(image[box], value * coverage, out=image[box])
