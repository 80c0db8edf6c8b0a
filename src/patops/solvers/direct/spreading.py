"""Spreading each receiver's trace over the image, by travel time."""

import numpy as np
from numpy.typing import DTypeLike

from patops.engines.green.binning import Binning, to_blocks
from patops.maps.resampling import resampled
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium, water_speed
from patops.model.nodes import Nodes
from patops.model.time_axis import TimeAxis


class Spreading:
    """The transpose of the Green's-function engine's binning, for one point a channel.

    A pixel counts one at each receiver, or with `slopes` their product with its offset in cells. With `cone`, the
    slopes are normals instead: a pixel counts one where the cosine of its angle from them exceeds `cone`.
    """

    def __init__(
        self,
        grid: Grid,
        medium: Medium,
        positions: Array,
        dtype: DTypeLike,
        threads: int,
        slopes: Array | None = None,
        cone: float = 0.0,
        accepted: Array | None = None,
    ) -> None:
        count = len(positions)
        points = Nodes(positions, None, np.ones(count), np.ones(count), np.arange(count + 1))
        gains = np.full(count, float(slopes is None))
        slopes = np.zeros_like(positions) if slopes is None else slopes
        self._binning = Binning(grid, medium, points, gains, slopes, dtype, threads, cone, accepted=accepted)
        self._crossing = grid.spacing / water_speed(medium)
        self.radii = self._binning.shells.radii

    @property
    def instants(self) -> Array:
        """When sound from each of `radii` arrives."""
        return self.radii * self._crossing

    def profiles(self, traces: Array, time: TimeAxis) -> Array:
        """Read the traces at `instants`, without what the grid cannot hold."""
        return resampled(traces, time, self.instants, 0.5 / self._crossing)

    def spread(self, profiles: Array) -> Array:
        """Return the sum over channels of each (channels, radii) profile at every pixel's distance."""
        return self._binning.backward(to_blocks(profiles))

    def moments(self, profiles: Array) -> Array:
        """Return five sums over the channels that hear a pixel: of s, s², sign(s) √|s|, |s| and 1. They are doubles."""
        # Scaled, so that the squares stay within the range of single precision.
        scale = float(abs(profiles).max()) or 1.0
        sums = self._binning.moments(to_blocks(profiles / scale))
        return sums * (scale ** np.array([1, 2, 0.5, 1, 0])).reshape(-1, *[1] * (sums.ndim - 1))
