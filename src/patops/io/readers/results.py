"""Reading back any result that patops has written."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from patops.files import PathLike, check_readable
from patops.io.containers.damage import RefusedError, as_damage
from patops.io.result import Result, UnmixedResult, recorded_grid
from patops.io.result_file import COORDINATES, open_result, stored_result
from patops.io.series import FORMAT
from patops.model.checks import Array
from patops.model.grid import Grid


def load_result(path: PathLike) -> Any:
    """Read a whole result of `reconstruct` or of `unmix`. To read one frame of a large `.h5`, index it with h5py.

    Args:
        path: A file that patops wrote. An `.h5` holds everything. A `.mat`, TIFF or NIfTI file lacks `arrays`. A
            `.npy` holds the images alone, so its coordinates are NaN and its settings empty.

    Returns:
        (Result | UnmixedResult): The images, or the saturation and the concentrations.

    Raises:
        ValueError: If the file is no result, is damaged, or comes from a later version of patops.
        FileNotFoundError: If there is no such file.
    """
    path = Path(path)
    check_readable(path)
    readers = {".mat": _matlab, ".npy": _numpy, ".tif": _tiff, ".tiff": _tiff, ".nii": _nifti, ".gz": _nifti}
    if h5py.is_hdf5(path) or path.suffix.lower() not in readers:
        with open_result(path, or_unmixed=True) as file:
            return stored_result(file, lambda dataset: dataset[()])
    with as_damage(path):
        return readers[path.suffix.lower()](path)


def _matlab(path: Path) -> Result | UnmixedResult:
    file = loadmat(path, appendmat=False)
    if not {"settings", *COORDINATES} <= set(file):
        raise _foreign(path)
    common = {name: file[name].ravel() for name in COORDINATES} | {"settings": json.loads(file["settings"].item())}
    common |= {"times": file["times"]} if "times" in file else {}
    if "so2" in file:
        names = tuple(name.item() for name in file["chromophores"].ravel())
        return UnmixedResult(file["concentration"], file["so2"], names, spectra=file["spectra"], **common)
    return Result(file["image"], arrays={}, sound_speed=file.get("sound_speed"), **common)


def _numpy(path: Path) -> Result:
    image = np.load(path, allow_pickle=False)
    if image.ndim != 5:
        raise _foreign(path)
    wavelengths, x, y, z = (np.full(n, np.nan) for n in image.shape[1:])
    return Result(image, x, y, z, np.arange(len(image)), wavelengths, {}, {})


def _tiff(path: Path) -> Result | UnmixedResult:
    import tifffile

    with tifffile.TiffFile(path) as file:
        header = file.imagej_metadata or {}
        if header.get("unit") != "mm":
            raise _foreign(path)
        rows, columns = file.pages[0].shape
        counts = [header.get(name, 1) for name in ("frames", "slices", "channels")]
        pages = file.asarray().reshape(*counts, rows, columns).swapaxes(1, 2)
    described = _described(header.get("Info", ""))
    # Without a description, a slice is taken to lie in the plane z = 0.
    shape = described.get("shape", pages.shape[:1:-1])[-3:]
    order = sorted((2, 1, 0), key=lambda axis: shape[axis] > 1)
    image = pages.transpose(0, 1, *(2 + np.argsort(order)))
    return _from_picture(image, described, Grid(shape, header["spacing"] / 1e3))


def _nifti(path: Path) -> Result | UnmixedResult:
    import nibabel

    file: Any = nibabel.load(path)
    values = np.asarray(file.dataobj, np.result_type(file.get_data_dtype(), np.float32))
    image = values.reshape(*values.shape, 1, 1)[(slice(None),) * 5 + (0,) * (values.ndim - 3)].transpose(3, 4, 0, 1, 2)
    spacing = float(file.affine[0, 0]) / 1e3
    center = file.affine[:3, 3] / 1e3 + np.array(image.shape[2:]) // 2 * spacing
    text = b"".join(extension.get_content() for extension in file.header.extensions).decode("utf-8", "replace")
    return _from_picture(image, _described(text), Grid(image.shape[2:], spacing, center))


def _described(text: str) -> dict[str, Any]:
    """Return the description in a picture's header. Earlier releases wrote none."""
    return json.loads(text.rstrip("\0")) if text.startswith(f'{{"format": "{FORMAT}"') else {}


def _from_picture(image: Array, described: dict[str, Any], grid: Grid) -> Result | UnmixedResult:
    settings = described.get("settings", {"spacing": grid.spacing, "center": list(grid.center)})
    x, y, z = recorded_grid(grid.shape, settings).axes
    times = np.array(described.get("times") or (), float)
    frames = np.array(described.get("frames", range(len(image))))
    if "chromophores" in settings:
        names = tuple(settings["chromophores"])
        return UnmixedResult(
            image[:, 1:], image[:, 0], names, x, y, z, frames, np.empty(0), np.empty((0, len(names))), settings, times
        )
    wavelengths = np.array(described.get("wavelengths", [None] * image.shape[1]), float)
    return Result(image, x, y, z, frames, wavelengths, settings, {}, times=times)


def _foreign(path: Path) -> RefusedError:
    return RefusedError(f"{path.name} is not a result of patops; a scan opens with patops.load_scan")
