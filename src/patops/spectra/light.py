"""Light in a body, by the diffusion equation: ∇·(D ∇φ) = μa φ, with D = 1 / 3(μa + μs')."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg, splu

from patops.engines import memory
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid, steps_of
from patops.spectra.library import absorption_spectra

# In M: 150 g/L, at 64,500 g/mol.
_HAEMOGLOBIN_IN_BLOOD = 150 / 64_500
# Of soft tissue, after S. L. Jacques, Phys. Med. Biol. 58, R37 (2013).
_WATER = 0.7
_SCATTERING_POWER = 1.3
# Deep light may be a millionth of the skin's, and must still be right.
_RESIDUAL = 1e-11


@dataclass(frozen=True)
class Tissue:
    """Soft tissue: the share of it that is blood, that blood's saturation, and μs' at 800 nm in 1/m."""

    blood: float = 0.03
    saturation: float = 0.7
    scattering: float = 1000.0

    def coefficients(self, nanometres: Array) -> tuple[Array, Array]:
        """Return μa and μs' at each wavelength, in 1/m."""
        molar = np.log(10) * _HAEMOGLOBIN_IN_BLOOD * self.blood
        amounts = [molar * (1 - self.saturation), molar * self.saturation, _WATER]
        absorption = 100 * absorption_spectra(["Hb", "HbO2", "water"], nanometres) @ amounts
        return absorption, self.scattering * (nanometres / 800) ** -_SCATTERING_POWER


def fluence(
    grid: Grid,
    body: ArrayLike,
    absorption: ArrayLike = 30.0,
    scattering: ArrayLike = 1000.0,
    *,
    direction: ArrayLike | None = None,
) -> Array:
    """Return the light in a body, relative to that at its skin.

    A slice stands for a body that continues on both sides of it, and a body continues beyond any border that it
    touches. Diffusion holds from about a millimetre deep, where scattering far outweighs absorption.

    Args:
        grid: The cells, in 2D or 3D.
        body: True inside the skin, with the grid's shape. Holes in it are filled.
        absorption: μa in 1/m: a number or a map.
        scattering: The reduced coefficient μs' in 1/m, likewise.
        direction: Where light from one side travels, along an axis. It then enters where it first meets the body, and
            escapes from the rest of the skin. By default all of the skin is lit.

    Returns:
        The fluence, with the grid's shape. It is 1 at the lit skin, and outside the body.

    Raises:
        ValueError: If a shape is wrong, a coefficient is negative, or the body has no skin to light.

    Examples:
        >>> grid = pat.Grid((100, 100), 0.2e-3)
        >>> body = np.hypot(*np.meshgrid(*grid.axes)) < 9e-3
        >>> print(pat.fluence(grid, body, absorption=30, scattering=1000)[50, 50].round(2))
        0.25
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"fluence takes a patops.Grid first, not {type(grid).__name__}")
    long = [axis for axis, n in enumerate(grid.shape) if n > 1]
    inside = ndimage.binary_fill_holes(_as_map("body", body, grid) != 0)
    mu_a, mu_s = _as_map("absorption", absorption, grid), _as_map("scattering", scattering, grid)
    if not inside.any() or (direction is None and inside.all()):
        raise ValueError("the body has no skin in the image; mark its cells alone, or give the light's direction")
    if mu_a[inside].min() < 0 or mu_s[inside].min() <= 0:
        raise ValueError("absorption must not be negative, and scattering must be positive; both are in 1/m")
    travel = None if direction is None else checks.shaped("direction", direction, (grid.ndim,))[long]
    if travel is not None and np.count_nonzero(travel) != 1:
        raise ValueError("direction must lie along one axis of the image, as in (0, 0, 1)")
    return diffused(inside, np.array(steps_of(grid))[long], mu_a, mu_s, travel).reshape(grid.shape)


def _as_map(name: str, values: ArrayLike, grid: Grid) -> Array:
    given = np.squeeze(checks.finite_array(name, values))
    cells = tuple(n for n in grid.shape if n > 1)
    if given.shape not in ((), cells):
        raise ValueError(f"{name} has the shape {np.shape(values)}, but the grid has {grid.shape}")
    return np.broadcast_to(given, cells)


def diffused(inside: Array, steps: Array, absorption: ArrayLike, scattering: ArrayLike, travel: Array | None) -> Array:
    """Solve by finite volumes: what each cell absorbs is what flows in through its faces."""
    count = int(inside.sum())
    memory.require((400 if inside.ndim == 3 else 2000) * count, "the light's equations", "use coarser cells")
    numbers = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    mu_a, mu_s = (np.broadcast_to(each, inside.shape)[inside].astype(float) for each in (absorption, scattering))
    diffusion = 1 / (3 * (mu_a + mu_s))
    matrix, inflow = sparse.diags_array(mu_a).tocsr(), np.zeros(count)
    for axis, step in enumerate(steps):
        for sense in (1, -1):
            lines = np.moveaxis(numbers, axis, 0)[::sense]
            # Before each cell lies another, the outside (-1), or the image's border (-2).
            before = np.concatenate([np.full_like(lines[:1], -2), lines[:-1]])
            cell, other = lines[(lines >= 0) & (before >= 0)], before[(lines >= 0) & (before >= 0)]
            flow = 2 / (1 / diffusion[cell] + 1 / diffusion[other]) / step**2
            matrix -= sparse.csr_array((flow, (cell, other)), matrix.shape)
            is_skin = (lines >= 0) & (before == -1)
            is_lit = is_skin if travel is None else np.zeros_like(is_skin)
            if travel is not None and travel[axis] * sense > 0:
                is_lit = (lines >= 0) & (np.cumsum(lines >= 0, axis=0) == 1)
            lit, dark = lines[is_lit], lines[is_skin & ~is_lit]
            leaving = np.zeros(count)
            leaving[cell] += flow
            leaving[lit] += 2 * diffusion[lit] / step**2
            inflow[lit] += 2 * diffusion[lit] / step**2
            # In water, the light falls to nothing 2D beyond a skin that is not lit.
            leaving[dark] += diffusion[dark] / (step / 2 + 2 * diffusion[dark]) / step
            matrix += sparse.diags_array(leaving)
    light = np.ones(inside.shape)
    light[inside] = np.maximum(_solved(matrix, inflow, is_volume=inside.ndim == 3), 0)
    return light


def _solved(matrix: sparse.csr_array, inflow: Array, *, is_volume: bool) -> Array:
    """The factors of a plane's matrix stay sparse; those of a volume's do not."""
    if not is_volume:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve(inflow)
    light, unfinished = cg(matrix, inflow, rtol=_RESIDUAL, M=sparse.diags_array(1 / matrix.diagonal()))
    if unfinished:
        raise ValueError("the light's equations did not converge; check that the coefficients are in 1/m")
    return light
