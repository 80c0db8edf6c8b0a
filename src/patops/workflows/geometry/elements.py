"""The receivers' shapes, from the settings or else the file."""

import numpy as np
from scipy.spatial import ConvexHull

from patops.io.recording import Elements
from patops.model.arrangement import fitted_normals
from patops.model.checks import Array
from patops.model.receivers import Receivers
from patops.settings.table import Settings
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.geometry.layout import ReceiverLayout
from patops.workflows.plausibility import check_range

# A limit on cost for each receiver's mesh.
_MOST_VERTICES = 400
# In cells. A width of zero is a line, which one node across stands for.
_LINE = 1e-3


def choose_receivers(
    settings: Settings, layout: ReceiverLayout, view: FieldOfView, elements: Elements | None
) -> tuple[Receivers, str]:
    """Return the receivers, facing the image, and a few words on their shape."""
    positions = layout.positions
    normals = _normals(layout, view)
    if settings.element_width is not None:
        elements = uniform_elements(settings.element_width, view, len(positions))
    if settings.element_height is not None or settings.element_focus is not None:
        return _in_elevation(settings, view, positions, normals, elements)
    if elements is None:
        return Receivers.points(positions[:, view.axes], normals[:, view.axes]), "points"
    check_range(
        "element width", max(np.ptp(size) if elements.kind == "MESH" else size.max() for size in elements.sizes)
    )
    if elements.kind in ("SPHERE", "MESH"):
        if view.cylindrical:
            raise ValueError(
                f"{elements.kind} detectors need spherical waves; add --element-width 0 to make them points"
            )
        return _meshes(elements, positions, normals, view.volume.spacing), f"{elements.kind.lower()} surfaces"
    sizes = np.array(elements.sizes)
    if elements.kind == "CIRCULAR" and not view.cylindrical:
        return Receivers.discs(positions, normals, sizes), f"discs of radius {sizes.max() * 1e3:.3g} mm"
    tangents = None if view.across is None else np.cross(normals, np.eye(3)[view.across])
    widths, heights = (2 * sizes, 0 * sizes) if elements.kind == "CIRCULAR" else _faces(sizes, normals, view.across)
    heights = heights * (not view.cylindrical)
    if not widths.any() and not heights.any():
        return Receivers.points(positions[:, view.axes], normals[:, view.axes]), "points"
    widths = np.maximum(widths, _LINE * view.volume.spacing)
    if not heights.any():
        segments = Receivers.segments(positions[:, view.axes], normals[:, view.axes], widths, tangents=tangents)
        return segments, f"segments {widths.max() * 1e3:.3g} mm wide"
    heights = np.maximum(heights, _LINE * view.volume.spacing)
    rectangles = Receivers.rectangles(positions, normals, widths, heights, tangents=tangents)
    return rectangles, f"rectangles of {widths.max() * 1e3:.3g} x {heights.max() * 1e3:.3g} mm"


def _in_elevation(
    settings: Settings, view: FieldOfView, positions: Array, normals: Array, elements: Elements | None
) -> tuple[Receivers, str]:
    """Return receivers with the height or the focus that the settings give, and otherwise the elements' size."""
    focus = settings.element_focus
    height = settings.element_height
    check_range("element height or focus", (height or 0.0, focus or 0.0))
    if view.cylindrical:
        raise ValueError("--element-height and --element-focus need --propagation spherical")
    widths, heights = np.full((2, len(positions)), _LINE * view.volume.spacing) * [[1], [0]]
    if elements is not None and elements.kind == "CIRCULAR":
        widths = 2 * np.array(elements.sizes)
        if height is None and focus is not None:
            words = f"bowls of radius {widths.max() * 500:.3g} mm, focused at {focus * 1e3:.3g} mm"
            return Receivers.bowls(positions, normals, widths / 2, focus), words
    elif elements is not None and elements.kind == "CUBOID":
        widths, heights = _faces(np.array(elements.sizes), normals, view.across)
    heights = heights if height is None else np.full(len(positions), height)
    if not heights.all():
        raise ValueError("--element-focus needs the size of what is curved: add --element-height, or --element-width")
    check_range("element width", heights.max())
    tangents = None if view.across is None else np.cross(normals, np.eye(3)[view.across])
    words = f"strips {heights.max() * 1e3:.3g} mm high"
    if focus is None:
        return Receivers.rectangles(positions, normals, widths, heights, tangents=tangents), words
    curved = Receivers.cylinders(positions, normals, widths, heights, focus, tangents=tangents)
    return curved, f"{words}, focused at {focus * 1e3:.3g} mm"


