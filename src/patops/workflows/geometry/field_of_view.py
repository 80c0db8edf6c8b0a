"""Where the image lies: its plane or volume, centre, size and spacing."""

import decimal
from dataclasses import dataclass

import numpy as np

from patops.calibration.scene import MARGIN
from patops.messages import tell, warn
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import WATER_SPEED
from patops.settings.table import Settings
from patops.workflows.geometry.array_geometry import ArrayGeometry
from patops.workflows.plausibility import check_range

# Cells to the shortest wavelength, in a slice and in a volume. Two is the least; a slice can afford to spare some.
CELLS_A_WAVELENGTH = {2: 2.5, 3: 2.0}
# Imaging this many cells takes 2 to 5 GB, which a laptop has. A number, so that every machine makes the same image.
_MOST_CELLS = 4e7
# More cells than this for each receiver of a sparse array would resolve only its streaks.
_MOST_CELLS_A_RECEIVER = 4e4
# Where there are no traces to go by: the cells across an image.
_UNSEEN_CELLS = {2: 400, 3: 128}
# The dark border round the sample has at least this many cells.
_MARGIN_CELLS = 10
# Under a probe the deepest sources are the faintest, so the image goes on by this share of their depth.
_DEEPER = 0.2


@dataclass(frozen=True)
class FieldOfView:
    """`volume` is the image in the device's three coordinates; `across` is the axis across a planar scan."""

    volume: Grid
    across: int | None
    cylindrical: bool

    def __post_init__(self) -> None:
        if self.cylindrical and self.across is None:
            raise ValueError("--propagation cylindrical needs receivers in one coordinate plane")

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


@dataclass(frozen=True, eq=False)
class SourceExtent:
    """What is known of the scene.

    Attributes:
        finest: The spacing that resolves the traces' band.
        bounds: Where the bright things are, as (2, 3), if the traces show that.
        centroid: The centre of their energy.
        reach: How far sound travels within the record.
        bright: The bounds of the brightest of them, which no image should cut off unannounced.
    """

    finest: float
    bounds: Array | None = None
    centroid: Array | None = None
    reach: float = np.inf
    bright: Array | None = None

    @classmethod
    def unseen(cls, sampling_rate: float, geometry: ArrayGeometry, settings: Settings) -> "SourceExtent":
        """Without traces to go by: scanners sample at about four times their highest frequency."""
        side = max(settings.size or (geometry.side,))
        return cls(max(2 * WATER_SPEED / sampling_rate, side / _UNSEEN_CELLS[len(geometry.spanned)]))


def choose_view(
    settings: Settings,
    geometry: ArrayGeometry,
    field_of_view: Array | None,
    extent: SourceExtent,
    map_shape: tuple[int, ...] | None,
) -> FieldOfView:
    """Place the image, with spherical waves. A map's shape fixes the cells."""
    spanned = geometry.spanned
    if map_shape is not None and settings.size is None and settings.spacing is None:
        raise ValueError("a map needs --spacing or --size, to say how large its cells are")
    if map_shape is not None and len(map_shape) != len(spanned):
        raise ValueError(f"a map has the shape {map_shape}, but the image has {len(spanned)} axes")
    is_stated = field_of_view is not None and np.ptp(field_of_view, axis=1)[spanned].all()
    is_found = extent.bounds is not None and not is_stated and settings.size is None and map_shape is None
    center = geometry.center.copy()
    size = np.full(3, geometry.side)
    if is_stated:
        assert field_of_view is not None
        center[spanned] = field_of_view.mean(axis=1)[spanned]
        size = np.ptp(field_of_view, axis=1)
    elif is_found:
        center, size = _around_scene(settings, geometry, extent)
    if settings.size is not None:
        size[spanned] = _along(spanned, settings.size, "--size")
    check_range("image size", size[spanned])

    spacing = settings.spacing or (
        float(f"{min(extent.finest, size[spanned].min() / 4):.2g}")
        if map_shape is None
        else size[spanned].max() / max(map_shape)
    )
    if is_found and settings.spacing is None and len(spanned) == 3:
        spacing = _for_sparse_array(spacing, size, len(geometry.positions))
    check_range("spacing", spacing)
    if (
        settings.size is None
        and map_shape is None
        and (size[spanned] / spacing).prod() > _MOST_CELLS
        and extent.centroid is not None
    ):
        center, size, spacing = _within_memory(center, size, spanned, spacing, extent, settings.spacing is None)
        is_stated = True
    shape = np.ones(3, int)
    shape[spanned] = map_shape if map_shape and settings.size is None else np.rint(size[spanned] / spacing)
    if shape[spanned].min() < 2:
        raise ValueError(
            f"a spacing of {spacing:g} m leaves under two cells across the image; check --spacing and --size"
        )
    depth = geometry.depth_axis
    if (
        depth is not None
        and geometry.facing is not None
        and not is_stated
        and (geometry.across is not None or not is_found)
    ):
        # The first row of cells lies on the array's face.
        cells = shape[depth] // 2 if geometry.facing[depth] > 0 else -((shape[depth] - 1) // 2)
        center[depth] = geometry.positions[0, depth] + cells * spacing
    volume = Grid(shape.tolist(), spacing, _given_centre(settings, geometry, center))
    if cropping := _cropping(volume, geometry, extent):
        warn(cropping)
    return FieldOfView(volume, geometry.across, False)


