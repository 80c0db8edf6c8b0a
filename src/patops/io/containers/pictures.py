"""TIFF and PNG: their values, and what they say of their axes."""

import logging
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from patops.engines import memory
from patops.io.containers.damage import RefusedError, as_damage, check_declared_size, library_complaints
from patops.model.checks import Array

TIFF = (".tif", ".tiff")
SUFFIXES = (*TIFF, ".png", ".bmp")


@dataclass(frozen=True)
class Picture:
    """Grey values, with rows and columns last and any pages before them.

    Attributes:
        axes: A letter for each axis, as tifffile has them: ImageJ's T, Z and C, or Q where nothing is said.
        imagej: ImageJ's header, with the pixel's `width` and `height` in its `unit`.
    """

    values: Array
    axes: str = "YX"
    imagej: dict[str, Any] = field(default_factory=dict)


def read_picture(path: Path) -> Picture:
    """Read a grey picture, or a stack of them. Transparent pixels are zero."""
    with as_damage(path):
        return _tiff(path) if path.suffix.lower() in TIFF else _by_pillow(path)


def _by_pillow(path: Path) -> Picture:
    from PIL import Image

    with Image.open(path) as picture:
        values = np.atleast_3d(np.asarray(picture))
        opacity = np.asarray(picture.convert("RGBA"))[..., 3] if picture.has_transparency_data else None
    return Picture(_grey(path, values[..., : 3 if values.shape[2] > 2 else 1], opacity))


def _tiff(path: Path) -> Picture:
    import tifffile

    with library_complaints(["tifffile"], logging.ERROR), tifffile.TiffFile(path) as file:
        first, page = file.series[0], file.series[0].keyframe
        if any(series.shape != first.shape for series in file.series):
            raise RefusedError(f"{path.name} holds images of several sizes; save the one that is needed alone")
        shape = (len(file.series), *first.shape)
        check_declared_size(path, "its image", shape, first.dtype.itemsize)
        memory.require(2 * math.prod(shape) * first.dtype.itemsize, path.name, "save a file for each frame")
        codecs = tifffile.TIFF.DECOMPRESSORS
        values = np.array([each.asarray() if page.compression in codecs else _lzw(path, each) for each in file.series])
        axes = "Q" + first.axes
        # tifffile stores three or four pages as planes of colour, unless it is told otherwise.
        if axes.endswith("S") and (page.photometric == tifffile.PHOTOMETRIC.RGB or any(page.extrasamples)):
            colours = 3 if page.photometric == tifffile.PHOTOMETRIC.RGB else 1
            opacity = values[..., colours] if values.shape[-1] > colours else None
            values, axes = _grey(path, values[..., :colours], opacity), axes[:-1]
        width, height = (1 / (dots or 1) for dots in page.resolution)
        header = file.imagej_metadata
        return Picture(values, axes, header | {"width": width, "height": height} if header else {})


def _lzw(path: Path, series: Any) -> Array:
    """tifffile leaves LZW to imagecodecs, which is large. Pillow reads the usual types."""
    from PIL import Image

    page = series.keyframe
    is_usual = series.dtype.char in ("?BH" if page.parent.byteorder == ">" else "?BHhIif") and page.planarconfig == 1
    if page.compression.name != "LZW" or not is_usual or (page.samplesperpixel > 1 and series.dtype.char != "B"):
        raise RefusedError(
            f"{path.name} is packed by {page.compression.name}; run pip install imagecodecs, or save it uncompressed"
        )
    with Image.open(path) as picture:
        pages = []
        for each in series.pages:
            picture.seek(each.index)
            pages.append(np.asarray(picture))
    values = np.reshape(pages, series.shape).astype(series.dtype)
    # Pillow turns "white is zero" round, in up to eight bits.
    return ~values if page.photometric == 0 and values.itemsize == 1 else values


def _grey(path: Path, colours: Array, opacity: Array | None) -> Array:
    """Return one value a pixel. Paint of a single colour on a clear ground is a mask, even if it is black."""
    shown = np.ones(colours.shape[:-1], bool) if opacity is None else opacity > opacity.max() / 2
    paint = colours[shown]
    if not shown.all() and paint.size and (paint == paint[0]).all():
        return shown * max(paint.max(), 1)
    if (paint != paint[:, :1]).any():
        raise RefusedError(f"{path.name} is a colour picture; save it as grey, or with a palette")
    return colours[..., 0] * shown
