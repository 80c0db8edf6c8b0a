"""Laying labels, a fluence or a map on an image, by the cell size and the origin that its file gave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from patops.messages import warn
from patops.model.checks import Array
from patops.model.medium import tiles
from patops.settings.values import GivenArray

# In cells. Headers keep their coordinates in single precision.
_ROUNDING = 2e-3


def long_shape(axes: Sequence[Array]) -> tuple[int, ...]:
    """Return an image's shape without its thin axis."""
    return tuple(len(axis) for axis in axes if len(axis) > 1)


def upright(given: GivenArray, axes: Sequence[Array]) -> GivenArray:
    """Check an array that has no origin against the image, which it must cover. It is transposed if only that fits."""
    cells = long_shape(axes)
    own = given.values.shape[-len(cells) :]
    if given.may_be_transposed and not tiles(own, cells) and tiles(own[::-1], cells):
        warn(f"{given.name} fits the image only with its axes the other way round, and is read so")
        order = range(-len(cells), 0)
        given = replace(given, values=np.moveaxis(given.values, order, order[::-1]), steps=(given.steps or ())[::-1])
        own = own[::-1]
    if given.steps and len(given.steps) == len(cells) and np.isfinite(np.concatenate(axes)).all():
        sides = np.array([len(axis) * (axis[1] - axis[0]) for axis in axes if len(axis) > 1])
        covered = np.multiply(own, given.steps)
        if (abs(covered - sides) > 0.5 * sides / cells).any():
            raise ValueError(
                f"by its own cell size {given.name} covers {_in_mm(covered)}, but the image {_in_mm(sides)}, and it "
                "has no origin; make it on this image, or save it as NIfTI with its origin"
            )
    return given


def on_cells(given: GivenArray, axes: Sequence[Array], *, are_labels: bool, outside: float | None) -> Array:
    """Return (pages, x, y, z) values at the cells that have these coordinates.

    Cells that the array does not reach get `outside`. If that is None, there must be none.
    """
    shape, cells = tuple(map(len, axes)), long_shape(axes)
    if not np.isfinite(np.concatenate(axes)).all():  # A result that was stored as .npy has no coordinates.
        given = GivenArray(np.squeeze(given.values), given.name, may_be_transposed=given.may_be_transposed)
    if given.origin is None:
        given = upright(given, axes)
        if given.values.shape[-len(cells) :] == cells or not cells:
            return given.values.reshape(-1, *shape)
    if not given.steps or len(given.steps) not in (3, len(cells)) or (given.origin is None and len(cells) < 2):
        raise ValueError(
            f"{given.name} has the shape {given.values.shape}, but one image has {cells}, with x first, and nothing "
            "says where its cells lie; make it on the image itself, as with patops view"
        )
    wanted = [axis for axis in axes if len(axis) > 1 or len(given.steps) == 3]
    own = given.values.shape[-len(wanted) :]
    is_across = [n == 1 < len(axis) for n, axis in zip(own, wanted, strict=True)]
    # Labels may be cropped to one slice of a volume, or to one line of a slice.
    if any(is_across) and (not are_labels or any(n > 1 == len(axis) for n, axis in zip(own, wanted, strict=True))):
        raise ValueError(f"{given.name} lies in another plane than this image; make it on the image itself")
    origin = given.origin or [axis[0] + (step - axis[1] + axis[0]) / 2 for axis, step in zip(wanted, given.steps)]  # noqa: B905
    places = [_places(*each) for each in zip(wanted, origin, given.steps, own, strict=True)]
    inside = np.ones((), bool)
    for along, n in zip(places, own, strict=True):
        inside = inside[..., None] & (abs(along - (n - 1) / 2) <= n / 2)
    if not inside.any() or (outside is None and not inside.all()):
        raise ValueError(
            f"{given.name} lies from ({_in_mm(origin, ', ')}) over {_in_mm(np.multiply(own, given.steps))}, which does "
            f"not cover the image from ({_in_mm([axis[0] for axis in wanted], ', ')}); check its origin and its unit"
        )
    pages = given.values.reshape(-1, *own).astype(float)
    if are_labels:
        _warn_of_cut_regions(given.name, pages, places)
    points = np.meshgrid(*places, indexing="ij")
    laid = [ndimage.map_coordinates(page, points, order=0 if are_labels else 1, mode="nearest") for page in pages]
    return np.where(inside, laid, outside or 0.0).reshape(-1, *shape)


def _places(wanted: Array, origin: float, step: float, count: int) -> Array:
    """Return where coordinates fall among an array's cells. Two slices are in one plane wherever the bed stood."""
    if len(wanted) == count == 1:
        return np.zeros(1)
    places = (wanted - origin) / step
    halves = np.rint(2 * places) / 2
    return np.where(abs(places - halves) < _ROUNDING, halves, places)


def _warn_of_cut_regions(name: str, pages: Array, places: list[Array]) -> None:
    for axis, along in enumerate(places, 1):
        drawn = np.flatnonzero(np.moveaxis(pages, axis, 0).reshape(pages.shape[axis], -1).any(axis=1))
        reach = max(np.ptp(along) / max(len(along) - 1, 1), 1) / 2
        if len(along) > 1 and drawn.size and (drawn[0] < along.min() - reach or drawn[-1] > along.max() + reach):
            warn(f"part of what is drawn in {name} lies outside the image, and is left out")


def _in_mm(lengths: Sequence[float] | Array, between: str = " x ") -> str:
    return between.join(f"{1e3 * length:.4g}" for length in lengths) + " mm"