def uniform_elements(width: float, view: FieldOfView, count: int) -> Elements | None:
    """Return what one width means: segments in a plane, discs in a volume, or points if it is zero."""
    if not width:
        return None
    return (
        Elements("CIRCULAR", [np.array(width / 2)] * count)
        if view.across is None
        else Elements("CUBOID", [np.array([width, 0, 0])] * count)
    )


def _normals(layout: ReceiverLayout, view: FieldOfView) -> Array:
    inward = np.array(view.volume.center) - layout.positions
    if layout.normals is not None:
        normals = layout.normals * np.where(np.sum(layout.normals * inward, axis=1, keepdims=True) < 0, -1, 1)
    elif depth := [axis for axis in layout.flat_axes if axis != view.across]:
        normals = np.eye(3)[depth[-1]] * np.where(inward[:, depth[-1:]] < 0, -1, 1)
    else:
        normals = fitted_normals(layout.positions, np.array(view.volume.center), 1 + (view.across is None))
    return np.where(normals[:, view.axes].any(axis=1, keepdims=True), normals, np.eye(3)[view.axes[-1]])


def _faces(extents: Array, normals: Array, across: int | None) -> tuple[Array, Array]:
    """Return cuboids' widths and heights. IPASC leaves their axes open, so the thinnest side is the depth."""
    depth = 2 - int(np.argmin(extents.mean(axis=0)[::-1]))
    sides = [axis for axis in range(3) if axis != depth]
    along_device_axes = (abs(normals).argmax(axis=1) == depth).all() and extents.all()
    if along_device_axes and sides[0] == across:
        sides.reverse()
    return extents[:, sides[0]], extents[:, sides[1]]


def _meshes(elements: Elements, positions: Array, normals: Array, spacing: float) -> Receivers:
    pieces = []
    for size, position, normal in zip(elements.sizes, positions, normals, strict=True):
        if elements.kind == "SPHERE":
            bowl = Receivers.hemisphere(
                int(np.clip(25 * (size / spacing) ** 2, 12, _MOST_VERTICES // 2)), float(size)
            ).positions
            corners = np.vstack([bowl, -bowl])[ConvexHull(np.vstack([bowl, -bowl])).simplices]
        else:
            corners = _refined(size, spacing)
        middle = corners.mean(axis=(0, 1))
        # A mesh may be drawn around its own origin, or already in place.
        is_placed = np.linalg.norm(middle) >= np.linalg.norm(middle - position)
        pieces.append(
            corners if is_placed else position + (corners if elements.kind == "SPHERE" else _turned(corners, normal))
        )
    labels = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    labelled = np.column_stack([np.repeat(labels, 3), np.concatenate(pieces).reshape(-1, 3).round(12)])
    vertices, triangles = np.unique(labelled, axis=0, return_inverse=True)
    return Receivers.from_mesh(
        vertices[:, 1:], triangles.reshape(-1, 3), labels, normals=normals[vertices[:, 0].astype(int)]
    )


def _turned(corners: Array, normal: Array) -> Array:
    """Turn a drawing to face along `normal`. It faces +z, unless it is a plate that is thin along another direction."""
    points = corners.reshape(-1, 3)
    sizes, directions = np.linalg.eigh(np.cov(points.T))
    is_tilted_plate = sizes[0] < 0.1 * sizes[1] and abs(directions[2, 0]) < 0.99
    facing = directions[:, 0] * (-1 if directions[:, 0] @ normal < 0 else 1) if is_tilted_plate else np.eye(3)[2]
    return corners @ _frame(facing).T @ _frame(normal / np.linalg.norm(normal))


def _frame(facing: Array) -> Array:
    """Return a level tangent, the tangent that rises, and the direction itself, as rows."""
    level = np.cross((0, 0, 1), facing) if np.hypot(*facing[:2]) > 1e-6 else np.eye(3)[0]
    level = level / np.linalg.norm(level)
    return np.array([level, np.cross(facing, level), facing])


def _refined(corners: Array, spacing: float) -> Array:
    """Quarter the triangles until the grid resolves them: a drawing needs far fewer than a quadrature."""
    while np.ptp(corners, axis=1).max() > spacing / 2 and len(corners) < _MOST_VERTICES:
        points = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
        corners = points[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3, 3)
    return corners
