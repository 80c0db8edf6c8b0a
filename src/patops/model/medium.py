"""The acoustic medium."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.body import Body, ellipse_on
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.interfaces import SLOWEST_LIQUID, CoarseMaps, averaged, coarsened, is_gas

# In m/s: what is assumed where nothing gives a speed.
WATER_SPEED = 1500.0
_MAPS = ("sound_speed", "density", "absorption")
_MAPS_AND_POWER = (*_MAPS, "absorption_power")


@dataclass(frozen=True, eq=False)
class Medium:
    """What the sound travels through. Maps have the image's shape, and extend by their edge values.

    Args:
        sound_speed: In m/s; a number or a map.
        density: In kg/m³; a number or a map.
        absorption: In dB/(MHzʸ cm); a number or a map.
        absorption_power: The power y, between 0 and 3. A map of it must stay within 2, and needs `dispersion`.
        dispersion: Whether the speed varies with frequency, as causality asks of an absorbing medium.
        reference_frequency: The frequency, in Hz, at which `sound_speed` holds. Powers within 0.1
            of 1 need it, unless `dispersion` is off. Without it the convention is k-Wave's.
        body: A region with a second sound speed.

    Raises:
        ValueError: If a speed or a density is not positive, the absorption is negative, or its power is out of
            range.
    """

    sound_speed: float | Array
    density: float | Array = 1000.0
    absorption: float | Array = 0.0
    absorption_power: float | Array = 1.5
    _: KW_ONLY
    dispersion: bool = True
    reference_frequency: float | None = None
    body: Body | None = None

    def __post_init__(self) -> None:
        checks.settle(self, **{name: _checked_map(name, getattr(self, name)) for name in _MAPS})
        checks.positive("sound_speed", np.min(self.sound_speed))
        checks.positive("density", np.min(self.density))
        checks.non_negative("absorption", np.min(self.absorption))
        power = _checked_map("absorption_power", self.absorption_power)
        checks.settle(self, absorption_power=power, dispersion=bool(self.dispersion))
        if self.body is not None and not isinstance(self.body, Body):
            raise ValueError("body must be a patops.Body, such as Body.circle(center, radius, sound_speed)")
        if self.reference_frequency is not None:
            checks.settle(self, reference_frequency=checks.positive("reference_frequency", self.reference_frequency))
        if not is_absorbing(self):
            return
        low, high = np.min(power), np.max(power)
        if not 0 < low <= high < 3:
            raise ValueError(f"absorption_power must lie between 0 and 3, not {low if low <= 0 else high:g}")
        nearest = np.clip(1, low, high)
        if self.dispersion and self.reference_frequency is None and abs(nearest - 1) < 0.1 - 1e-6:
            raise ValueError(
                f"dispersion diverges as absorption_power nears 1 (it reaches {nearest:g}): set reference_frequency "
                "to where sound_speed was measured, such as 1e6, or set dispersion=False"
            )

    @staticmethod
    def from_fine(
        grid: Grid,
        sound_speed: ArrayLike,
        density: ArrayLike = 1000.0,
        absorption: ArrayLike = 0.0,
        absorption_power: float | Array = 1.5,
        *,
        dispersion: bool = True,
        reference_frequency: float | None = None,
    ) -> "Medium":
        """A medium whose sharp interfaces keep their true shape, from maps finer than `grid`.

        Each map is a number, or has a whole number of cells to each of the grid's, which they tile. The result's
        maps have the grid's shape, and ring a little beside an edge. Beside gas they are averages.

        Args:
            grid: The image.
            sound_speed: In m/s; a number or a fine map.
            density: In kg/m³; likewise.
            absorption: In dB/(MHzʸ cm); likewise.
            absorption_power: The power y; a number, or a map with the grid's own shape.
            dispersion: As for `Medium`.
            reference_frequency: As for `Medium`.

        Returns:
            The medium on `grid`.

        Raises:
            ValueError: If a map's shape is no whole multiple of the grid's.

        Examples:
            >>> x = (np.arange(64 * 8) - 259.5) / 8
            >>> bone = np.hypot(x[:, None], x) < 20
            >>> speed, density = np.where(bone, 2800, 1500), np.where(bone, 1900, 1000)
            >>> medium = pat.Medium.from_fine(pat.Grid((64, 64), 1e-4), speed, density)
            >>> medium.sound_speed.shape
            (64, 64)
        """
        if not isinstance(grid, Grid):
            raise TypeError(f"from_fine takes a patops.Grid first, not {type(grid).__name__}")
        law: dict[str, Any] = {"dispersion": dispersion, "reference_frequency": reference_frequency}
        maps = [_checked_map(*named) for named in zip(_MAPS, (sound_speed, density, absorption), strict=True)]
        fine = Medium(maps[0], maps[1], maps[2], absorption_power, **law)
        for name, values in zip(_MAPS, maps, strict=True):
            if np.ndim(values) and not tiles(np.shape(values), grid.shape):
                raise ValueError(
                    f"{name} has shape {np.shape(values)}, which is no whole multiple of the grid's, {grid.shape}"
                )
        loss = averaged(np.asarray(fine.absorption), grid.shape) if np.ndim(fine.absorption) else fine.absorption
        if not (np.ptp(fine.sound_speed) or np.ptp(fine.density)):
            return Medium(float(np.max(fine.sound_speed)), float(np.max(fine.density)), loss, absorption_power, **law)
        common = np.lcm.reduce([np.shape(values) or grid.shape for values in maps[:2]])
        coarse = coarsened(_refined(fine.sound_speed, common), _refined(fine.density, common), grid.shape)
        return _FineMedium(coarse.sound_speed, coarse.density, loss, absorption_power, _coarse=coarse, **law)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FineMedium(Medium):
    """A medium that also knows the density between its cells."""

    _coarse: CoarseMaps = field(repr=False)


def density_between(medium: Medium, axis: int) -> Array | None:
    """Return the density half a cell further along `axis`, if the medium knows better than the neighbours' mean."""
    # A copy that was given another density has outlived what it knew.
    if isinstance(medium, _FineMedium) and np.array_equal(medium.density, medium._coarse.density):
        return medium._coarse.between[axis]
    return None


