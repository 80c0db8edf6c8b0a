"""How far a body has moved between two images whose contrasts may differ. Lengths are in cells."""

import math

import numpy as np
from scipy import ndimage

from patops.maps.delta import windowed_sinc
from patops.model.checks import Array

# Motion shows as well in so many cells along each axis of a plane and of a volume, and far sooner.
_MOST_CELLS = {1: 1000, 2: 180, 3: 96}
# Along an axis with fewer cells, as of a few slices, no shift can be told.
_FEWEST_CELLS = 16
# Vessels and edges lie between these two blurs. Noise is finer, and a dye's glow or the light's fall is broader.
_FINE, _BROAD = 0.8, 3.0
# Whatever is this much stronger than the usual texture counts alike, however bright it is.
_CLEAR = 5.0
_FAINTEST = 3e-3
_BLOCK = 8
# A shift that only suits a local change loses at least a third as much elsewhere as it gains there.
_MOST_LOSS = 0.25
_STEPS_A_CELL = 25
_SMALLEST = 0.1
_TAPS_EACH_WAY, _KAISER = 4, 5.0


class Tracker:
    """Compares images of one shape by their patterns: where their details lie, and not how bright those are."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._axes = [axis for axis, n in enumerate(shape) if n >= _FEWEST_CELLS]
        if not self._axes:
            raise ValueError(f"images of {shape} cells are too small to align; that takes {_FEWEST_CELLS} on a side")
        self._bins = [math.ceil(shape[axis] / _MOST_CELLS[len(self._axes)]) for axis in self._axes]

    def pattern(self, image: Array) -> Array:
        """Return the image's details, each over the strength of those around it."""
        others = tuple(set(range(image.ndim)) - set(self._axes))
        binned = _block_sums(image.sum(axis=others, dtype=np.float32), self._bins)
        binned /= abs(binned).max() or 1
        fine = ndimage.gaussian_filter(binned, _FINE, truncate=3)
        details = fine - ndimage.gaussian_filter(fine, _BROAD, truncate=3)
        strengths = ndimage.gaussian_filter(details**2, _BROAD, truncate=3)
        floor = max(_CLEAR**2 * np.median(strengths), _FAINTEST**2 * strengths.max(), 1e-12)
        return details / np.sqrt(strengths + floor)

    def shift(self, reference: Array, pattern: Array) -> Array:
        """Return the shift along each axis of the image that lays a pattern on the reference.

        Motion moves everything, while a dye or noise changes some places only. So a shift counts only if it improves
        the match nearly everywhere, and is otherwise zero.
        """
        from skimage.registration import phase_cross_correlation

        whole = np.zeros(len(self._shape))
        if not (reference.any() and pattern.any()):
            return whole
        # Whitening, which is its default, would give the noise between the vessels a vote.
        found = phase_cross_correlation(reference, pattern, upsample_factor=_STEPS_A_CELL, normalization=None)[0]
        if np.linalg.norm(found) < _SMALLEST:
            return whole
        gains = _matches(reference, shifted(pattern, found)) - _matches(reference, pattern)
        if -gains[gains < 0].sum() < _MOST_LOSS * gains[gains > 0].sum():
            whole[self._axes] = found * self._bins
        return whole

    def without_tiny(self, shifts: Array) -> Array:
        """Return (..., axes) shifts, with zero for those that are within the error of finding them."""
        return shifts * (np.linalg.norm(shifts[..., self._axes] / self._bins, axis=-1, keepdims=True) >= _SMALLEST)


def _matches(reference: Array, pattern: Array) -> Array:
    """Return the correlation within each block, weighted so that faint clutter which stands still hardly counts."""
    blocks = [_BLOCK] * reference.ndim
    own, other, shared = (_block_sums(each, blocks) for each in (reference**2, pattern**2, reference * pattern))
    return shared * own * np.sqrt(own / (other + 0.1 * own + 1e-12))


def _block_sums(values: Array, sides: list[int]) -> Array:
    for axis, side in enumerate(sides):
        lines = np.moveaxis(values, axis, 0)
        whole = lines[: len(lines) // side * side].reshape(-1, side, *lines.shape[1:])
        values = np.moveaxis(sum(whole[:, part] for part in range(side)), 0, axis)  # type: ignore[arg-type]
    return values


def shifted(image: Array, shift: Array) -> Array:
    """Move an image, by a windowed sinc, which keeps a thin vessel's peak. What enters it repeats its border."""
    for axis in np.flatnonzero(shift):
        whole = round(shift[axis])
        taps = windowed_sinc(
            np.arange(-_TAPS_EACH_WAY, _TAPS_EACH_WAY + 1) + shift[axis] - whole, _TAPS_EACH_WAY, _KAISER
        )
        image = ndimage.correlate1d(image, taps / taps.sum(), axis, mode="nearest")
        image = image.take(np.arange(image.shape[axis]) - whole, axis, mode="clip")
    return image
