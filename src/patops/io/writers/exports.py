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
from patops.io.series import FORMAT, Series, write_result

_MATLAB_LIMIT = 2**31
_NIFTI_LIMIT = 2**15 - 1


def writer_for(path: Path) -> Callable[[BinaryIO, Series], None]:
    """Return the writer that the suffix names."""
    for suffix, writer in _WRITERS.items():
        if path.name.lower().endswith(suffix):
            return writer
    raise ValueError(f"cannot write {path.name}; end the name in one of {', '.join(_WRITERS)}")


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
    wavelengths = [value if math.isfinite(value) else None for value in series.wavelengths.tolist()]
    described = {"shape": series.shape, "frames": series.frames, "wavelengths": wavelengths}
    return json.dumps({"format": FORMAT, **described, "settings": series.settings})


def _write_numpy(stream: BinaryIO, series: Series) -> None:
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": series.shape})
    for image in series:
        stream.write(image.astype("<f4").tobytes())


def _write_matlab(stream: BinaryIO, series: Series) -> None:
    images = series.stacked()
    vectors = dict(zip("xyz", series.volume.axes, strict=True), frames=series.frames, wavelengths=series.wavelengths)
    speeds = {} if series.sound_speed is None else {"sound_speed": series.sound_speed}
    savemat(stream, {"image": images, "settings": json.dumps(series.settings), **vectors, **speeds})


def _write_tiff(stream: BinaryIO, series: Series) -> None:
    """An ImageJ hyperstack: frames are time, wavelengths are channels, and a plane's first axis runs across."""
    import tifffile

    millimetres = series.volume.spacing * 1e3
    order = sorted((2, 1, 0), key=lambda axis: series.volume.shape[axis] > 1)
    depth, *page = (series.volume.shape[axis] for axis in order)
    frames, wavelengths = series.shape[:2]

    def pages() -> Any:
        for frame in range(frames):
            stack = np.stack([series.image(frame, wavelength).transpose(order) for wavelength in range(wavelengths)], 1)
            yield from stack.reshape(-1, *page)

    tifffile.imwrite(
        stream,
        pages(),
        shape=(frames, depth, wavelengths, *page),
        dtype=np.float32,
        imagej=True,
        resolution=(1 / millimetres,) * 2,
        metadata={"axes": "TZCYX", "unit": "mm", "spacing": millimetres, "Info": _description(series)},
    )


def _write_nifti(stream: Any, series: Series) -> None:
    """(x, y, z, frames, wavelengths) in millimetres, without trailing axes of length one."""
    import nibabel

    frames, wavelengths = series.shape[:2]
    affine = np.diag([series.volume.spacing * 1e3] * 3 + [1.0])
    affine[:3, 3] = series.volume.bounds[0] * 1e3
    header = nibabel.Nifti1Header()
    header.set_data_shape(
        (*series.volume.shape, frames, wavelengths)[: 5 if wavelengths > 1 else 4 if frames > 1 else 3]
    )
    header.set_data_dtype(np.float32)
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm")
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", _description(series).encode()))
    header.write_to(stream)
    for wavelength, frame in np.ndindex(wavelengths, frames):
        stream.write(series.image(frame, wavelength).tobytes("F"))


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
    ".nii": _write_nifti,
    ".nii.gz": _write_compressed_nifti,
}