def cross_section(medium: Medium, grid: Grid, across: int) -> Medium:
    """Return a thin slice's medium in two dimensions."""
    maps: dict[str, Any] = {name: getattr(medium, name) for name in _MAPS_AND_POWER}
    maps = {name: np.squeeze(values, across) if np.ndim(values) else values for name, values in maps.items()}
    body = medium.body
    if body is not None and body.mask is not None:
        body = Body.from_mask(body.mask.squeeze(across), body.sound_speed)
    elif body is not None:
        center, semi_axes = ellipse_on(body, grid)
        share = np.sqrt(max(1 - ((grid.center[across] - center[across]) / semi_axes[across]) ** 2, 0))
        cut = np.delete(center, across), share * np.delete(semi_axes, across)
        body = Body.ellipse(*cut, body.sound_speed) if share else None
    if not isinstance(medium, _FineMedium):
        return replace(medium, **maps, body=body)
    between = tuple(each.squeeze(across) for axis, each in enumerate(medium._coarse.between) if axis != across)
    coarse = CoarseMaps(maps["sound_speed"], maps["density"], between)
    return replace(medium, **maps, body=body, _coarse=coarse)


def subsampled(medium: Medium, factor: int) -> Medium:
    """Return the medium at every so many cells. Fine detail keeps its contrast, which an average would lose."""

    def picked(values: Any) -> Any:
        return values[(slice(None, None, factor),) * values.ndim] if np.ndim(values) else values

    maps = {name: picked(getattr(medium, name)) for name in _MAPS_AND_POWER}
    body = medium.body
    if body is not None and body.mask is not None:
        body = Body.from_mask(picked(body.mask), body.sound_speed)
    return Medium(**maps, dispersion=medium.dispersion, reference_frequency=medium.reference_frequency, body=body)


