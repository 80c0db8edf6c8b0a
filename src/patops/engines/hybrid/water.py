"""The uniform medium outside the box."""

import numpy as np

from patops.model.body import filled_fraction
from patops.model.grid import Grid
from patops.model.medium import Medium, border_values

# How far the border may depart from its median. A speed's share is the strictest, since it adds up along the path.
_EVEN = {"sound_speed": 2e-3, "density": 1e-2, "absorption_power": 1e-2}
# The same in dB/(MHzʸ cm).
_EVEN_ABSORPTION = 0.01
_CURE = 'enlarge the image until water surrounds the body, or use engine="stepping"'


def water_of(medium: Medium) -> Medium:
    """Return the medium along the image's border."""
    names = ("sound_speed", "density", "absorption", "absorption_power")
    speed, density, absorption, power = (float(np.median(border_values(getattr(medium, name)))) for name in names)
    law = {"dispersion": medium.dispersion, "reference_frequency": medium.reference_frequency}
    return Medium(speed, density, absorption=absorption, absorption_power=power, **law)  # type: ignore[arg-type]


def uneven_reason(medium: Medium, grid: Grid) -> str | None:
    """Say how the image's border is not one medium, if it is not. Other engines continue each border cell outwards."""
    water = water_of(medium)
    allowed = {name: share * getattr(water, name) for name, share in _EVEN.items()} | {"absorption": _EVEN_ABSORPTION}
    for name, most in allowed.items():
        border = border_values(getattr(medium, name))
        if abs(border - getattr(water, name)).max() > most:
            found = f"{name} runs from {border.min():g} to {border.max():g} there"
            return f"needs one medium all along the image's border, but {found}; {_CURE}"
    if medium.body is not None and border_values(filled_fraction(medium.body, grid, [(0, 0)] * grid.ndim)).any():
        return f"needs one medium all along the image's border, but the body reaches it; {_CURE}"
    return None


def unevenness(medium: Medium) -> float:
    """Return the rms share by which the speed on the border departs from the water's."""
    border = border_values(medium.sound_speed)
    return float(np.sqrt(np.mean((border / np.median(border) - 1) ** 2)))
