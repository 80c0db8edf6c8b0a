"""An ultrasound picture as a layer of napari, at the place that its user states."""

from pathlib import Path
from typing import Any

import numpy as np

from patops.files import check_readable
from patops.io.containers.damage import as_damage
from patops.io.containers.pictures import TIFF, read_picture
from patops.io.layers import Layers
from patops.model.checks import Array
from patops.settings.units import quantity

_EXAMPLE = "--extent -19mm,19mm,0,30mm"
_WIDEST = 1.0


def ultrasound_layer(path: Path, extent: str | None, result: Layers) -> tuple[Array, dict[str, Any], str]:
    """Return the picture, with its left, right, top and bottom edges at these coordinates of the result's plane."""
    edges = [quantity(item, "length") for item in extent.split(",")] if extent else []
    if len(edges) != 4 or edges[0] == edges[1] or edges[2] == edges[3] or max(map(abs, edges)) > _WIDEST:
        raise ValueError(f"say where the left, right, top and bottom edges of {path.name} lie, as in {_EXAMPLE}")
    plane = [(name, axis) for name, axis in zip("xyz", result.axes, strict=True) if len(axis) > 1]
    if len(plane) != 2 or not np.isfinite(np.concatenate(result.axes)).all():
        raise ValueError("--ultrasound lies under a slice with its coordinates; give an .h5 result of one")
    picture = _grey(path)
    scale, translate = [], []
    for index, (name, axis), (start, end) in zip((0, 1), plane[::-1], (edges[2:], edges[:2]), strict=True):
        if max(start, end) < axis[0] or min(start, end) > axis[-1]:
            raise ValueError(
                f"--extent misses the result, whose {name} is {axis[0] * 1e3:.3g} to {axis[-1] * 1e3:.3g} mm"
            )
        picture = np.flip(picture, index) if end < start else picture
        scale.append(1e3 * abs(end - start) / picture.shape[index])
        translate.append(1e3 * min(start, end) + scale[-1] / 2)
    place = {"scale": tuple(scale), "translate": tuple(translate), "units": ("mm", "mm")}
    return picture, {"name": path.stem, "axis_labels": (plane[1][0], plane[0][0]), **place}, "image"


def _grey(path: Path) -> Array:
    """It is only looked at, so a scanner's JPEG or tinted screen will do."""
    from PIL import Image

    check_readable(path)
    if path.suffix.lower() in TIFF:
        picture = np.squeeze(read_picture(path).values)
    else:
        with as_damage(path), Image.open(path) as file:
            picture = np.asarray(file.convert("F"))
    if picture.ndim != 2:
        raise ValueError(f"{path.name} has the shape {picture.shape}; save the one picture to show")
    return picture