def tiles(fine: tuple[int, ...], coarse: tuple[int, ...]) -> bool:
    """Say whether a whole number of fine cells lies in each coarse cell, along every axis."""
    return len(fine) == len(coarse) and not np.remainder(fine, coarse).any()


def _refined(values: float | Array, shape: Array) -> Array:
    array = np.asarray(values, float)
    for axis, n in enumerate(array.shape):
        array = array.repeat(shape[axis] // n, axis)
    return np.broadcast_to(array, tuple(shape))


def _checked_map(name: str, value: ArrayLike) -> float | Array:
    array = checks.finite_array(name, value)
    if array.ndim == 0:
        return float(array)
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(f"{name} must be a number or a map with the image's shape, not of shape {array.shape}")
    return checks.frozen(array, np.float32 if array.dtype == np.float32 else np.float64)


def is_absorbing(medium: Medium) -> bool:
    """Say whether any of the medium absorbs."""
    return bool(np.any(medium.absorption))


def varying_maps(medium: Medium) -> list[str]:
    """Name the properties that differ from cell to cell."""
    names = _MAPS_AND_POWER if is_absorbing(medium) else _MAPS
    return [name for name in names if np.ptp(getattr(medium, name)) > 0]


def gas_cells(medium: Medium) -> Array | None:
    """Mark the cells of gas, if there are both gas and something else."""
    gas = is_gas(medium.sound_speed, medium.density)
    return gas if gas.any() and not gas.all() else None


def has_high_contrast(medium: Medium) -> bool:
    """Say whether the stiffness varies more than it does among soft tissues, from fat to tendon."""
    stiffness = medium.density * np.square(medium.sound_speed)
    body = np.mean(medium.density) * medium.body.sound_speed**2 if medium.body else np.max(stiffness)
    return bool(max(np.max(stiffness), body) > 2.2 * min(np.min(stiffness), body))


def top_speed(medium: Medium) -> float:
    """Return the highest sound speed."""
    return max(float(np.max(medium.sound_speed)), medium.body.sound_speed if medium.body else 0.0)


def carrying_speed(medium: Medium) -> float:
    """Return the lowest speed in the bulk of the liquid and tissue: gas, and a few odd cells, do not count."""
    speeds = np.ravel(medium.sound_speed)
    carrying = speeds[speeds >= SLOWEST_LIQUID] if speeds.max() >= SLOWEST_LIQUID else speeds
    body = medium.body.sound_speed if medium.body and medium.body.sound_speed >= SLOWEST_LIQUID else np.inf
    return min(float(np.percentile(carrying, 10)), body)


def border_values(values: float | Array) -> Array:
    """Return a map's values along the image's border. A thin slice's two sides do not count."""
    cells = np.squeeze(values)
    faces = [cells.take(end, axis).ravel() for axis in range(cells.ndim) for end in (0, -1)]
    return np.concatenate(faces) if faces else np.ravel(cells)


def water_speed(medium: Medium) -> float:
    """Return the speed around the image: the median along the border of a map."""
    return float(np.median(border_values(medium.sound_speed)))


def water_density(medium: Medium) -> float:
    """Return the density around the image: the median along the border of a map."""
    return float(np.median(border_values(medium.density)))


def check_fits(medium: Medium, grid: Grid) -> None:
    """Raise unless every map has the grid's shape."""
    maps = {name: getattr(medium, name) for name in _MAPS_AND_POWER}
    if medium.body is not None and medium.body.mask is not None:
        maps["the body's mask"] = medium.body.mask
    elif medium.body is not None:
        ellipse_on(medium.body, grid)
    for name, values in maps.items():
        if np.shape(values) not in ((), grid.shape):
            raise ValueError(f"{name} has shape {np.shape(values)}, but the grid has shape {grid.shape}")
