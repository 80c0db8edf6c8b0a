"""A Wiener filter for each block of an image, from how far the images of two halves of the receivers disagree.

Their sum is the image. Their difference holds no source, but as much noise, and streaks like the image's. So each
wavenumber of each block is turned down by the ratio of their powers. Where the halves agree that is nothing, and
values stay as they are.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from patops.model.checks import Array
from patops.solvers.local_means import local_mean, mean_power

# The side of a block in cells, in a plane and in a volume: enough waves to tell directions apart.
_BLOCK = {2: 32, 3: 16}
# The difference's power is counted this many times, since an estimate scatters. More would give a quieter ground, and
# take more from faint detail. Tried on three measured arcs, with dyes planted in one.
_NOISE_FACTOR = 1.25
# What a fit leaves holds little of the sources, so more can be taken from it. Tried on measured hairs.
_NOISE_FACTOR_AFTER_A_FIT = 2.0
# Waves much longer than a block are left alone: they would leak into all its wavenumbers, and hide the noise.
_BROAD_SHARE = 0.375
# In cells, the widths over which a small source's power is taken, the ground that it stands on, and the noise.
_SOURCE_WIDTH = 1
_GROUND_WIDTH = 3
_NOISE_WIDTHS = (2, 8)
# Noise alone hardly ever reaches this many times its own mean power over a source's width.
_BEYOND_NOISE = 3.5
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Denoiser:
    """A linear filter: `gains` for each block and wavenumber, and the share of each cell that is `spared` them."""

    gains: Array
    spared: Array

    @classmethod
    def of_halves(cls, even: Array, odd: Array, *, after_a_fit: bool = False) -> tuple["Denoiser", Array]:
        """Return the filter that the halves' images call for, and their sum through it."""
        total, difference = map(_without_thin_axes, sum_and_difference(even, odd))
        noise_factor = _NOISE_FACTOR_AFTER_A_FIT if after_a_fit else _NOISE_FACTOR
        gains = _wiener_gains(_detail(total), _detail(difference), noise_factor)
        denoiser = cls(gains, _small_sources(total, difference))
        return denoiser, denoiser(even + odd)

    def __call__(self, image: Array) -> Array:
        """Filter any image of the same cells."""
        detail = _detail(_without_thin_axes(image))
        return image - ((1 - self.spared) * (detail - _block_filtered(detail, self.gains))).reshape(image.shape)


def sum_and_difference(even: Array, odd: Array) -> tuple[Array, Array]:
    """Return both over the sum's peak, so that their squares fit in single precision."""
    total = even + odd
    peak = abs(total).max() or 1
    return total / peak, (even - odd) / peak


def _without_thin_axes(image: Array) -> Array:
    return np.atleast_2d(image.squeeze())


def _detail(image: Array) -> Array:
    return image - local_mean(image, _BROAD_SHARE * _BLOCK[image.ndim])


def _wiener_gains(total: Array, difference: Array, noise_factor: float) -> Array:
    signal, noise = _local_power(total), noise_factor * _local_power(difference)
    share = np.divide(noise, signal, out=np.ones_like(noise), where=noise < signal)
    # Wiener's gain is 1 - share. This is that filter, and then again on what it left, which costs a source far less.
    return 1 - share**2


def _small_sources(total: Array, difference: Array) -> Array:
    """Mark what stands clear of the noise. The gains alone would dim a point, which has little of its block's power."""
    power = mean_power((total - local_mean(total, _GROUND_WIDTH)) ** 2, _SOURCE_WIDTH)
    noise = np.maximum(*(mean_power(difference**2, width) for width in _NOISE_WIDTHS))
    return np.maximum(1 - (_BEYOND_NOISE * noise / power) ** 2, 0)


def _block_filtered(image: Array, gains: Array) -> Array:
    """Return the image with the spectrum of each block multiplied by its gains."""
    ndim = image.ndim
    half = _BLOCK[ndim] // 2
    window = _window(ndim, image.dtype)
    # Blocks overlap by half, so each is made of 2 x 2 tiles, or 2 x 2 x 2.
    tiles = np.zeros((*(count + 1 for count in gains.shape[:ndim]), *(half,) * ndim), image.dtype)
    for rows, spectra in _local_spectra(image):
        blocks = fft.irfftn(spectra * gains[rows], window.shape, overwrite_x=True) * window
        for corner in itertools.product((0, 1), repeat=ndim):
            starts = np.add(corner, (rows.start, *(0,) * (ndim - 1)))
            part = tuple(slice(side * half, (side + 1) * half) for side in corner)
            tiles[tuple(map(slice, starts, starts + blocks.shape[:ndim]))] += blocks[(..., *part)]
    interleaved = [axis + offset for axis in range(ndim) for offset in (0, ndim)]
    whole = tiles.transpose(interleaved).reshape([count * half for count in tiles.shape[:ndim]])
    return whole[tuple(slice(half, half + n) for n in image.shape)]


def _window(ndim: int, dtype: np.dtype) -> Array:
    """The squares of these overlapping sines add up to one, so gains of one give the image back."""
    side = _BLOCK[ndim]
    sine = np.sin(np.pi * (np.arange(side) + 0.5) / side)
    return np.prod(np.meshgrid(*[sine] * ndim, indexing="ij"), axis=0).astype(dtype)


def _local_spectra(image: Array) -> Iterator[tuple[slice, Array]]:
    """Yield the spectra of a few rows of blocks at a time, as (*blocks, *wavenumbers)."""
    window = _window(image.ndim, image.dtype)
    half = len(window) // 2
    padded = np.pad(image, [(half, half + -n % half) for n in image.shape], "reflect")
    blocks = sliding_window_view(padded, window.shape)[(slice(None, None, half),) * image.ndim]
    step = max(_VALUES_AT_ONCE // blocks[0].size, 1)
    for first in range(0, len(blocks), step):
        rows = slice(first, first + step)
        yield rows, fft.rfftn(blocks[rows] * window, window.shape)


def _local_power(image: Array) -> Array:
    """Return the power, summed over neighbouring blocks and wavenumbers: one value alone says too little."""
    power = np.concatenate([spectra.real**2 + spectra.imag**2 for _, spectra in _local_spectra(image)])
    for axis in range(power.ndim):
        is_wavenumber = axis >= image.ndim
        power = _with_neighbours(power, axis, 2 if is_wavenumber else 1, wraps=is_wavenumber and axis < power.ndim - 1)
    return power


def _with_neighbours(values: Array, axis: int, own_weight: int, *, wraps: bool) -> Array:
    along = np.moveaxis(values, axis, 0)
    total = own_weight * along
    total[1:] += along[:-1]
    total[:-1] += along[1:]
    total[0] += along[-1 if wraps else 0]
    total[-1] += along[0 if wraps else -1]
    return np.moveaxis(total, 0, axis)
