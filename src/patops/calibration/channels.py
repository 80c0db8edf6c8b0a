"""Which receivers do not work."""

import numpy as np

from patops.model.checks import Array


def flat_channels(traces: Array) -> list[int]:
    """Return the channels that never change or hold only NaN; none if all are so."""
    flat = (traces == traces[:, :1]).all(axis=1) | np.isnan(traces).all(axis=1)
    return [] if flat.all() else np.flatnonzero(flat).tolist()
