"""Images for other programs: each format through its own library, which is imported only when needed."""

import json
import math
from collections.abc import Callable
from gzip import GzipFile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import savemat

from patops.engines import memory
from patops.io.series import FORMAT, Series, coordinates, write_result
from patops.io.writers.movie import write_gif
from patops.model.grid import steps_of

_MATLAB_LIMIT = 2**31
_NIFTI_LIMIT = 2**15 - 1


def writer_for(path: Path) -> Callable[[BinaryIO, Series], None]:
    """Return the writer that the suffix names."""
    for suffix, writer in _WRITERS.items():
        if path.name.lower().endswith(suffix):
            return writer
    raise ValueError(f"cannot write {path.name}; end the name in one of {', '.join(_WRITERS)}")


def passes_of(path: Path) -> int:
    """Return how often the format's writer reads each image. A movie must first find its grey scale."""
    return 2 if writer_for(path) is write_gif else 1


def check_capacity(path: Path, shape: tuple[int, ...]) -> None:
    """Raise, before any work is done, if the format cannot take this many images."""
    if writer_for(path) in (_write_nifti, _write_compressed_nifti) and max(shape) > _NIFTI_LIMIT:
        raise ValueError(
            f"a NIfTI file holds at most {_NIFTI_LIMIT:,} frames or cells an axis; write .h5, or use --frames"
        )
    if writer_for(path) is _write_matlab:
        if 4 * math.prod(shape) >= _MATLAB_LIMIT:
            raise ValueError("a .mat file holds at most 2 GB; write .h5, which MATLAB reads with h5read")
        memory.require(8 * math.prod(shape), "a .mat file, which is written at once,", "write .h5 instead")


def _description(series: Series) -> str:
    """Return as JSON what a picture's own header has no place for."""
    described: dict[str, Any] = {"shape": series.shape, "frames": series.frames}
    for name, values in (("wavelengths", series.wavelengths), ("times", series.times)):
        described[name] = None if values is None else np.ma.masked_invalid(values).tolist()  # JSON has no NaN.
    return json.dumps({"format": FORMAT, **described, "settings": series.settings})


def _frame_interval(series: Series) -> float | None:
    """Return the seconds between frames, if they are even enough for a header that holds just one number."""
    gaps = np.diff(series.times[:, 0]) if series.times is not None else np.empty(0)
    return float(gaps.mean()) if gaps.size and np.ptp(gaps) < 0.1 * gaps.mean() else None


def _write_numpy(stream: BinaryIO, series: Series) -> None:
    np.lib.format.write_array_header_1_0(
        stream, {"descr": series.dtype.str, "fortran_order": False, "shape": series.shape}
    )
    for frame, wavelength in np.ndindex(series.shape[:2]):
        stream.writelines(slab.astype(series.dtype).tobytes() for slab in series.slabs(frame, wavelength, 0))


def _write_matlab(stream: BinaryIO, series: Series) -> None:
    images = series.stacked()
    vectors = coordinates(series.volume, series.frames, series.wavelengths, series.times)
    speeds = {} if series.sound_speed is None else {"sound_speed": series.sound_speed}
    savemat(stream, {"image": images, "settings": json.dumps(series.settings), **vectors, **speeds})


def _write_tiff(stream: BinaryIO, series: Series) -> None:
    """An ImageJ hyperstack: frames are time, wavelengths are channels, and a plane's first axis runs across."""
    import tifffile

    if series.dtype != np.float32:
        raise ValueError("ImageJ's TIFF holds only single precision; write .h5 or .nii, or convert to float32 first")
    order = sorted((2, 1, 0), key=lambda axis: series.volume.shape[axis] > 1)
    steps = np.array(steps_of(series.volume))
    between_pages, *in_page = (1e3 * steps[order]).tolist()
    depth, *page = (series.volume.shape[axis] for axis in order)
    frames, wavelengths = series.shape[:2]
    # ImageJ gives the pixel at which each coordinate is zero, and hands that on to a mask that is made of the picture.
    zeros = (-series.volume.bounds[0] / steps)[order[::-1]].round(6).tolist()
    origin = dict(zip(("xorigin", "yorigin", "zorigin")[: 2 + (depth > 1)], zeros, strict=False))

    interval = {"finterval": seconds} if (seconds := _frame_interval(series)) else {}

    def pages() -> Any:
        for frame in range(frames):
            for slabs in zip(*(series.slabs(frame, each, order[0]) for each in range(wavelengths)), strict=True):
                yield from np.stack([slab.transpose(order) for slab in slabs], 1).reshape(-1, *page)

    tifffile.imwrite(
        stream,
        pages(),
        shape=(frames, depth, wavelengths, *page),
        dtype=np.float32,
        imagej=True,
        resolution=(1 / in_page[1], 1 / in_page[0]),
        metadata={
            "axes": "TZCYX",
            "unit": "mm",
            "spacing": between_pages,
            **origin,
            **interval,
            "Info": _description(series),
        },
    )


def _write_nifti(stream: Any, series: Series) -> None:
    """(x, y, z, frames, wavelengths) in millimetres, without trailing axes of length one."""
    import nibabel

    frames, wavelengths = series.shape[:2]
    affine = np.diag([*np.multiply(steps_of(series.volume), 1e3), 1.0])
    affine[:3, 3] = series.volume.bounds[0] * 1e3
    header = nibabel.Nifti1Header()
    header.set_data_shape(
        (*series.volume.shape, frames, wavelengths)[: 5 if wavelengths > 1 else 4 if frames > 1 else 3]
    )
    header.set_data_dtype(series.dtype)
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    seconds = _frame_interval(series)
    header.set_xyzt_units("mm", "sec" if seconds else None)
    header["pixdim"][4] = seconds or 1
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", _description(series).encode()))
    header.write_to(stream)
    for wavelength, frame in np.ndindex(wavelengths, frames):
        stream.writelines(slab.astype(series.dtype).tobytes("F") for slab in series.slabs(frame, wavelength, 2))


def _write_compressed_nifti(stream: BinaryIO, series: Series) -> None:
    with GzipFile("", "wb", 4, stream) as compressed:
        _write_nifti(compressed, series)


_WRITERS: dict[str, Callable[[BinaryIO, Series], None]] = {
    ".h5": write_result,
    ".hdf5": write_result,
    ".npy": _write_numpy,
    ".mat": _write_matlab,
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
    ".gif": write_gif,
    ".nii": _write_nifti,
    ".nii.gz": _write_compressed_nifti,
}
