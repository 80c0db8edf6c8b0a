"""The IPASC format, as PACFISH's Python and MATLAB writers produce it."""

import re
import uuid
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from patops.io.arrays import Stored
from patops.io.hdf5 import numbers, text
from patops.io.recording import Elements, Recording, in_metres, positive_or_none
from patops.io.traces import Traces
from patops.model.checks import Array

DATA = "binary_time_series_data"
_LAYOUT = ("receivers", "samples", "wavelengths", "frames")
_VERTEX = re.compile(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)")


def read_ipasc(path: Path, file: h5py.File) -> Recording:
    """Read an open IPASC file. Its `sizes` field is often wrong, and is not used."""
    meta, group = file.get("meta_data"), file.get("meta_data_device/detectors")
    names = sorted(group if isinstance(group, h5py.Group) else (), key=_natural_order)
    detectors = [group[name] for name in names]
    traces = _traces(path, file, len(detectors))
    wavelengths = numbers(meta, "acquisition_wavelengths")
    view = numbers(file.get("meta_data_device/general"), "field_of_view")
    start = numbers(meta, "patops_start_time")
    recording = Recording(
        "IPASC",
        traces,
        sampling_rate=positive_or_none(numbers(meta, "ad_sampling_rate")),
        start=None if start is None else float(start.flat[0]),
        propagation=text(meta, "patops_propagation"),
        wavelengths=in_metres(
            numbers(meta, "acquisition_optical_wavelengths") if wavelengths is None else wavelengths, traces.shape[1]
        ),
        positions=_vectors(detectors, "detector_position"),
        normals=_vectors(detectors, "detector_orientation"),
        field_of_view=np.sort(view.reshape(3, 2))
        if view is not None and view.shape == (6,) and np.isfinite(view).all()
        else None,
    )
    speed = numbers(meta, "speed_of_sound")
    recording.sound_speed = None if speed is None else positive_or_none(speed.mean())
    if speed is not None and speed.size > 1:
        recording.notes.append("the file's map of sound speeds has no coordinates, so its mean is used")
    recording.elements = _elements(detectors, recording.notes)
    recording.frequency_responses = _responses(detectors, recording.notes)
    return recording


def write_ipasc(stream: BinaryIO, recording: Recording) -> None:
    """Write a recording of one frame and one wavelength."""
    assert recording.positions is not None
    assert recording.field_of_view is not None
    data = recording.traces.read(0, 0).astype(np.float32)[:, :, None, None]
    device = str(uuid.uuid4())
    fields: dict[str, Any] = {
        DATA: data,
        "meta_data/uuid": str(uuid.uuid4()),
        "meta_data/encoding": "raw",
        "meta_data/compression": "none",
        "meta_data/data_type": "float32",
        "meta_data/dimensionality": "time",
        "meta_data/sizes": data.shape,
        "meta_data/photoacoustic_imaging_device_reference": device,
        "meta_data/ad_sampling_rate": recording.sampling_rate,
        "meta_data/speed_of_sound": recording.sound_speed,
        "meta_data/acquisition_wavelengths": recording.wavelengths,
        "meta_data/patops_start_time": recording.start,
        "meta_data/patops_propagation": recording.propagation,
        "meta_data_device/general/unique_identifier": device,
        "meta_data_device/general/field_of_view": recording.field_of_view.ravel(),
        "meta_data_device/general/num_detectors": len(data),
        "meta_data_device/general/num_illuminators": 0,
    }
    for index, position in enumerate(recording.positions):
        detector = {
            "detector_position": position,
            "detector_orientation": None if recording.normals is None else recording.normals[index],
        }
        if recording.elements is not None:
            detector |= {
                "detector_geometry_type": recording.elements.kind,
                "detector_geometry": recording.elements.sizes[index],
            }
        if recording.frequency_responses is not None:
            detector["frequency_response"] = recording.frequency_responses[index]
        fields |= {f"meta_data_device/detectors/{index:010d}/{name}": value for name, value in detector.items()}
    with h5py.File(stream, "w") as file:
        file.create_group("meta_data_device/illuminators")
        for name, value in fields.items():
            if value is not None:
                file[name] = value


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
    return Traces(path, Stored.of(data, reverse=reverse), _LAYOUT[: data.ndim])


def _each(detectors: list[h5py.Group], name: str) -> list[Array] | None:
    values = [value for detector in detectors if (value := numbers(detector, name)) is not None]
    return values if values and len(values) == len(detectors) else None


def _vectors(detectors: list[h5py.Group], name: str) -> Array | None:
    values = _each(detectors, name)
    return np.array(values) if values and all(value.shape == (3,) for value in values) else None


def _elements(detectors: list[h5py.Group], notes: list[str]) -> Elements | None:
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
        notes.append("the detectors' shapes are mixed, empty or incomplete, so they count as points")
        return None
    return Elements(kind, sizes)


def _responses(detectors: list[h5py.Group], notes: list[str]) -> list[Array] | None:
    stored = _each(detectors, "frequency_response")
    if stored is None:
        return None
    curves = [curve.T if curve.ndim == 2 and len(curve) != 2 else curve for curve in stored]
    for curve in curves:
        tabulated = curve.ndim == 2 and len(curve) == 2 and np.isfinite(curve).all()
        if not (
            tabulated and np.diff(curve[0]).min() > 0 and curve[0, -1] > 1e5 and curve[1].min() >= 0 and curve[1].any()
        ):
            notes.append(
                "ignored the frequency responses, which are not gains at rising frequencies in Hz; "
                "see --center-frequency"
            )
            return None
    return curves
