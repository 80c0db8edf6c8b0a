"""What a data file says, whatever its format."""

from dataclasses import dataclass

import numpy as np

from patops.io.traces import Traces
from patops.model.checks import Array
from patops.model.receivers import Receivers


@dataclass(frozen=True)
class Elements:
    """The receivers' shape in IPASC's terms: one radius, three extents or an array of triangles for each."""

    kind: str
    sizes: list[Array]


@dataclass(frozen=True)
class Recording:
    """SI values, or None where the file is silent."""

    format: str
    traces: Traces
    sampling_rate: float | None = None
    sound_speed: float | None = None
    start: float | None = None
    propagation: str | None = None
    wavelengths: Array | None = None
    positions: Array | None = None
    normals: Array | None = None
    elements: Elements | None = None
    # The same, where the caller has described them in full.
    receivers: Receivers | None = None
    field_of_view: Array | None = None
    impulse_response: Array | None = None
    frequency_responses: list[Array] | None = None
    # (frames, wavelengths), in any unit; or (frames, wavelengths, receivers, 1) if each receiver had its own pulse.
    energies: Array | None = None
    # What the traces were multiplied by, as (receivers or 1, samples or 1).
    gains: Array | None = None
    # Where the array stood for each frame: along its axis, and as IPASC's six numbers.
    slice_positions: Array | None = None
    poses: Array | None = None


def positive_or_none(value: object) -> float | None:
    """Return a stored scalar, or None for the zeros, NaNs and text that stand for "unknown"."""
    array = np.asarray(value)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "iuf" and 0 < array.item() < np.inf else None


def in_metres(wavelengths: Array | None, count: int) -> Array | None:
    """Return optical wavelengths, which files give in metres or nanometres, if there is one for each."""
    if wavelengths is None or wavelengths.size != count:
        return None
    return np.ravel(wavelengths) / (1e9 if wavelengths.max() > 1e-3 else 1)
