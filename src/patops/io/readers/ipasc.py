"""The IPASC format, as PACFISH's Python and MATLAB writers produce it."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from patops.io.containers.hdf5 import numbers, text
from patops.io.containers.stored import Stored
from patops.io.recording import Elements, Recording, by_pulse, elapsed, in_metres, positive_or_none
from patops.io.traces import Traces
from patops.messages import tell, warn
from patops.model.checks import Array

DATA = "binary_time_series_data"
_LAYOUT = ("receivers", "samples", "wavelengths", "frames")
_UNUSED = ("angular_response", "frequency_domain_filter")
# A direction may be written as (1, 1, 1). No scanner sees as far as a metre.
_LONGEST_DIRECTION = 1.75
_FARTHEST = 1.0
_VERTEX = re.compile(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)")


def read_ipasc(path: Path, file: h5py.File) -> Recording:
    """Read an open IPASC file. Its `sizes` field is often wrong, and is not used."""
    meta = file.get("meta_data")
    group = file.get("meta_data_device/detectors")
    names = sorted(group if isinstance(group, h5py.Group) else (), key=_natural_order)
    detectors = [group[name] for name in names]
    traces = _traces(path, file, len(detectors))
    start = numbers(meta, "patops_start_time")
    speed = numbers(meta, "speed_of_sound")
    if speed is not None and speed.size > 1:
        tell("the file's map of sound speeds has no coordinates, so its mean is used")
    elements = _elements(detectors)
    responses = _responses(detectors)
    energies = _energies(meta, traces)
    gains = _gains(meta, traces)
    unused = [name for name in _UNUSED if any(_is_set(numbers(group, name)) for group in (meta, *detectors[:1]))]
    if unused:
        tell(f"not used: the file's {' and '.join(unused)}")
    return Recording(
        "IPASC",
        traces,
        energies=energies,
        gains=gains,
        poses=numbers(meta, "measurement_spatial_poses"),
        times=elapsed(_time_stamps(meta, traces), traces.shape),
        sound_speed=None if speed is None else positive_or_none(speed.mean()),
        elements=elements,
        frequency_responses=responses,
        sampling_rate=positive_or_none(numbers(meta, "ad_sampling_rate")),
        start=None if start is None else float(start.flat[0]),
        propagation=text(meta, "patops_propagation"),
        wavelengths=_wavelengths(meta, *traces.shape[:2]),
        positions=_vectors(detectors, "detector_position"),
        normals=_normals(detectors),
        field_of_view=_field_of_view(file),
    )


def _wavelengths(meta: Any, frames: int, count: int) -> Array | None:
    """Writers list the wavelengths of one frame, or that of every pulse."""
    for name in ("acquisition_wavelengths", "acquisition_optical_wavelengths"):
        if (listed := numbers(meta, name)) is not None:
            return in_metres(listed.T if listed.shape == (count, frames) else listed, count, frames * count)
    return None


def _time_stamps(meta: Any, traces: Traces) -> Array | None:
    stamps = numbers(meta, "measurement_timestamps")
    if stamps is None or stamps.shape != traces.shape[1::-1]:
        return stamps
    # Writers differ on which axis leads. A frame's pulses are closer in time than a wavelength's.
    is_by_frame = len(stamps) == len(stamps.T) and np.ptp(stamps, axis=1).max() < np.ptp(stamps, axis=0).max()
    return stamps if is_by_frame else stamps.T


def _normals(detectors: list[h5py.Group]) -> Array | None:
    normals = _vectors(detectors, "detector_orientation")
    if normals is not None and np.linalg.norm(normals, axis=1).max() > _LONGEST_DIRECTION:
        warn("not used: detector_orientation, which must be a unit vector but is far longer, as angles would be")
        return None
    return normals


def _field_of_view(file: h5py.File) -> Array | None:
    view = numbers(file.get("meta_data_device/general"), "field_of_view")
    if view is None or view.shape != (6,) or not np.isfinite(view).all():
        return None
    if abs(view).max() > _FARTHEST:
        warn(f"not used: field_of_view, which reaches {abs(view).max():g} m and so has mistaken units; see --size")
        return None
    return np.sort(view.reshape(3, 2))


def _is_set(values: Array | None) -> bool:
    return values is not None and bool((values > 0).any())


def _energies(meta: Any, traces: Traces) -> Array | None:
    """The format gives an energy for each measurement, or for each element and measurement; zero if allowed for."""
    values = numbers(meta, "pulse_energy")
    frames, wavelengths = traces.shape[:2]
    if values is None or values.size == 1 or not _is_set(values):
        return None
    if values.shape == (wavelengths, frames):
        return values.T
    elements = traces.shape[2]
    if elements > 1 and values.shape == (elements, wavelengths, frames):
        return values.T[..., None]
    is_for_elements = len(values) == elements > 1 and values.size // elements in (frames, frames * wavelengths)
    if is_for_elements and (values.ndim > 1 or elements != frames * wavelengths):
        by_element = values.reshape(elements, frames, -1).transpose(1, 2, 0)
        return np.broadcast_to(by_element, (frames, wavelengths, elements))[..., None]
    if (each := by_pulse(values, traces.shape)) is not None:
        return each
    if values.size == wavelengths:
        return np.broadcast_to(values, (frames, wavelengths))
    warn(f"not used: pulse_energy has {values.size} values, for {frames * wavelengths} pulses")
    return None


def _gains(meta: Any, traces: Traces) -> Array | None:
    """Return the product of the gains that vary. A uniform one only scales the image, and is left in."""
    total = np.ones((1, 1))
    for name, shape in (
        ("element_dependent_gain", (traces.shape[2], 1)),
        ("time_gain_compensation", (1, traces.shape[3])),
    ):
        values = numbers(meta, name)
        if values is None or not values.size or not np.ptp(values):
            continue
        if values.shape == (max(shape),) and np.isfinite(values).all() and values.min() >= 0:
            # What had no gain holds nothing to restore.
            total = total * np.where(values > 0, values, np.inf).reshape(shape)
        else:
            warn(f"not used: {name} must have {max(shape)} factors, none negative")
    return total if total.size > 1 else None


def _natural_order(name: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]


def _traces(path: Path, file: h5py.File, detectors: int) -> Traces:
    data = file[DATA]
    if not isinstance(data, h5py.Dataset) or data.dtype.kind not in "iuf" or not 2 <= len(data.shape or ()) <= 4:
        raise ValueError(f"{path.name}: {DATA} must hold real numbers on two to four axes; export it again")
    if detectors and detectors not in (data.shape[0], data.shape[-1]):
        raise ValueError(
            f"{path.name} describes {detectors} detectors, but its data have the shape {data.shape}; export it again"
        )
    # MATLAB reverses the axes, and stores even a scalar as a matrix.
    from_matlab = getattr(file.get("meta_data/ad_sampling_rate"), "ndim", 0) == 2
    reverse = (
        from_matlab if (data.shape[0] == detectors) == (data.shape[-1] == detectors) else data.shape[-1] == detectors
    )
    return Traces(path.name, Stored.of(data, reverse=reverse), _LAYOUT[: data.ndim])


def _each(detectors: list[h5py.Group], name: str) -> list[Array] | None:
    values = [value for detector in detectors if (value := numbers(detector, name)) is not None]
    return values if values and len(values) == len(detectors) else None


def _vectors(detectors: list[h5py.Group], name: str) -> Array | None:
    values = _each(detectors, name)
    return np.array(values) if values and all(value.shape == (3,) for value in values) else None


def _elements(detectors: list[h5py.Group]) -> Elements | None:
    kinds = {(text(detector, "detector_geometry_type") or "None").strip("\0 ").upper() for detector in detectors}
    if kinds <= {"NONE"}:
        return None
    kind = kinds.pop()
    sizes = _each(detectors, "detector_geometry")
    if kind == "MESH":
        corners = [_VERTEX.findall(text(detector, "detector_geometry") or "") for detector in detectors]
        sizes = (
            [np.array(found, float).reshape(-1, 3, 3) for found in corners]
            if all(c and len(c) % 3 == 0 for c in corners)
            else None
        )
    elif sizes and kind in ("CIRCULAR", "SPHERE"):
        sizes = [size.max() for size in sizes] if all(size.max() > 0 for size in sizes) else None
    elif sizes and not (kind == "CUBOID" and all(size.shape == (3,) and size.min() >= 0 for size in sizes)):
        sizes = None
    if kinds or not sizes:
        tell("the detectors' shapes are mixed, empty or incomplete, so they count as points")
        return None
    return Elements(kind, sizes)


def _as_curve(stored: Array) -> Array:
    """Tabulate a centre frequency and a -6 dB bandwidth, which files give in Hz, in per cent or as a fraction."""
    if stored.shape != (2,) or not (1e5 < stored[0] < np.inf and 0 < stored[1] < np.inf):
        return stored
    centre, width = stored
    width = width if width > 1e3 else centre * width / (100 if width > 4 else 1)
    frequencies = np.linspace(0, centre + 3 * width, 1024)
    return np.array([frequencies, 0.5 ** (2 * (frequencies - centre) / width) ** 2])


def _responses(detectors: list[h5py.Group]) -> list[Array] | None:
    stored = _each(detectors, "frequency_response")
    if stored is None:
        return None
    curves = [curve.T if curve.ndim == 2 and len(curve) != 2 else curve for curve in map(_as_curve, stored)]
    for curve in curves:
        tabulated = curve.ndim == 2 and len(curve) == 2 and np.isfinite(curve).all()
        if not (
            tabulated and np.diff(curve[0]).min() > 0 and curve[0, -1] > 1e5 and curve[1].min() >= 0 and curve[1].any()
        ):
            tell(
                "ignored the frequency responses, which are not gains at rising frequencies in Hz; "
                "see --center-frequency"
            )
            return None
    return curves
