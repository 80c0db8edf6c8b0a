"""Where the scanner's bed stood for each frame of a result."""

import numpy as np

from patops.io.series import Series
from patops.model.checks import Array
from patops.workflows.reading.corrections import SAME_SLICE

# In metres.
_STILL = 1e-6


def bed_positions(series: Series) -> Array | None:
    """Return each frame's position in metres, with NaN where it is missing; None if the data gave none."""
    listed = series.arrays.get("slice_positions")
    return None if listed is None or max(series.frames) >= len(listed) else listed[series.frames]


def frames_by_place(series: Series) -> list[Array]:
    """Group the frames' places in the series by where the bed stood, in rising order; or all in one group."""
    positions = bed_positions(series)
    if positions is None or not np.isfinite(positions).all():
        return [np.arange(len(series.frames))]
    order = np.argsort(positions)
    gaps = np.diff(positions[order])
    # A bed whose very steps are small also returns to its places more closely.
    is_step = gaps > np.clip(gaps.max(initial=0) / 4, _STILL, SAME_SLICE)
    return [np.sort(group) for group in np.split(order, np.flatnonzero(is_step) + 1)]
