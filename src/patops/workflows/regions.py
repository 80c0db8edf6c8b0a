"""Regions, as an image of whole numbers with 0 for none."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from patops.io.layers import Layers
from patops.io.readers.overlays import read_overlay
from patops.messages import tell, warn
from patops.model import checks
from patops.model.checks import Array
from patops.settings.values import GivenArray
from patops.workflows.geometry.overlays import long_shape, on_cells

_LARGEST_LABEL = 2**31


def labels_on(regions: object, axes: Sequence[Array]) -> Array:
    """Return an (x, y, z) label for each cell with these coordinates, from a file or an array."""
    given = _given(regions, axes)
    return _one_page(given.name, _pages(given, axes))


def labels_by_frame(regions: object, layers: Layers) -> Array:
    """Return (frames, x, y, z) labels for a result. If all its frames share them, that first axis has length one."""
    given = _given(regions, layers.axes)
    pages, frames = _pages(given, layers.axes), len(layers.frames)
    if frames == 1 or len(pages) % frames:
        return _one_page(given.name, pages)[None]
    if len(pages) > frames:
        pages = np.array([_one_page(given.name, each) for each in pages.reshape(frames, -1, *layers.shape)])
    # A viewer gives a page for each frame, even to someone who draws once. Two slices never share a drawing.
    is_from_viewer = given.steps is not None or given.may_be_transposed
    if is_from_viewer and not layers.are_slices:
        drawn = np.concatenate([np.unique(page[page != 0]) for page in pages])
        if len(np.unique(drawn)) == len(drawn) and np.count_nonzero(pages, axis=0).max() == 1:
            tell(f"each region of {given.name} is drawn on one frame only, and is used for them all")
            return pages.max(axis=0, keepdims=True)
    return pages


def _given(regions: object, axes: Sequence[Array]) -> GivenArray:
    if isinstance(regions, str | os.PathLike):
        return read_overlay(Path(regions), cells=long_shape(axes), are_labels=True)
    unmasked = regions.filled(0) if isinstance(regions, np.ma.MaskedArray) else np.asarray(regions)
    return GivenArray(np.squeeze(checks.real_array("regions", unmasked)), "regions")


def _pages(given: GivenArray, axes: Sequence[Array]) -> Array:
    values = given.values
    is_label = (values >= 0) & (values < np.float64(_LARGEST_LABEL))
    is_label &= values == np.rint(values) if values.dtype.kind == "f" else True
    if not is_label.all():
        raise ValueError(
            f"{given.name} holds {values[~is_label][0]:g}, but labels must be whole numbers from 0 up; "
            "if it was resized, use nearest-neighbour interpolation"
        )
    laid = on_cells(given, axes, are_labels=True, outside=0)
    labels = laid.astype(np.min_scalar_type(int(laid.max())), copy=False)
    if not labels.any():
        raise ValueError(f"{given.name} holds no region on the image: every label there is 0, which stands for none")
    if given.steps and (lost := np.setdiff1d(values[values > 0], labels)).size:
        warn(f"the label {lost[0]:g} of {given.name} falls on no cell of the image, and is left out")
    return labels


def _one_page(name: str, pages: Array) -> Array:
    """A viewer's new layer has the sliders' axes too. A region may be drawn on any one page, or alike on several."""
    labels = pages.max(axis=0)
    for page in pages if len(pages) > 1 else ():
        if (page != labels)[(page != 0) | np.isin(labels, page[page != 0])].any():
            raise ValueError(
                f"the regions of {name} differ from page to page; draw each once, or give a page to each frame"
            )
    return labels
