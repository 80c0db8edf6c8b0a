"""The one reader of all that lies on an image: labels, masks, fluences and maps."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from patops.files import check_readable, split_variable
from patops.io.containers import pictures
from patops.io.containers.arrays import read_array
from patops.io.containers.compressed import inner_suffix, unpacked
from patops.io.containers.damage import RefusedError, as_damage, check_declared_size
from patops.io.containers.tables.headings import named_unit
from patops.messages import WARNING, tell, warn
from patops.settings.values import GivenArray

_NIFTI_UNITS = {"meter": 1.0, "micron": 1e-6}


def read_overlay(
    path: Path, decimal: str | None = None, cells: tuple[int, ...] | None = None, *, are_labels: bool = False
) -> GivenArray:
    """Return any pages, and then x, y and z, with the cell size and the origin that the file gives.

    `cells` is the image's shape without its thin axis. Without it, the file has no pages.
    """
    file = split_variable(path)[0]
    check_readable(file)
    suffix = inner_suffix(file)
    if suffix in (".jpg", ".jpeg"):
        raise ValueError(f"{file.name} is a JPEG, which alters the values; save it as PNG or TIFF")
    if suffix not in (".nii", *pictures.SUFFIXES):
        name, values = read_array(path, decimal)
        given = GivenArray(np.squeeze(values), path.name)
        return _maybe_from_napari(given) if are_labels and name == "arr_0" else given
    with unpacked(file) as copy:
        given = _nifti(copy, cells) if suffix == ".nii" else _picture(pictures.read_picture(copy), cells)
    return replace(given, name=file.name) if are_labels or suffix not in pictures.TIFF else _told(given, file.name)


def _maybe_from_napari(given: GivenArray) -> GivenArray:
    """napari saves an unnamed array in an `.npz` as it was drawn, while `numpy.savez` is given (x, y)."""
    if given.values.shape == given.values.shape[::-1] and (given.values != given.values.T).any():
        warn(f"{given.name} is read as (x, y); if napari saved it, its axes are the other way: save it there as TIFF")
    return replace(given, may_be_transposed=True)


def _told(given: GivenArray, name: str) -> GivenArray:
    """Earlier releases read a map or a fluence in a TIFF as a plain array."""
    line = f"x runs across {name}, as in every picture; if its rows are x, as patops once took them, transpose it"
    tell(line if given.steps else WARNING + line)
    return replace(given, name=name)


def _picture(picture: pictures.Picture, cells: tuple[int, ...] | None) -> GivenArray:
    axes = [letter for letter, n in zip(picture.axes, picture.values.shape, strict=True) if n > 1]
    values = np.squeeze(picture.values)
    spanned = min(len(cells or axes), len(axes))
    if spanned == 3 and "Z" in axes[:-2]:
        values = np.moveaxis(values, axes.index("Z"), -3)
    values = np.moveaxis(values, range(-spanned, 0), range(-1, -spanned - 1, -1))
    header = picture.imagej
    # ImageJ writes the micro sign as an escape.
    unit = named_unit(re.sub(r"\\u00B5", "u", str(header.get("unit")), flags=re.IGNORECASE), "length")
    if unit is None or spanned > 3:
        return GivenArray(values, may_be_transposed=True)
    steps = tuple(unit * header.get(key, header["width"]) for key in ("width", "height", "spacing")[:spanned])
    # ImageJ gives the pixel at which each coordinate is zero, unless that is the first.
    zeros = [header.get(f"{axis}origin") for axis in "xyz"[:spanned]]
    origin = tuple(-(zero or 0) * step for zero, step in zip(zeros, steps, strict=True))
    is_placed = any(zero is not None for zero in zeros)
    return GivenArray(values, origin=origin if is_placed else None, steps=steps, may_be_transposed=not is_placed)


def _nifti(path: Path, cells: tuple[int, ...] | None) -> GivenArray:
    import nibabel

    with as_damage(path):
        file: Any = nibabel.load(path, mmap=False)
        check_declared_size(path, "its image", file.shape, 1)
        values = np.asarray(file.dataobj).reshape((*file.shape, 1, 1)[: max(len(file.shape), 3)])
        has_axes = file.header["sform_code"] or file.header["qform_code"]
        affine = file.affine if has_axes else np.diag([*(*file.header.get_zooms(), 1, 1)[:3], 1.0])
        # A viewer may have stored the axes in another order or sense.
        upright = nibabel.as_closest_canonical(nibabel.Nifti2Image(values.astype(float), affine))
        unit = _NIFTI_UNITS.get(file.header.get_xyzt_units()[0], 1e-3)
    steps = np.diag(upright.affine)[:3]
    if abs(upright.affine[:3, :3] - np.diag(steps)).max() > 1e-4 * steps.min():
        raise RefusedError(f"the axes of {path.name} are oblique to the image's; resample it onto the image")
    values = np.moveaxis(np.asarray(upright.dataobj), range(3), range(-3, 0))
    is_long = np.array(values.shape[-3:]) > 1
    # A script that does not know the image's place gives zero, and often cells of one.
    if affine[:3, 3].any() or cells not in (None, tuple(np.array(values.shape[-3:])[is_long])):
        return GivenArray(values, origin=tuple(unit * upright.affine[:3, 3]), steps=tuple(unit * steps))
    warn(f"{path.name} gives no origin but zero, so it is taken to cover the image")
    return GivenArray(np.squeeze(values), steps=None if (steps == 1).all() else tuple(unit * steps[is_long]))
