"""A result as a movie, in which one grey stands for one value throughout."""

from typing import BinaryIO

import numpy as np

from patops.io.series import Series
from patops.model.checks import Array
from patops.model.grid import Grid, steps_of, thin_axis
from patops.spectra.unmixing import brightest

_MILLISECONDS_A_FRAME = 100


def write_gif(stream: BinaryIO, series: Series) -> None:
    """Write ten frames a second, with the wavelengths side by side. Zero is black, and the brightest vessels white."""
    from PIL import GifImagePlugin, Image

    def panels(frame: int) -> list[Array]:
        return [_as_picture(series.image(frame, each), series.volume) for each in range(len(series.wavelengths))]

    whites = np.max([list(map(brightest, panels(frame))) for frame in range(len(series.frames))], axis=0)
    if "chromophores" in series.settings:  # A saturation, and then amounts, each in a unit of its own.
        whites[0] = 1
    else:
        whites[:] = whites.max()
    # Pillow's `save` would hold every frame, and merge those that are alike.
    for frame in range(len(series.frames)):
        shares = np.hstack([panel / (white or 1) for panel, white in zip(panels(frame), whites, strict=True)])
        picture = Image.fromarray(np.rint(255 * np.clip(shares, 0, 1)).astype(np.uint8))
        if frame == 0:
            stream.writelines(GifImagePlugin.getheader(picture, info={"loop": 0, "optimize": False})[0])
        stream.writelines(GifImagePlugin.getdata(picture, duration=_MILLISECONDS_A_FRAME))
    stream.write(b";")


def _as_picture(image: Array, volume: Grid) -> Array:
    """Return a slice, or a volume's maximum along z. As in the previews x runs across, y rises and z is a depth."""
    across = 2 if (thin := thin_axis(volume)) is None else thin
    flat = np.nan_to_num(image).max(axis=across).T
    width, height = np.delete(steps_of(volume), across)
    # Slices that were stacked along x or y lie further apart than their cells.
    flat = flat.repeat(max(round(height / width), 1), axis=0).repeat(max(round(width / height), 1), axis=1)
    return flat[::-1] if across == 2 else flat
