"""Where the image lies: its plane or volume, centre, size and spacing."""

import math
from dataclasses import dataclass

import numpy as np

from patops.model.checks import Array
from patops.model.grid import Grid
from patops.settings.table import Settings
from patops.workflows.planning.layout import Layout
from patops.workflows.planning.plausibility import check_range

WATER = 1500.0
# The most cells a side that a default spacing gives, for a plane and for a volume.
_DEFAULT_CELLS = {2: 400, 3: 128}


@dataclass(frozen=True)
class View:
    """`volume` is the image in the device's three coordinates; `across` is the axis across a planar scan."""

    volume: Grid
    across: int | None
    cylindrical: bool

    @property
    def axes(self) -> list[int]:
        """The device's axes that the waves travel along."""
        return [axis for axis in range(3) if not (self.cylindrical and axis == self.across)]

    @property
    def grid(self) -> Grid:
        """The grid that the operator takes."""
        return Grid(
            [self.volume.shape[axis] for axis in self.axes],
            self.volume.spacing,
            np.array(self.volume.center)[self.axes],
        )


def choose_view(
    settings: Settings,
    layout: Layout,
    field_of_view: Array | None,
    sampling_rate: float,
    map_shape: tuple[int, ...] | None,
    cylindrical: bool,
) -> View:
    """Place the image. A map's shape fixes the cells."""
    if field_of_view is not None and np.count_nonzero(np.ptp(field_of_view, axis=1)) < 2:
        field_of_view = None
    across = _axis_across(layout, field_of_view, settings)
    if cylindrical and across is None:
        raise ValueError("--propagation cylindrical needs receivers in one coordinate plane")
    spanned = [axis for axis in range(3) if axis != across]
    center, size, depth_axis = _default_box(layout, spanned)
    if field_of_view is not None and np.ptp(field_of_view, axis=1)[spanned].all():
        center, size, depth_axis = field_of_view.mean(axis=1), np.ptp(field_of_view, axis=1), None
    if across is not None:
        center[across] = layout.positions[:, across].mean()
    if settings.size is not None:
        size[spanned] = _along(spanned, settings.size, "--size")
    elif map_shape is not None and settings.spacing is None:
        raise ValueError("a map needs --spacing or --size, to say how large its cells are")
    check_range("image size", size[spanned])
    if map_shape is not None and len(map_shape) != len(spanned):
        raise ValueError(f"a map has the shape {map_shape}, but the image has {len(spanned)} axes")

    # Scanners sample at about four times their highest frequency, which in turn needs two cells a wavelength.
    finest = 2 * WATER / sampling_rate
    spacing = float(f"{max(finest, size[spanned].max() / _DEFAULT_CELLS[len(spanned)]):.2g}")
    spacing = settings.spacing or (spacing if map_shape is None else size[spanned].max() / max(map_shape))
    check_range("spacing", spacing)
    shape = [1 if axis == across else round(size[axis] / spacing) for axis in range(3)]
    if map_shape is not None and settings.size is None:
        shape = [1 if axis == across else map_shape[spanned.index(axis)] for axis in range(3)]
    if min(shape[axis] for axis in spanned) < 2:
        raise ValueError(
            f"a spacing of {spacing:g} m leaves under two cells across the image; check --spacing and --size"
        )
    if depth_axis is not None:
        face = layout.positions[0, depth_axis]
        center[depth_axis] = face + math.copysign(shape[depth_axis] // 2 * spacing, center[depth_axis] - face)
    if settings.center is not None:
        center[spanned if len(settings.center) == len(spanned) else slice(None)] = _along(
            range(max(len(settings.center), len(spanned))), settings.center, "--center"
        )
    return View(Grid(shape, spacing, center), across, cylindrical)


def _along(axes: list[int] | range, values: tuple[float, ...], name: str) -> Array:
    if len(values) not in (1, len(axes)):
        raise ValueError(f"{name} has {len(values)} values, but the image has {len(axes)} axes")
    return np.broadcast_to(values, len(axes))


def _axis_across(layout: Layout, field_of_view: Array | None, settings: Settings) -> int | None:
    flat = layout.flat_axes
    if not flat or len(settings.size or ()) == 3:
        return None
    if field_of_view is not None:
        for axis in flat:
            if field_of_view[axis, 0] == field_of_view[axis, 1] and np.isclose(
                field_of_view[axis, 0], layout.positions[0, axis], atol=1e-3
            ):
                return axis
    if layout.normals is not None:
        facing = abs(layout.normals / np.linalg.norm(layout.normals, axis=1, keepdims=True)).mean(axis=0)
        sideways = min(flat[::-1], key=lambda axis: facing[axis])
        if facing[sideways] < 0.5 or _round_centre(layout) is None:
            return sideways if facing[sideways] < 0.5 else None
    if len(flat) == 2:
        return flat[0] if 2 in flat else flat[-1]  # A linear array looks along z where it can.
    return None if _fills_plane(layout) else flat[0]


def _fills_plane(layout: Layout) -> bool:
    """Tell a matrix array from receivers along a curve: only it has receivers near its own middle."""
    offsets = np.linalg.norm(layout.positions - layout.positions.mean(axis=0), axis=1)
    return (
        _round_centre(layout) is None
        and offsets.min() < 0.3 * np.median(offsets)
        and np.linalg.matrix_rank(layout.positions - layout.positions[0], 1e-6) == 2
    )


def _round_centre(layout: Layout) -> tuple[Array, float] | None:
    """Return the centre and radius of the circle or sphere that the receivers lie on, if they do."""
    mean = layout.positions.mean(axis=0)
    offsets = layout.positions - mean
    centre = np.linalg.lstsq(
        np.column_stack([2 * offsets / abs(offsets).max(), np.ones(len(offsets))]),
        np.sum(offsets**2, axis=1),
        rcond=1e-4,
    )[0][:3]
    centre /= abs(offsets).max()
    radii = np.linalg.norm(offsets - centre, axis=1)
    return (
        (mean + centre, float(radii.mean()))
        if radii.std() < 0.03 * radii.mean() and radii.mean() < 4 * abs(offsets).max()
        else None
    )


def _default_box(layout: Layout, spanned: list[int]) -> tuple[Array, Array, int | None]:
    """Return a centre, a size and, for an array that looks one way, the axis of depth."""
    low, high = layout.positions.min(axis=0), layout.positions.max(axis=0)
    depth_axes = [axis for axis in layout.flat_axes if axis in spanned]
    if depth_axes:
        center, depth = (low + high) / 2, depth_axes[-1]
        center[depth] += -1 if layout.normals is not None and layout.normals[:, depth].mean() < 0 else 1
        return center, np.full(3, (high - low).max()), depth
    center, radius = _round_centre(layout) or ((low + high) / 2, float((high - low).max() / 2))
    # Devices put their origin at the centre; a fit only blurs it.
    return np.where(abs(center) < 0.02 * radius, 0.0, center), np.full(3, radius), None
