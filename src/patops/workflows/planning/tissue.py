"""The medium that the settings describe."""

from dataclasses import replace
from typing import Any

import numpy as np

from patops.model.body import Body
from patops.model.checks import Array
from patops.model.layer import Layer
from patops.model.medium import Medium, border_values, tiles, varying_maps
from patops.settings.table import Settings, flag
from patops.settings.values import GivenArray
from patops.workflows.geometry.array_geometry import ArrayGeometry
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.geometry.overlays import long_shape, on_cells, upright
from patops.workflows.plausibility import check_range

_MEDIUM_MAPS = ("sound_speed", "density", "absorption", "body_mask")
# The cosine of a quarter of a degree, by which a face 40 mm wide is tilted less than a wavelength.
_SQUARELY = 0.99999


def given_maps(settings: Settings, *others: str) -> dict[str, GivenArray]:
    """Return the settings that are maps."""
    given = {name: getattr(settings, name) for name in (*_MEDIUM_MAPS, *others)}
    if isinstance(settings.speed_map, GivenArray):
        given["sound_speed"] = settings.speed_map
    return {name: array for name, array in given.items() if isinstance(array, GivenArray)}


def covering_shape(maps: dict[str, GivenArray]) -> tuple[int, ...] | None:
    """Return the shape of a map that has no origin, and so must cover the image."""
    return next((np.squeeze(given.values).shape for given in maps.values() if given.origin is None), None)


def framed_by(maps: dict[str, GivenArray], settings: Settings) -> Settings:
    """Return the settings with a map's own cells, where they place no image."""
    for given in sorted(maps.values(), key=lambda given: given.origin is None):
        if given.steps:
            cells, steps = np.array(given.values.shape[-len(given.steps) :]), np.array(given.steps)
            if settings.size is not None and given.origin is None:
                continue
            middle = given.origin and tuple((given.origin + cells // 2 * steps).round(15).tolist())
            return replace(
                settings,
                spacing=settings.spacing or float(f"{steps[cells > 1].min():.7g}"),
                size=settings.size or tuple((cells * steps)[cells > 1].tolist()),
                center=settings.center or (None if settings.size else middle or None),
            )
    return settings


def surrounding(given: GivenArray) -> float:
    """Return the value outside a map of the medium: the median along its border."""
    return float(np.median(border_values(given.values)))


def has_own_maps(settings: Settings, medium: Medium) -> bool:
    """Say whether the medium has maps that the user gave, beyond a map of speeds that the traces gave."""
    return bool(set(varying_maps(medium)) - ({"sound_speed"} if settings.speed_map not in (None, "none") else set()))


def on_grid(name: str, given: GivenArray, view: FieldOfView) -> Array:
    """Return a map with the axes of the operator's grid, and its shape. The medium's may have a multiple of that."""
    cells, axes = long_shape(view.volume.axes), view.volume.axes
    finer = name not in ("body_mask", "p0")
    if given.origin is None:
        values = upright(replace(given, values=np.squeeze(given.values)), axes).values
    else:
        laid = on_cells(given, axes, are_labels=name == "body_mask", outside=surrounding(given) if finer else 0.0)
        values = np.squeeze(laid)
    if values.shape != cells and not (finer and tiles(values.shape, cells)):
        raise ValueError(
            f"the map for {flag(name)} has the shape {values.shape}, but the image has {cells}; "
            "match --size and --spacing to it" + (", or to a whole number of its cells" if finer else "")
        )
    return np.expand_dims(values, [axis for axis, n in enumerate(view.grid.shape) if n == 1])


def choose_medium(
    settings: Settings, maps: dict[str, GivenArray], view: FieldOfView, sound_speed: float, geometry: ArrayGeometry
) -> Medium:
    """Return the medium; `sound_speed` serves where there is no map of it. Finer maps keep their sharp edges."""
    given: dict[str, Any] = {"sound_speed": sound_speed, "density": settings.density, "absorption": settings.absorption}
    given |= {name: on_grid(name, maps[name], view) for name in given if name in maps}
    is_fine = any(np.shape(values) not in ((), view.grid.shape) for values in given.values())
    if settings.reference_frequency is not None:
        check_range("reference frequency", settings.reference_frequency)
    law = {name: getattr(settings, name) for name in ("absorption_power", "dispersion", "reference_frequency")}
    medium = Medium.from_fine(view.grid, **given, **law) if is_fine else Medium(**given, **law)
    check_range("sound speed", given["sound_speed"])
    mask = on_grid("body_mask", maps["body_mask"], view) if "body_mask" in maps else None
    body, layer = _body(settings, mask, view), _layer(settings, geometry, view)
    if body and layer:
        raise ValueError("a layer and a body cannot be had together; put the body into a map, with --sound-speed FILE")
    return replace(medium, body=body or layer)


def _layer(settings: Settings, geometry: ArrayGeometry, view: FieldOfView) -> Layer | None:
    if settings.layer_thickness is None and settings.layer_speed is None:
        return None
    if settings.layer_thickness is None or settings.layer_speed is None:
        raise ValueError("a layer needs both --layer-thickness and --layer-speed")
    check_range("sound speed", settings.layer_speed)
    check_range("layer thickness", settings.layer_thickness)
    spanned = [axis for axis in range(3) if axis != view.across]
    facing = None if geometry.facing is None else geometry.facing[spanned]
    if facing is None or abs(facing).max() < _SQUARELY:
        raise ValueError(
            "a layer lies against a flat probe that looks along x, y or z; for any other array, describe the tissue "
            "with --body-speed, in a --sound-speed that is the coupling's"
        )
    axis = int(abs(facing).argmax())
    face = geometry.positions.mean(axis=0)[spanned]
    return Layer.against(face, axis, int(np.sign(facing[axis])), settings.layer_thickness, settings.layer_speed)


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
