"""Reading traces between their samples."""

import numpy as np
from scipy import fft

from patops.maps.delta import RADIUS, interpolation_matrix
from patops.model.checks import Array
from patops.model.time_axis import TimeAxis


def resampled(traces: Array, time: TimeAxis, instants: Array, highest_frequency: float) -> Array:
    """Read the traces at `instants`, without what the grid cannot hold; they are zero outside the record."""
    length = fft.next_fast_len(time.samples + 4 * RADIUS, real=True)
    excess = np.clip(4 * (fft.rfftfreq(length, time.dt) / highest_frequency - 1), 0, 1)
    padded = np.pad(traces, ((0, 0), (2 * RADIUS, 0)))
    filtered = fft.irfft(fft.rfft(padded, length) * (np.cos(np.pi / 2 * excess) ** 2).astype(traces.dtype), length)
    places = np.clip((instants - time.start) / time.dt, -RADIUS, time.samples + RADIUS - 1)
    return filtered @ interpolation_matrix(places + 2 * RADIUS, length).T.astype(filtered.dtype)