def _around_scene(settings: Settings, geometry: ArrayGeometry, extent: SourceExtent) -> tuple[Array, Array]:
    """Return the centre and the size of a box that holds the scene, with some dark around it."""
    assert extent.bounds is not None
    margin = max(MARGIN * np.ptp(extent.bounds, axis=0).max(), _MARGIN_CELLS * extent.finest)
    low, high = extent.bounds[0] - margin, extent.bounds[1] + margin
    if geometry.is_round:
        low, high = np.maximum(low, geometry.center - geometry.side), np.minimum(high, geometry.center + geometry.side)
    if geometry.behind is not None:
        low, high = np.clip([low, high], *geometry.region(extent.reach).bounds)
    if (depth := geometry.depth_axis) is not None and geometry.facing is not None:
        deeper = max(_DEEPER * abs(extent.bounds[:, depth] - geometry.positions[0, depth]).max() - margin, 0)
        (high if geometry.facing[depth] > 0 else low)[depth] += deeper * geometry.facing[depth]
        level = geometry.positions[0, depth]
        low[depth], high[depth] = np.clip((low[depth], high[depth]), level - extent.reach, level + extent.reach)
        if geometry.across is not None:  # A probe's picture is as wide as the probe, and starts at its face.
            sideways = np.arange(3) != depth
            beside = np.vstack([geometry.positions, extent.bounds if extent.bright is None else extent.bright])
            low[sideways], high[sideways] = beside.min(axis=0)[sideways], beside.max(axis=0)[sideways]
        near = low if geometry.facing[depth] > 0 else high
        face = geometry.positions[0, depth]
        if geometry.across is not None or (near[depth] - face) * geometry.facing[depth] < 0:
            near[depth] = face
    pinned = settings.center is not None or (settings.body_radius is not None and settings.body_center is None)
    center = _given_centre(settings, geometry, geometry.center.copy())
    size = 2 * np.maximum(high - center, center - low)
    # An image about the array's own centre is easier to read, unless most of it would be empty.
    is_mostly_empty = size[geometry.spanned].max() > 1.4 * (high - low)[geometry.spanned].max()
    if not pinned and (geometry.is_probe or is_mostly_empty):
        center[geometry.spanned] = ((low + high) / 2).round(5)[geometry.spanned]
        size = high - low
    is_square = geometry.across is not None and not geometry.is_probe
    return center, np.full(3, size[geometry.spanned].max()) if is_square else size


def _for_sparse_array(spacing: float, size: Array, receivers: int) -> float:
    """Return the spacing of a volume, made coarser if its receivers are too few for so many cells."""
    most = _MOST_CELLS_A_RECEIVER * receivers
    two_digits = decimal.Context(prec=2, rounding=decimal.ROUND_UP)
    coarser = float(two_digits.create_decimal((size.prod() / most) ** (1 / 3)))
    if most > _MOST_CELLS or coarser <= spacing:
        return spacing
    tell(f"{receivers} receivers are too few for cells of {spacing * 1e3:g} mm in so large a volume (--spacing)")
    return coarser


def _within_memory(
    center: Array, size: Array, spanned: list[int], spacing: float, extent: SourceExtent, may_coarsen: bool
) -> tuple[Array, Array, float]:
    """Return the centre, size and spacing of the part of a box that fits in memory.

    The faint outskirts go first. Only if the brightest parts alone do not fit do the cells grow.
    """
    assert extent.centroid is not None
    centroid, least, finest = extent.centroid, np.zeros(3), spacing
    if may_coarsen and extent.bright is not None:
        centroid = extent.bright.mean(axis=0)
        least = np.minimum(size, np.ptp(extent.bright, axis=0) + MARGIN * np.ptp(extent.bright, axis=0).max())
        needed = (least[spanned].prod() / _MOST_CELLS) ** (1 / len(spanned))
        spacing = max(spacing, float(f"{1.06 * needed:.2g}"))
    kept, side = size.copy(), size.max()
    while (kept[spanned] / spacing).prod() > _MOST_CELLS:
        side *= 0.98
        kept[spanned] = np.clip(side, least, size)[spanned]
    room = (size - kept) / 2
    coarser = 1.05 * spacing * (size / kept)[spanned].prod() ** (1 / len(spanned))
    warn(
        f"at the resolution of the traces, {finest * 1e3:g} mm, the whole scene does not fit in memory, so the image "
        f"is of its brightest part, in cells of {spacing * 1e3:g} mm; --spacing {coarser * 1e3:.2g}mm shows all of it"
    )
    return np.clip(centroid, center - room, center + room).round(5), kept, spacing


def _given_centre(settings: Settings, geometry: ArrayGeometry, center: Array) -> Array:
    if settings.center is not None:
        axes = geometry.spanned if len(settings.center) <= len(geometry.spanned) else [0, 1, 2]
        center[axes] = _along(axes, settings.center, "--center")
    return center


def _along(axes: list[int], values: tuple[float, ...], name: str) -> Array:
    if len(values) not in (1, len(axes)):
        raise ValueError(f"{name} has {len(values)} values, but the image has {len(axes)} axes")
    return np.broadcast_to(values, len(axes))


def _cropping(volume: Grid, geometry: ArrayGeometry, extent: SourceExtent) -> str | None:
    if extent.bounds is None or extent.bright is None:
        return None
    bright = extent.bright[:, geometry.spanned]
    scene = extent.bounds[:, geometry.spanned]
    low, high = volume.bounds[:, geometry.spanned]
    if np.maximum(low - bright[0], bright[1] - high).max() < 3 * extent.finest + 0.03 * (high - low).max():
        return None
    size, center = (",".join(f"{x * 1e3:.3g}mm" for x in values) for values in (1.1 * np.ptp(scene, 0), scene.mean(0)))
    return f"something bright lies outside the image; --size {size} --center {center} holds it all"
