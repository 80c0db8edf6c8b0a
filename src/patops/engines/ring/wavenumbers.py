"""The wavenumbers at which the image is summed, and the Bessel functions that carry each out to the circle.

Graf's theorem parts the wave from a cell at (r, θ) to a receiver at (R, α), at the distance d, into orders m:

    H₀(kd) = Σ H_m(kR) J_m(kr) exp(im(α - θ))

It holds with J in place of H too. Lengths are in cells, and wavenumbers in radians a cell.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from patops.engines.ring.circle import Circle
from patops.model.checks import Array

# The waves repeat beyond the image's distances. This much room between the repeats keeps their sum well behaved.
_ROOM = 48
# The wavenumbers go this many steps beyond the grid's limit, and the two kinds overlap by as many.
_SPARE = 3


@dataclass(frozen=True, eq=False)
class Wavenumbers:
    """Rising `values`. The first `standing` of them use J₀(kd), and the rest H₀(kd).

    H₀ = J₀ + iY₀ tells a near source from a far one, so its wavenumbers need only be close enough to span the image.
    But Y_m(kR) explodes once m passes kR, and with it any error. So long waves take J₀ alone, at closer steps.
    """

    values: Array
    standing: int

    @classmethod
    def of(cls, circle: Circle) -> "Wavenumbers":
        """Return enough of them to make any function of the distance that the grid can hold."""
        step = 2 * np.pi / (2 * circle.reach + _ROOM)
        outgoing = step * np.arange(1, math.ceil(np.pi / step) + _SPARE)
        outgoing = outgoing[highest_order(outgoing * circle.reach) < outgoing * circle.radius + 2]
        fine = np.pi / (circle.radius + circle.reach + _ROOM)
        standing = np.arange(fine / 2, min([np.pi, *outgoing[:1]]) + _SPARE * step, fine)
        return cls(np.r_[standing, outgoing], len(standing))

    def waves(self, distances: Array) -> Array:
        """Return (distances, wavenumbers, 2): the real and the imaginary part of each wave."""
        phases = np.outer(distances, self.values)
        parts = np.zeros((*phases.shape, 2))
        parts[..., 0] = special.j0(phases)
        parts[:, self.standing :, 1] = special.y0(phases[:, self.standing :])
        return parts

    def series(self, radius: float, orders: Array) -> Array:
        """Return (wavenumbers, m) values of J_m(kR) or H_m(kR), and zeros from each wavenumber's `orders` on."""
        phases = self.values * radius
        result = np.zeros((len(phases), orders.max()), complex)
        for row in range(self.standing):
            result[row, : orders[row]] = _bessels(phases[row], orders[row])
        result[self.standing :] = _hankels(phases[self.standing :], orders[self.standing :], orders.max())
        return result


def highest_order(phases: Array) -> Array:
    """Return the order beyond which J_m of these arguments is negligible."""
    return np.ceil(phases + 3.5 * np.cbrt(phases) + 2).astype(int)


def _bessels(phase: float, count: int) -> Array:
    """J_m(x) are the Fourier coefficients of exp(ix sin θ)."""
    size = fft.next_fast_len(count + int(highest_order(np.array(phase))) + 32)
    return fft.fft(np.exp(1j * phase * np.sin(2 * np.pi * np.arange(size) / size)))[:count].real / size


def _hankels(phases: Array, orders: Array, count: int) -> Array:
    """H_m grows with m, so its upward recurrence is stable."""
    values = np.zeros((count, len(phases)), complex)
    values[:2] = special.hankel1([[0], [1]], phases)
    for m in range(1, count - 1):
        values[m + 1] = (2 * m / phases * values[m] - values[m - 1]) * (m + 1 < orders)
    return values.T
