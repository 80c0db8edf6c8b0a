"""What an array looks at, from its shape alone: a slice or a volume, on which side, and how far."""

from dataclasses import dataclass

import numpy as np

from patops.calibration.scene import Region
from patops.model.arrangement import is_one_sided, round_centre, run_tangents, spanned_dimensions, straight_runs
from patops.model.checks import Array
from patops.workflows.geometry.layout import ReceiverLayout

# The origin marks the sample's side of a flat array if it lies this share of the aperture away from it.
_OFF_THE_FACE = 0.05
# Next to a receiver the traces hold the laser's own pickup and the element's ringing.
_CLEARANCE = 0.03
# In metres. Light reaches no deeper under a probe, unless a wider array shows that the scene is larger.
_DEEPEST_LIGHT = 60e-3


@dataclass(frozen=True, eq=False)
class ArrayGeometry:
    """`center` and `side` give the box that is imaged when the traces show nothing better.

    Attributes:
        across: The axis across a slice, or None for a volume.
        facing: Which way a straight or flat array looks.
        is_round: Whether the receivers lie on a circle or a sphere, of radius `side`, and look inwards.
        behind: That circle's or sphere's centre and radius, for a convex or a radial probe, which looks outwards.
    """

    positions: Array
    across: int | None
    center: Array
    side: float
    facing: Array | None = None
    is_round: bool = False
    behind: tuple[Array, float] | None = None

    @property
    def spanned(self) -> list[int]:
        """The axes of the image."""
        return [axis for axis in range(3) if axis != self.across]

    @property
    def is_probe(self) -> bool:
        """Whether the array is straight, flat or convex, so that all it hears lies ahead of it."""
        return self.facing is not None or (self.behind is not None and is_one_sided(self.positions, self.behind[0]))

    @property
    def depth_axis(self) -> int | None:
        """The axis that a straight or flat array looks along, if it is one of the three."""
        return int(abs(self.facing).argmax()) if self.facing is not None and abs(self.facing).max() > 0.9999 else None

    def looking_outwards(self) -> "ArrayGeometry":
        """Return these round receivers as a convex or a radial probe."""
        outward = np.mean(self.positions - self.center, axis=0) / self.side
        aperture = float(np.ptp(self.positions, axis=0).max())
        center = self.positions.mean(axis=0) + outward * aperture / 2
        return ArrayGeometry(self.positions, self.across, center, aperture, behind=(self.center, self.side))

    def region(self, reach: float) -> Region:
        """Return where sources may lie, if sound travels `reach` within the record."""
        extent = np.isin(np.arange(3), self.spanned) * self.side
        if self.behind is not None:
            centre, radius = self.behind
            farthest = centre + (self.positions - centre) * (1 + min(reach, _DEEPEST_LIGHT) / radius)
            corners = np.vstack([self.positions, farthest])
            bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
            if self.across is not None:
                bounds[:, self.across] = centre[self.across]
            return Region(bounds, _CLEARANCE * min(reach, _DEEPEST_LIGHT), behind=self.behind)
        if self.facing is None:
            ball = (self.center, self.side) if self.is_round else None
            return Region(np.array([self.center - extent, self.center + extent]), _CLEARANCE * self.side, ball)
        reach = min(reach, max(_DEEPEST_LIGHT, self.side))
        corners = np.vstack([self.positions, self.positions + reach * self.facing])
        margin = 0.1 * extent * (abs(self.facing) < 0.9999)
        bounds = np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
        if self.across is not None:
            bounds[:, self.across] = self.center[self.across]
        return Region(bounds, _CLEARANCE * min(self.side, reach), face=(self.positions[0], self.facing))


