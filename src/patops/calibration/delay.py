"""Finding a lost trigger delay round a ring, where a wrong one moves opposite views apart."""

from dataclasses import replace

import numpy as np
import scipy

from patops.calibration.backprojector import Backprojector, agreement_sums, roll_off
from patops.calibration.focus import scored
from patops.calibration.sinogram import Sinogram
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium

# Cells across the image in the first search and in the last. Short waves give side peaks, so long ones come first.
_CELLS = (64, 192)
# The first search's best peaks are all tried in the last, which is clear if the winner leads by this factor.
_CANDIDATES = 4
_CLEAR_LEAD = 1.3


def find_delay(sinogram: Sinogram, bounds: Array, speed: float, latest: float, threads: int) -> float | None:
    """Return what must be added to the sinogram's times, up to `latest` either way; None if no value stands out.

    The scene is sought within the (2, 3) `bounds` of a slice.
    """
    sinogram = sinogram.thinned()
    coarse, fine = (_Agreement(sinogram, bounds, cells, speed, threads) for cells in _CELLS)
    delays, scores = scored(coarse.sums, (-latest / 2, latest), coarse.crossing, coarse.crossing)
    peaks, shapes = scipy.signal.find_peaks(scores, distance=3, prominence=0)
    ranked = sorted(zip(shapes["prominences"], delays[peaks], strict=True), reverse=True)
    candidates = []
    for prominence, delay in ranked[:_CANDIDATES]:
        around = (delay - 1.5 * coarse.crossing, delay + 1.5 * coarse.crossing)
        trials, refined = scored(fine.sums, around, fine.crossing, fine.crossing / 100)
        best = float(trials[refined.argmax()])
        agreeing, energy = fine.sums(best)
        candidates.append((prominence * abs(agreeing) / (energy or 1), best))
    candidates.sort(reverse=True)
    if not candidates:
        return None
    score, best = candidates[0]
    rivals = [rival for rival, delay in candidates if abs(delay - best) > 3 * coarse.crossing]
    return best if score > _CLEAR_LEAD * max(rivals, default=0.0) else None


class _Agreement:
    """The two sums of `agreement` for trial delays, on one grid. `crossing` is the time that sound takes for a cell."""

    def __init__(self, sinogram: Sinogram, bounds: Array, cells: int, speed: float, threads: int) -> None:
        sides = np.ptp(bounds, axis=0)
        spacing = float(sides.max()) / cells
        grid = Grid(np.maximum(np.rint(sides / spacing), 1).astype(int).tolist(), spacing, bounds.mean(axis=0))
        self.crossing = spacing / speed
        highest = 0.5 / self.crossing
        sinogram = sinogram.below(highest)
        self._time = sinogram.time
        self._analytic = sinogram.analytic(lambda f: f / highest * roll_off(f / highest))
        self._backprojector = Backprojector(grid, Medium(speed), sinogram, threads)

    def sums(self, delay: float) -> tuple[complex, float]:
        time = replace(self._time, start=self._time.start + delay)
        return agreement_sums(self._backprojector.image(self._backprojector.profiles(self._analytic, time)))
