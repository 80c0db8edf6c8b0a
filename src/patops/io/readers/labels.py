"""Regions, as an image of whole numbers with 0 for none."""

from pathlib import Path

import numpy as np

from patops.files import check_readable, split_variable
from patops.io.containers.arrays import read_array
from patops.io.containers.hdf5 import RefusedError, as_damage, check_declared_size
from patops.messages import warn
from patops.model import checks
from patops.model.checks import Array

_PICTURES = (".tif", ".tiff", ".png")
_LARGEST_LABEL = 2**31


def read_labels(path: Path, shape: tuple[int, ...]) -> Array:
    """Return labels for images of this (x, y, z) shape. In a picture x runs across, as in the TIFFs that we write."""
    check_readable(split_variable(path)[0])
    if path.name.lower().endswith((".nii", ".nii.gz")):
        return checked_labels(path.name, _nifti(path), shape)
    if path.suffix.lower() not in _PICTURES:
        return checked_labels(path.name, read_array(path), shape)
    with as_damage(path):
        values = np.squeeze(_png(path) if path.suffix.lower() == ".png" else _tiff(path))
    cells = tuple(n for n in shape if n > 1)
    if values.shape == cells != cells[::-1]:
        warn(f"{path.name} fits only with x running down it, and is read so")
        return checked_labels(path.name, values, shape)
    if values.ndim > len(cells) and values.shape[-len(cells) :] == cells[::-1]:
        values = _flattened(path, values.reshape(-1, *cells[::-1]))
    if values.shape != cells[::-1]:
        raise ValueError(
            f"{path.name} has the shape {values.shape}, but a picture of one image has {cells[::-1]}; "
            "draw the regions on the result itself, with patops view"
        )
    return checked_labels(path.name, values.T, shape)


def checked_labels(name: str, given: object, shape: tuple[int, ...]) -> Array:
    """Return the labels as integers of this shape. Axes of length one may be left out."""
    values = checks.real_array(name, np.asarray(given))
    if np.squeeze(values).shape != tuple(n for n in shape if n > 1):
        raise ValueError(
            f"{name} has the shape {values.shape}, but one image has {shape}, as (x, y, z); give a label to each cell"
        )
    is_label = (values >= 0) & (values < _LARGEST_LABEL) & (values == np.rint(values.astype(float)))
    if not is_label.all():
        raise ValueError(
            f"{name} holds {values[~is_label][0]:g}, but labels must be whole numbers from 0 up; "
            "if it was resized, use nearest-neighbour interpolation"
        )
    if not values.any():
        raise ValueError(f"{name} holds no region: every label is 0, which stands for none")
    return values.astype(np.int64).reshape(shape)


def _flattened(path: Path, layers: Array) -> Array:
    """A viewer's own new layer has the sliders' axes too, and its regions may be drawn on any of their pages."""
    labels = layers.max(axis=0)
    if ((layers != labels) & (layers != 0)).any():
        raise ValueError(f"{path.name} gives a cell different labels on different pages; draw one set of regions")
    return labels


def _png(path: Path) -> Array:
    from PIL import Image

    with Image.open(path) as picture:
        values = np.asarray(picture)
    if values.ndim == 3 and values.shape[2] > 2 and np.ptp(values[..., :3], axis=2).any():
        raise RefusedError(f"{path.name} is in colour; save the labels as grey, or with a palette")
    return values[..., 0] if values.ndim == 3 else values


def _tiff(path: Path) -> Array:
    import tifffile

    with tifffile.TiffFile(path) as file:
        check_declared_size(path, "its image", file.series[0].shape, file.series[0].dtype.itemsize)
        return file.asarray()


def _nifti(path: Path) -> Array:
    import nibabel

    with as_damage(path):
        volume = nibabel.load(path)
        check_declared_size(path, "its image", volume.shape, 1)  # type: ignore[attr-defined]
        # A viewer may have stored the axes in another order or sense. Without coordinates they are as they stand.
        header = volume.header
        is_placed = len(volume.shape) > 2 and (header["sform_code"] or header["qform_code"])  # type: ignore
        return np.asarray((nibabel.as_closest_canonical(volume) if is_placed else volume).dataobj)  # type: ignore