def array_geometry(layout: ReceiverLayout, field_of_view: Array | None, volume: bool) -> ArrayGeometry:
    """Work out the geometry. `volume` rules out a slice, and a stated (3, 2) field of view settles the side."""
    across = None if volume else _axis_across(layout, field_of_view)
    positions = layout.positions
    low, high = positions.min(axis=0), positions.max(axis=0)
    center = (low + high) / 2
    aperture = float((high - low).max())
    if spanned_dimensions(positions) < (3 if across is None else 2):
        facing = _facing(layout, across, field_of_view)
        return ArrayGeometry(positions, across, center + facing * aperture / 2, aperture, facing)
    ball = round_centre(positions)
    if ball is None and across is not None and (runs := straight_runs(positions)):
        center = _crossing(positions, run_tangents(positions, runs))
    center, side = ball or (center, aperture / 2)
    # Devices put their origin at the centre; a fit only blurs it.
    center = np.where(abs(center) < 0.02 * side, 0.0, center)
    if across is not None:
        center[across] = positions[:, across].mean()
    return ArrayGeometry(positions, across, center, side, is_round=ball is not None)


def _facing(layout: ReceiverLayout, across: int | None, field_of_view: Array | None) -> Array:
    """The traces cannot tell the two sides apart, so take the first clue that the geometry gives."""
    middle = layout.positions.mean(axis=0)
    aperture = np.ptp(layout.positions, axis=0).max()
    if depth_axes := [axis for axis in layout.flat_axes if axis != across]:
        normal = np.eye(3)[depth_axes[-1]]
    else:
        axes = np.linalg.svd(layout.positions - middle, full_matrices=False)[2]
        normal = axes[-1] if across is None else np.cross(axes[0], np.eye(3)[across])
        normal = normal * np.sign(normal[abs(normal).argmax()])
    clues = (
        0 if field_of_view is None else (field_of_view.mean(axis=1) - middle) @ normal / aperture,
        0 if layout.normals is None else layout.unit_normals.mean(axis=0) @ normal,
        -middle @ normal / aperture,
    )
    return normal * next((np.sign(clue) for clue in clues if abs(clue) > _OFF_THE_FACE), 1)


def _crossing(positions: Array, tangents: Array) -> Array:
    """Return the point nearest to the axes of several probes."""
    middle = positions.mean(axis=0)
    return middle + np.linalg.lstsq(tangents, np.sum(tangents * (positions - middle), axis=1), rcond=1e-2)[0]


def _axis_across(layout: ReceiverLayout, field_of_view: Array | None) -> int | None:
    flat = layout.flat_axes
    if not flat:
        return None
    if field_of_view is not None:
        for axis in flat:
            if field_of_view[axis, 0] == field_of_view[axis, 1] and np.isclose(
                field_of_view[axis, 0], layout.positions[0, axis], atol=1e-3
            ):
                return axis
    if layout.normals is not None:
        facing = abs(layout.unit_normals).mean(axis=0)
        sideways = min(flat[::-1], key=lambda axis: facing[axis])
        if facing[sideways] < 0.5 or round_centre(layout.positions) is None:
            return sideways if facing[sideways] < 0.5 else None
    if len(flat) == 2:
        # A linear array looks towards the origin if that lies clearly beside it, and else along z where it can.
        offsets = abs(layout.positions[0, flat]) > _OFF_THE_FACE * np.ptp(layout.positions, axis=0).max()
        return flat[int(offsets.argmin())] if offsets.sum() == 1 else flat[0] if 2 in flat else flat[-1]
    return None if _fills_plane(layout.positions) else flat[0]


def _fills_plane(positions: Array) -> bool:
    """Tell an array that looks out of its plane from receivers around a slice."""
    if spanned_dimensions(positions) < 2 or round_centre(positions) is not None:
        return False
    if runs := straight_runs(positions):
        # Rows side by side are a raster, and rows through one point a probe turned about its own axis.
        tangents = run_tangents(positions, runs)
        if (abs(tangents @ tangents[0]) > 0.999).all():
            return len(runs) > 2
        misses = np.linalg.norm(np.cross(tangents, positions - _crossing(positions, tangents)), axis=1)
        return bool(np.median(misses) < _OFF_THE_FACE * np.ptp(positions[runs[0]], axis=0).max())
    offsets = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
    return bool(offsets.min() < 0.3 * np.median(offsets))
