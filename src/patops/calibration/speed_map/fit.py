"""Fitting the map band by band, from long waves to short ones, so that no cycle is skipped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, sparse

from patops.calibration.speed_map.band import Band
from patops.calibration.speed_map.slowness import HATS, Outline, points_of
from patops.model.checks import Array

_PER_CENT = 0.01
# In m/s: soft tissues lie between fat and cartilage.
_TISSUE_SPEEDS = (1430.0, 1680.0)
# In per cent: the water differs from the best single speed by less than this.
_WATER_BOUND = 4.0
# The weight of neighbours' squared differences against -log(agreement), tried on tests/reference/body_scan.npz.
_ROUGHNESS = 1e-4
# A change in the water acts on far longer paths than one in a hat, so the solver sees it in smaller units.
_WATER_UNIT = 0.1
# Something is there if the receivers add up this many times better than over most of the image, and than by chance.
# Tried on that scan, and on the MSOT mouse.
_ODDS_AGAINST_BACKGROUND = 4.0
_LEAST_ODDS = 1.5
# A bright patch with less than this share of all the bright power is noise; tried on the same scans.
_SPECK = 0.002


@dataclass(frozen=True, eq=False)
class Slowness:
    """In units of a trial speed's: `stretch` in the water, and that plus the `hats` inside the outline."""

    stretch: float
    outline: Outline
    hats: Array

    def at(self, points: Array, cell: float) -> Array:
        """Return the slowness of cells at these points."""
        return self.stretch + self.outline.values(self.hats, points, cell)

    def within(self, outline: Outline, stretch: float) -> "Slowness":
        """Return nearly the same map inside another outline, in other water."""
        return Slowness(stretch, outline, self.at(outline.hat_points(), 1e-9).ravel() - stretch)


@dataclass(frozen=True, eq=False)
class FittedSlowness(Slowness):
    """With what the hats add to each path, for every receiver in turn."""

    delays: Array


def fitted(
    start: Slowness, ray_lengths: sparse.csr_array, bands: Sequence[Band], iterations: int, *, water: bool
) -> FittedSlowness:
    """Maximise the agreement in each band in turn; with `water`, its slowness is fitted too.

    `ray_lengths` are those within the start's outline. The bands may hold only the first of their receivers.
    """
    paths = bands[0].receivers * bands[0].lattice.size
    lengths = ray_lengths[:paths] if paths < ray_lengths.shape[0] else ray_lengths

    def unpacked(values: Array) -> tuple[float, Array]:
        """The unknowns are the water's and the tissue's own slowness, in per cent from the first water's."""
        change = _WATER_UNIT * values[0]
        return start.stretch + _PER_CENT * change, _PER_CENT * (values[1:] - change)

    def objective(values: Array, band: Band) -> tuple[float, Array]:
        stretch, hats = unpacked(values)
        cost, by_stretch, by_delay = band.disagreement(stretch, lengths @ hats.astype(np.float32))
        by_hat = _PER_CENT * (lengths.T @ by_delay.astype(np.float32))
        by_water = _WATER_UNIT * (_PER_CENT * by_stretch - by_hat.sum())
        bends = -ndimage.laplace(values[1:].reshape(HATS, HATS), mode="nearest").ravel()
        return cost + _ROUGHNESS * float(np.sum(values[1:] * bends)), np.r_[by_water, by_hat + 2 * _ROUGHNESS * bends]

    # The outline takes in some water too, which may be slower than any tissue.
    most, least = (bands[0].speed / np.array(_TISSUE_SPEEDS) - start.stretch) / _PER_CENT
    room = water * _WATER_BOUND / _WATER_UNIT
    bounds = optimize.Bounds(np.r_[-room, np.full(HATS**2, least)], np.r_[room, np.full(HATS**2, max(most, 0))])
    values = np.clip(np.r_[0.0, start.hats / _PER_CENT], bounds.lb, bounds.ub)
    for band in bands:
        options = {"maxiter": iterations, "maxfun": 2 * iterations}
        values = optimize.minimize(objective, values, (band,), "L-BFGS-B", True, bounds=bounds, options=options).x
    stretch, hats = unpacked(values)
    return FittedSlowness(stretch, start.outline, hats, ray_lengths @ hats.astype(np.float32))


def outline_of(band: Band, slowness: FittedSlowness) -> Outline | None:
    """Return the convex hull of the crests of what is bright, if anything is."""
    paths = (slowness.stretch, slowness.delays)
    wave = band.wavelength / band.pixels.spacing
    power = ndimage.gaussian_filter(np.sum(abs(band.image(*paths)) ** 2, axis=2), 0.4 * wave)
    odds = power / np.maximum(ndimage.gaussian_filter(band.powers(*paths), 0.4 * wave), 1e-30)
    bright = odds > max(_ODDS_AGAINST_BACKGROUND * float(np.median(odds)), _LEAST_ODDS * band.receivers / 256)
    labels, count = ndimage.label(bright, np.ones((3, 3)))
    # Noise makes specks; a faint skin is long.
    totals = np.r_[0, ndimage.sum_labels(power, labels, np.arange(count) + 1)]
    bright = (totals > _SPECK * totals.sum())[labels] & (power > 0.75 * ndimage.maximum_filter(power, 3))
    return Outline.around(points_of(band.pixels)[bright], 0.1 * band.wavelength) if bright.any() else None
