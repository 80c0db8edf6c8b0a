"""A scan in the IPASC format, as PACFISH reads it."""

import uuid
from typing import Any, BinaryIO

import h5py
import numpy as np

from patops.io.readers.ipasc import DATA
from patops.io.recording import Recording


def write_ipasc(stream: BinaryIO, recording: Recording) -> None:
    """Write a recording of one frame and one wavelength."""
    assert recording.positions is not None
    assert recording.field_of_view is not None
    data = recording.traces.read(0, 0).astype(np.float32)[:, :, None, None]
    device = str(uuid.uuid4())
    fields: dict[str, Any] = {
        DATA: data,
        "meta_data/uuid": str(uuid.uuid4()),
        "meta_data/encoding": "UTF-8",
        "meta_data/compression": "raw",
        "meta_data/data_type": "float",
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
