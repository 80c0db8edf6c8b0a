"""The wavenumbers at which the image is summed, and the Bessel functions that carry each out to the circle.

Graf's theorem parts the wave from a cell at (r, θ) to a receiver at (R, α), at the distance d, into orders m:

    H₀(kd) = Σ H_m(kR) J_m(kr) exp(im(α - θ))

It holds with J in place of H too. Lengths are in cells, and wavenumbers in radians a cell.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from patops.engines.ring.circle import Circle, Face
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
        nearest, farthest = circle.distances
        step = 2 * np.pi / (farthest - nearest + _ROOM)
        outgoing = step * np.arange(1, math.ceil(np.pi / step) + _SPARE)
        outgoing = outgoing[highest_order(outgoing * circle.reach) < outgoing * circle.radius + 2]
        fine = np.pi / (farthest + _ROOM)
        standing = np.arange(fine / 2, min([np.pi, *outgoing[:1]]) + _SPARE * step, fine)
        return cls(np.r_[standing, outgoing], len(standing))

    def waves(self, distances: Array) -> Array:
        """Return (distances, wavenumbers, 2): the real and the imaginary part of each wave."""
        phases = np.outer(distances, self.values)
        parts = np.zeros((*phases.shape, 2))
        parts[..., 0] = special.j0(phases)
        parts[:, self.standing :, 1] = special.y0(phases[:, self.standing :])
        return parts

    def series(self, face: Face, orders: Array) -> Array:
        """Return (wavenumbers, m) means of J_m(kR) or H_m(kR) over a face, and zeros from each one's `orders` on.

        Every receiver is the same face, turned. So however wide that is, it only changes each order's factor.
        """
        phases = np.outer(self.values, face.radii)
        weights = face.shares * np.cos(np.outer(np.arange(orders.max()), face.turns))
        result = np.zeros((len(phases), orders.max()), complex)
        for row in range(self.standing):
            result[row, : orders[row]] = np.sum(_bessels(phases[row], orders[row]) * weights[: orders[row]], axis=1)
        result[self.standing :] = _hankel_means(phases[self.standing :], orders[self.standing :], weights)
        return result


def highest_order(phases: Array) -> Array:
    """Return the order beyond which J_m of these arguments is negligible."""
    return np.ceil(phases + 3.5 * np.cbrt(phases) + 2).astype(int)


def _bessels(phases: Array, count: int) -> Array:
    """Return (m, phases) values. J_m(x) are the Fourier coefficients of exp(ix sin θ)."""
    size = fft.next_fast_len(count + int(highest_order(phases.max())) + 32)
    waves = np.exp(1j * np.outer(np.sin(2 * np.pi * np.arange(size) / size), phases))
    return fft.fft(waves, axis=0)[:count].real / size


def _hankel_means(phases: Array, orders: Array, weights: Array) -> Array:
    """Weigh H_m of (wavenumbers, nodes) phases by (m, nodes). It grows with m, so its upward recurrence is stable."""
    means = np.zeros((len(phases), len(weights)), complex)
    current, following = special.hankel1(0, phases), special.hankel1(1, phases)
    for m in range(orders.max(initial=0)):
        # Orders rise with the wavenumber, so those that go on are the last.
        count = np.count_nonzero(m < orders)
        phases, current, following = phases[-count:], current[-count:], following[-count:]
        means[-count:, m] = np.einsum("kn,n->k", current, weights[m])
        current, following = following, 2 * (m + 1) / phases * following - current
    return means
