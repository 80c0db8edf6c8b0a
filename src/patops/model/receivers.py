"""Receivers: single shapes, and the usual arrays of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.apertures import (
    Apodization,
    FlatApertures,
    FocusedApertures,
    MeshApertures,
    mesh_apertures,
    tangent_frames,
)
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.nodes import Nodes
from patops.model.outlines import Outline


@dataclass(frozen=True, eq=False, repr=False)
class Receivers:
    """Where sound is recorded. Make them with the class methods; lengths are in metres.

    A normal faces the sample. Receivers with two coordinates also serve a thin slice, in its plane.

    `nodes` is the number of evenly spaced nodes across each aperture, with the paper's per-element
    weights; `None` takes as many as the grid needs. `apodization` scales each node's sensitivity. It
    is an array with one value a node, or a function of an array of (nodes, axes) coordinates that
    run from -1 to 1 across the aperture.

    Examples:
        >>> probe = pat.Receivers.line(128, pitch=0.3e-3, width=0.27e-3)
        >>> probe.positions.shape
        (128, 2)
    """

    _apertures: FlatApertures | MeshApertures

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<{len(self)} receivers in {self.positions.shape[1]}D>"

    @property
    def positions(self) -> Array:
        """The centre of each receiver, as (count, coordinates)."""
        return self._apertures.centers

    @property
    def normals(self) -> Array | None:
        """The unit normal of each receiver, if it has one."""
        return self._apertures.normals

    @classmethod
    def points(
        cls, positions: ArrayLike, normals: ArrayLike | None = None, *, apodization: ArrayLike | None = None
    ) -> "Receivers":
        """Point receivers at (count, 2) or (count, 3) positions. Dipoles and velocities need `normals`.

        Args:
            positions: In metres.
            normals: Towards the sample: one each, or one vector for all.
            apodization: One sensitivity a receiver.

        Returns:
            The receivers.

        Raises:
            ValueError: If a shape does not fit, a length is not positive, or a direction is zero.
        """
        centers = checks.coordinates("positions", positions)
        facing = None if normals is None else checks.directions("normals", normals, centers.shape)
        return cls(
            FlatApertures("point", centers, facing, np.zeros((len(centers), 0, centers.shape[1])), (), apodization)
        )

    @classmethod
    def segments(
        cls,
        centers: ArrayLike,
        normals: ArrayLike,
        width: ArrayLike,
        nodes: int | None = None,
        *,
        tangents: ArrayLike | None = None,
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """Straight segments across their normals. In 3D they follow `tangents`, or else lie level.

        Args:
            centers: (count, coordinates) positions, in metres.
            normals: Towards the sample: (count, coordinates), or one vector for all.
            width: The length of each, in metres; one for all, or one each.
            nodes: Across each aperture; see `Receivers`.
            tangents: The direction of the width in 3D: (count, 3), or one vector for all.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a shape does not fit, a length is not positive, or a direction is zero.
        """
        return cls._flat("segment", centers, normals, {"width": width}, nodes, tangents, apodization)

    @classmethod
    def discs(
        cls,
        centers: ArrayLike,
        normals: ArrayLike,
        radius: ArrayLike,
        nodes: int | None = None,
        *,
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """Flat discs in 3D. With `nodes`, each is triangulated on `nodes // 2` rings.

        Args:
            centers: (count, coordinates) positions, in metres.
            normals: Towards the sample: (count, coordinates), or one vector for all.
            radius: Of each, in metres; one for all, or one each.
            nodes: Across each aperture; see `Receivers`.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a shape does not fit, a length is not positive, or a direction is zero.
        """
        return cls._flat("disc", centers, normals, {"radius": radius}, nodes, None, apodization)

    @classmethod
    def rectangles(
        cls,
        centers: ArrayLike,
        normals: ArrayLike,
        width: ArrayLike,
        height: ArrayLike,
        nodes: int | None = None,
        *,
        tangents: ArrayLike | None = None,
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """Flat rectangles in 3D. Their width follows `tangents`, or else lies level.

        Args:
            centers: (count, coordinates) positions, in metres.
            normals: Towards the sample: (count, coordinates), or one vector for all.
            width: Of each, in metres; one for all, or one each.
            height: Likewise.
            nodes: Across each aperture; see `Receivers`.
            tangents: The direction of the width in 3D: (count, 3), or one vector for all.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a shape does not fit, a length is not positive, or a direction is zero.
        """
        return cls._flat(
            "rectangle", centers, normals, {"width": width, "height": height}, nodes, tangents, apodization
        )

    @classmethod
    def bowls(
        cls,
        centers: ArrayLike,
        normals: ArrayLike,
        radius: ArrayLike,
        focus: ArrayLike,
        nodes: int | None = None,
        *,
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """Spherical caps, with their apex at `centers` and a rim of `radius`, focused `focus` along their normals.

        Args:
            centers: (count, coordinates) positions, in metres.
            normals: Towards the sample: (count, coordinates), or one vector for all.
            radius: Of each rim, in metres; one for all, or one each.
            focus: The radius of curvature; likewise.
            nodes: Across each aperture; see `Receivers`.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a shape does not fit, or the focus is less than the radius.
        """
        return cls.discs(centers, normals, radius, nodes, apodization=apodization)._focused(focus, "radius")

    @classmethod
    def cylinders(
        cls,
        centers: ArrayLike,
        normals: ArrayLike,
        width: ArrayLike,
        height: ArrayLike,
        focus: ArrayLike,
        nodes: int | None = None,
        *,
        tangents: ArrayLike | None = None,
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """Strips that curve along their height to a line `focus` away, as the elements of a ring or a probe do.

        `height` is measured straight from edge to edge. The width follows `tangents`, or else lies level.

        Args:
            centers: (count, coordinates) positions, in metres.
            normals: Towards the sample: (count, coordinates), or one vector for all.
            width: Of each, in metres; one for all, or one each.
            height: Likewise.
            focus: The radius of curvature; likewise.
            nodes: Across each aperture; see `Receivers`.
            tangents: The direction of the width in 3D: (count, 3), or one vector for all.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a shape does not fit, or the focus is less than half the height.
        """
        flat = cls.rectangles(centers, normals, width, height, nodes, tangents=tangents, apodization=apodization)
        return flat._focused(focus, "half the height")

    def _focused(self, focus: ArrayLike, rim: str) -> "Receivers":
        flat = self._apertures
        distances = _lengths("focus", focus, len(self))
        assert isinstance(flat, FlatApertures)
        if (distances * (1 + 1e-9) < np.linalg.norm(flat.half_axes[:, 1], axis=1)).any():
            raise ValueError(f"focus is the radius of curvature, so it must be at least {rim}")
        return type(self)(FocusedApertures(**vars(flat), focus=distances))

    @classmethod
    def from_mesh(
        cls,
        vertices: ArrayLike,
        triangles: ArrayLike,
        labels: ArrayLike | None = None,
        *,
        normals: ArrayLike | None = None,
        apodization: ArrayLike | None = None,
    ) -> "Receivers":
        """Any triangulation in 3D, or any set of segments in 2D.

        Args:
            vertices: (count, coordinates) positions. They are the quadrature nodes.
            triangles: Three vertex numbers a row, or two in 2D.
            labels: The receiver that each triangle belongs to. All make one receiver by default.
            normals: One a vertex. By default a triangle faces the side from which its vertices
                run anticlockwise, and a segment faces to its left.
            apodization: One sensitivity a vertex.

        Returns:
            One receiver for each label, in rising order.

        Raises:
            ValueError: If a triangle names no vertex or has no area, or a shape does not fit.
        """
        points = checks.coordinates("vertices", vertices)
        elements = checks.finite_array("triangles", triangles)
        if elements.dtype.kind not in "iu" or elements.shape[1:] != points.shape[1:] or not len(elements):
            raise ValueError(f"triangles must hold {points.shape[1]} whole vertex numbers a row")
        if elements.min() < 0 or elements.max() >= len(points):
            raise ValueError(f"triangles must number the vertices from 0 to {len(points) - 1}")
        owners = np.zeros(len(elements)) if labels is None else checks.shaped("labels", labels, (len(elements),))
        facing = None if normals is None else checks.directions("normals", normals, points.shape)
        gains = checks.shaped(
            "apodization", np.ones(len(points)) if apodization is None else apodization, (len(points),)
        )
        ranks = np.unique(owners, return_inverse=True)[1]
        return cls(mesh_apertures(points, elements.astype(np.int64), ranks, facing, gains.astype(float)))

    @classmethod
    def ring(
        cls,
        count: int,
        radius: float,
        width: float = 0.0,
        nodes: int | None = None,
        *,
        center: ArrayLike = (0.0, 0.0),
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """A full ring facing inwards: the first on +x, then anticlockwise. `center` may be 3D.

        Args:
            count: How many.
            radius: In metres.
            width: Of each element, in metres; zero makes points.
            nodes: Across each aperture; see `Receivers`.
            center: Two or three coordinates, in metres.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a count or a length is not positive, or points are given nodes.
        """
        step = 2 * np.pi / checks.whole("count", count)
        span = step * (count - 1)
        return cls.arc(count, radius, span, width, nodes, middle=span / 2, center=center, apodization=apodization)

    @classmethod
    def arc(
        cls,
        count: int,
        radius: float,
        span: float,
        width: float = 0.0,
        nodes: int | None = None,
        *,
        middle: float = 0.0,
        center: ArrayLike = (0.0, 0.0),
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """Part of a ring: `span` radians from first to last, anticlockwise, around the angle `middle`.

        Args:
            count: How many.
            radius: In metres.
            span: In radians, up to 2π.
            width: Of each element, in metres; zero makes points.
            nodes: Across each aperture; see `Receivers`.
            middle: In radians, anticlockwise from +x.
            center: Two or three coordinates, in metres.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If the span is out of range, as one in degrees would be, or a count or a length is not
                positive.
        """
        if not 0 <= checks.finite("span", span) <= 2 * np.pi:
            raise ValueError(f"span must be between 0 and 2π radians, not {span}; convert degrees with np.radians")
        origin = checks.coordinates("center", np.array([center]))[0]
        angles = checks.finite("middle", middle) + _centred("count", count) * span / max(count - 1, 1)
        outward = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])[:, : len(origin)]
        return cls._row(origin + checks.positive("radius", radius) * outward, -outward, width, nodes, apodization)

    @classmethod
    def line(
        cls,
        count: int,
        pitch: float,
        width: float = 0.0,
        nodes: int | None = None,
        *,
        center: ArrayLike = (0.0, 0.0),
        normal: ArrayLike | None = None,
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """A linear array. By default it runs along +x and faces along the last axis.

        Args:
            count: How many.
            pitch: Metres between neighbours.
            width: Of each element, in metres; zero makes points.
            nodes: Across each aperture; see `Receivers`.
            center: Two or three coordinates, in metres.
            normal: The way that they face.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a count or a length is not positive, or points are given nodes.
        """
        origin = checks.coordinates("center", np.array([center]))
        facing = checks.directions("normal", np.eye(origin.size)[-1] if normal is None else normal, origin.shape)
        offsets = _centred("count", count)[:, None] * checks.positive("pitch", pitch)
        return cls._row(origin + offsets * tangent_frames(facing)[0, 0], facing[0], width, nodes, apodization)

    @classmethod
    def plane(
        cls,
        shape: tuple[int, int],
        pitch: float,
        width: float = 0.0,
        nodes: int | None = None,
        *,
        center: ArrayLike = (0.0, 0.0, 0.0),
        normal: ArrayLike = (0.0, 0.0, 1.0),
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """A matrix array of squares in 3D, in C order. By default it spans x and y, and faces +z.

        Args:
            shape: How many along each side.
            pitch: Metres between neighbours.
            width: Of each element, in metres; zero makes points.
            nodes: Across each aperture; see `Receivers`.
            center: Three coordinates, in metres.
            normal: The way that they face.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a count or a length is not positive, or points are given nodes.
        """
        if np.shape(shape) != (2,):
            raise ValueError(f"shape must give two counts, such as (16, 16), not {shape!r}")
        facing = checks.directions("normal", normal, (1, 3))
        lattice = np.stack(np.meshgrid(*(_centred("shape", n) for n in shape), indexing="ij"), -1).reshape(-1, 2)
        centers = (
            checks.shaped("center", center, (3,))
            + checks.positive("pitch", pitch) * lattice @ tangent_frames(facing)[0]
        )
        if checks.non_negative("width", width) == 0:
            return cls._row(centers, facing[0], 0.0, nodes, apodization)
        return cls.rectangles(centers, facing[0], width, width, nodes, apodization=apodization)

    @classmethod
    def hemisphere(
        cls,
        count: int,
        radius: float,
        width: float = 0.0,
        nodes: int | None = None,
        *,
        center: ArrayLike = (0.0, 0.0, 0.0),
        apodization: Apodization | None = None,
    ) -> "Receivers":
        """A bowl below `center`, evenly covered along a golden spiral by discs of diameter `width`.

        Args:
            count: How many.
            radius: Of the bowl, in metres.
            width: Of each element, in metres; zero makes points.
            nodes: Across each aperture; see `Receivers`.
            center: Three coordinates, in metres.
            apodization: Each node's sensitivity; see `Receivers`.

        Returns:
            The receivers.

        Raises:
            ValueError: If a count or a length is not positive, or points are given nodes.
        """
        turns = np.arange(checks.whole("count", count))
        heights = (turns + 0.5) / count - 1
        angles = turns * np.pi * (3 - np.sqrt(5))
        level = np.sqrt(1 - heights**2)
        outward = np.column_stack([level * np.cos(angles), level * np.sin(angles), heights])
        centers = checks.shaped("center", center, (3,)) + checks.positive("radius", radius) * outward
        if checks.non_negative("width", width) == 0:
            return cls._row(centers, -outward, 0.0, nodes, apodization)
        return cls.discs(centers, -outward, width / 2, nodes, apodization=apodization)

    @classmethod
    def _row(
        cls, centers: Array, normals: Array, width: float, nodes: int | None, apodization: Apodization | None
    ) -> "Receivers":
        if checks.non_negative("width", width) > 0:
            return cls.segments(centers, normals, width, nodes, apodization=apodization)
        if nodes not in (None, 1) or callable(apodization):
            raise ValueError("nodes and an apodization function need a width above zero")
        return cls.points(centers, normals, apodization=apodization)

    @classmethod
    def _flat(
        cls,
        outline: Outline,
        centers: ArrayLike,
        normals: ArrayLike,
        sizes: dict[str, ArrayLike],
        nodes: int | None,
        tangents: ArrayLike | None,
        apodization: Apodization | None,
    ) -> "Receivers":
        where = checks.coordinates("centers", centers)
        if outline != "segment" and where.shape[1] != 3:
            raise ValueError(f"centers of {outline}s need three coordinates; in 2D use Receivers.segments")
        facing = checks.directions("normals", normals, where.shape)
        lengths = np.column_stack([_lengths(name, value, len(where)) for name, value in sizes.items()])
        halves = np.repeat(lengths, 2, axis=1) if outline == "disc" else lengths / 2
        half_axes = tangent_frames(facing, tangents)[:, : halves.shape[1]] * halves[:, :, None]
        counts = None if nodes is None else (checks.whole("nodes", nodes),) * halves.shape[1]
        return cls(FlatApertures(outline, where, facing, half_axes, counts, apodization))


def nodes_of(receivers: Receivers, grid: Grid, *, separately: bool = False) -> tuple[Nodes, Nodes]:
    """Return the quadrature nodes for any wave that the grid holds, and the fewer for waves straight from the image."""
    nodes = receivers._apertures.nodes(grid, evenly=separately)
    if separately:
        return nodes.separately(), nodes.separately()
    return nodes, receivers._apertures.direct_wave_nodes(grid)


def apertures_of(receivers: Receivers) -> FlatApertures | MeshApertures:
    """Return the receivers' faces."""
    return receivers._apertures


def _centred(name: str, count: int) -> Array:
    return np.arange(checks.whole(name, count)) - (count - 1) / 2


def _lengths(name: str, value: ArrayLike, count: int) -> Array:
    lengths = checks.shaped(name, value if np.ndim(value) else np.full(count, value), (count,))
    checks.positive(name, lengths.min())
    return lengths
