"""The medium that the settings describe."""

from dataclasses import replace
from typing import Any

import numpy as np

from patops.model.body import Body
from patops.model.checks import Array
from patops.model.medium import Medium, tiles, varying_maps
from patops.settings.table import Settings, flag
from patops.settings.values import GivenArray
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.plausibility import check_range

_MEDIUM_MAPS = ("sound_speed", "density", "absorption", "body_mask")


def given_maps(settings: Settings, *others: str) -> dict[str, Array]:
    """Return the settings that have one value for each cell of the image."""
    given = {name: getattr(settings, name) for name in (*_MEDIUM_MAPS, *others)}
    if isinstance(settings.speed_map, GivenArray):
        given["sound_speed"] = settings.speed_map
    return {
        name: np.squeeze(array.values)
        for name, array in given.items()
        if isinstance(array, GivenArray) and array.grid is None
    }


def has_own_maps(settings: Settings, medium: Medium) -> bool:
    """Say whether the medium has maps that the user gave, beyond a map of speeds that the traces gave."""
    return bool(set(varying_maps(medium)) - ({"sound_speed"} if settings.speed_map not in (None, "none") else set()))


def on_grid(name: str, values: Array, view: FieldOfView, *, finer: bool = False) -> Array:
    """Return a map with the axes of the operator's grid, and its shape; if `finer`, or a whole multiple of it."""
    cells = tuple(n for n in view.volume.shape if n > 1)
    if values.shape != cells and not (finer and tiles(values.shape, cells)):
        raise ValueError(
            f"the map for {flag(name)} has the shape {values.shape}, but the image has {cells}; "
            "match --size and --spacing to it" + (", or to a whole number of its cells" if finer else "")
        )
    return np.expand_dims(values, [axis for axis, n in enumerate(view.grid.shape) if n == 1])


def choose_medium(settings: Settings, maps: dict[str, Array], view: FieldOfView, sound_speed: float) -> Medium:
    """Return the medium; `sound_speed` serves where there is no map of it. Finer maps keep their sharp edges."""
    given: dict[str, Any] = {"sound_speed": sound_speed, "density": settings.density, "absorption": settings.absorption}
    given |= {name: on_grid(name, maps[name], view, finer=True) for name in given if name in maps}
    is_fine = any(np.shape(values) not in ((), view.grid.shape) for values in given.values())
    law = {name: getattr(settings, name) for name in ("absorption_power", "dispersion", "reference_frequency")}
    medium = Medium.from_fine(view.grid, **given, **law) if is_fine else Medium(**given, **law)
    check_range("sound speed", given["sound_speed"])
    mask = on_grid("body_mask", maps["body_mask"], view) if "body_mask" in maps else None
    return replace(medium, body=_body(settings, mask, view))


def _body(settings: Settings, mask: Array | None, view: FieldOfView) -> Body | None:
    shapes = (mask is not None) + (settings.body_radius is not None)
    if settings.body_speed is None and not shapes and settings.body_center is None:
        return None
    if settings.body_speed is None or shapes != 1:
        raise ValueError("a body needs --body-speed, and one of --body-radius and --body-mask")
    check_range("sound speed", settings.body_speed)
    if mask is not None:
        return Body.from_mask(mask, settings.body_speed)
    assert settings.body_radius is not None
    check_range("body radius", settings.body_radius)
    spanned = [axis for axis in range(3) if axis != view.across]
    center = np.array(settings.body_center or view.volume.center)
    center = center[spanned] if len(center) == 3 else center
    return Body.ellipse(
        center, settings.body_radius * (len(center) if len(settings.body_radius) == 1 else 1), settings.body_speed
    )
