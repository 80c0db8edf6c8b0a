"""The acoustic medium."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.body import Body, ellipse_on
from patops.model.checks import Array
from patops.model.grid import Grid

_SLOWEST_LIQUID = 900.0
_MAPS = ("sound_speed", "density", "absorption")


@dataclass(frozen=True, eq=False)
class Medium:
    """What the sound travels through. Maps have the image's shape, and extend by their edge values.

    Args:
        sound_speed: In m/s; a number or a map.
        density: In kg/m³; a number or a map.
        absorption: In dB/(MHzʸ cm); a number or a map.
        absorption_power: The power y, between 0 and 3.
        dispersion: Whether the speed varies with frequency, as causality asks of an absorbing medium.
        reference_frequency: The frequency, in Hz, at which `sound_speed` holds. Powers within 0.1
            of 1 need it, unless `dispersion` is off. Without it the convention is k-Wave's.
        body: A region with a second sound speed.
    """

    sound_speed: float | Array
    density: float | Array = 1000.0
    absorption: float | Array = 0.0
    absorption_power: float = 1.5
    _: KW_ONLY
    dispersion: bool = True
    reference_frequency: float | None = None
    body: Body | None = None

    def __post_init__(self) -> None:
        checks.settle(self, **{name: _checked_map(name, getattr(self, name)) for name in _MAPS})
        checks.positive("sound_speed", np.min(self.sound_speed))
        checks.positive("density", np.min(self.density))
        checks.non_negative("absorption", np.min(self.absorption))
        power = checks.finite("absorption_power", self.absorption_power)
        checks.settle(self, absorption_power=power, dispersion=bool(self.dispersion))
        if self.body is not None and not isinstance(self.body, Body):
            raise ValueError("body must be a patops.Body, such as Body.circle(center, radius, sound_speed)")
        if self.reference_frequency is not None:
            checks.settle(self, reference_frequency=checks.positive("reference_frequency", self.reference_frequency))
        if not is_absorbing(self):
            return
        if not 0 < power < 3:
            raise ValueError(f"absorption_power must lie between 0 and 3, not {power}")
        if self.dispersion and self.reference_frequency is None and abs(power - 1) < 0.1 - 1e-9:
            raise ValueError(
                f"dispersion diverges as absorption_power nears 1 (it is {power}): set reference_frequency "
                "to where sound_speed was measured, such as 1e6, or set dispersion=False"
            )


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
    return [name for name in _MAPS if np.ptp(getattr(medium, name)) > 0]


def top_speed(medium: Medium) -> float:
    """Return the highest sound speed."""
    return max(float(np.max(medium.sound_speed)), medium.body.sound_speed if medium.body else 0.0)


def carrying_speed(medium: Medium) -> float:
    """Return the lowest speed in the bulk of the liquid and tissue: gas, and a few odd cells, do not count."""
    speeds = np.ravel(medium.sound_speed)
    carrying = speeds[speeds >= _SLOWEST_LIQUID] if speeds.max() >= _SLOWEST_LIQUID else speeds
    body = medium.body.sound_speed if medium.body and medium.body.sound_speed >= _SLOWEST_LIQUID else np.inf
    return min(float(np.percentile(carrying, 10)), body)


def water_speed(medium: Medium) -> float:
    """Return the speed around the image: the median along the border of a map."""
    speeds = np.squeeze(medium.sound_speed)
    faces = [speeds.take(end, axis).ravel() for axis in range(speeds.ndim) for end in (0, -1)]
    return float(np.median(np.concatenate(faces)) if faces else speeds)


def check_fits(medium: Medium, grid: Grid) -> None:
    """Raise unless every map has the grid's shape."""
    maps = {name: getattr(medium, name) for name in _MAPS}
    if medium.body is not None and medium.body.mask is not None:
        maps["the body's mask"] = medium.body.mask
    elif medium.body is not None:
        ellipse_on(medium.body, grid)
    for name, values in maps.items():
        if np.shape(values) not in ((), grid.shape):
            raise ValueError(f"{name} has shape {np.shape(values)}, but the grid has shape {grid.shape}")
