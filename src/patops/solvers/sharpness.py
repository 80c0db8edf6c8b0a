"""How well focused an image is."""

from dataclasses import dataclass

import numpy as np
import scipy

from patops.model.checks import Array

# The least prominence, as a share of the peak. Tried on simulated rings and probes, and on noise.
_CLEAR_PEAK = 0.15


@dataclass(frozen=True, eq=False)
class Focus:
    """What `autofocus` returns.

    Attributes:
        sound_speed: The sharpest, in m/s.
        speeds: Every speed that was tried, in rising order.
        sharpness: The score of each, with a peak of one.
        is_confirmed: False if, from one side, the peak may come from a bend in a long vessel.
    """

    sound_speed: float
    speeds: Array
    sharpness: Array
    is_confirmed: bool = True

    @property
    def is_clear(self) -> bool:
        """Whether the curve has one confirmed peak, well above the rest; if not, do not trust the speed."""
        if not self.is_confirmed:
            return False
        peaks, shape = scipy.signal.find_peaks(self.sharpness, prominence=0)
        rivals = np.sort(shape["prominences"])[::-1] / self.sharpness.max()
        return bool(len(peaks) and rivals[0] > _CLEAR_PEAK and (len(peaks) == 1 or rivals[1] < 0.6 * rivals[0]))
