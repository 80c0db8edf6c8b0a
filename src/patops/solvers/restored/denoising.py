"""A Wiener filter for each block of an image, from how far the images of two halves of the receivers disagree.

Their sum is the image. Their difference holds no source, but as much noise, and streaks like the image's. So each
wavenumber of each block is turned down by the ratio of their powers. Where the halves agree that is nothing, and
values stay as they are.
"""

from dataclasses import dataclass

import numpy as np

from patops.model.checks import Array
from patops.solvers.local_means import local_mean, mean_power, with_neighbours
from patops.solvers.restored.blocks import Blocks, blocks_of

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
_NO_POWER = 1e-30


@dataclass(frozen=True, eq=False)
class Denoiser:
    """A linear filter: the share of each wavenumber and block that is `removed`, times each cell's `exposure`."""

    removed: Array
    exposure: Array

    @classmethod
    def of_halves(cls, even: Array, odd: Array, *, after_a_fit: bool = False) -> "Denoiser":
        """Return the filter that the halves' images call for."""
        total, difference = map(_without_thin_axes, sum_and_difference(even, odd))
        noise_factor = _NOISE_FACTOR_AFTER_A_FIT if after_a_fit else _NOISE_FACTOR
        return cls(_noise_shares(_detail(total), _detail(difference), noise_factor), _exposure(total, difference))

    def __call__(self, image: Array) -> Array:
        """Filter any image of the same cells."""
        detail = _detail(_without_thin_axes(image))
        return image - (self.exposure * _blocks(detail).filtered(detail, self.removed)).reshape(image.shape)


def sum_and_difference(even: Array, odd: Array) -> tuple[Array, Array]:
    """Return both over the sum's peak, so that their squares fit in single precision."""
    total = even + odd
    peak = abs(total).max() or 1
    return total / peak, (even - odd) / peak


def _without_thin_axes(image: Array) -> Array:
    return np.atleast_2d(image.squeeze())


def _detail(image: Array) -> Array:
    return image - local_mean(image, _BROAD_SHARE * _BLOCK[image.ndim])


def _noise_shares(total: Array, difference: Array, noise_factor: float) -> Array:
    """Wiener's filter removes the noise's share. Run again on what it removed, it takes far less from a source."""
    signal, shares = _local_power(total), _local_power(difference)
    # In place, since in a volume each of these is several images large.
    shares *= noise_factor
    shares += _NO_POWER
    shares /= np.maximum(signal, shares, out=signal)
    return np.square(shares, out=shares)


def _exposure(total: Array, difference: Array) -> Array:
    """Spare what stands clear of the noise. The blocks would dim a point, which has little of its block's power."""
    power = mean_power((total - local_mean(total, _GROUND_WIDTH)) ** 2, _SOURCE_WIDTH)
    noise = np.maximum(*(mean_power(difference**2, width) for width in _NOISE_WIDTHS))
    return np.minimum(_BEYOND_NOISE * noise / power, 1) ** 2


def _blocks(image: Array) -> Blocks:
    return blocks_of(image.shape, _BLOCK[image.ndim], image.dtype)


def _local_power(image: Array) -> Array:
    """Return the power, summed over neighbouring wavenumbers and blocks: one value alone says too little."""
    power = _blocks(image).powers(image)
    for axis in range(power.ndim):
        power = with_neighbours(power, axis, 2 if axis < image.ndim else 1, wraps=axis < image.ndim - 1)
    return power
