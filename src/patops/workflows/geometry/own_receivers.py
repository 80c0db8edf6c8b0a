"""Receivers that the caller described in Python. They keep their faces, whatever the settings change."""

from dataclasses import replace

import numpy as np

from patops.io.recording import Elements
from patops.messages import warn
from patops.model.apertures import FlatApertures, FocusedApertures
from patops.model.receivers import Receivers, apertures_of
from patops.settings.table import Settings
from patops.workflows.geometry.elements import choose_receivers
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.geometry.layout import ReceiverLayout


def own_receivers(
    settings: Settings, layout: ReceiverLayout, view: FieldOfView, given: Receivers
) -> tuple[Receivers, str]:
    """Return the receivers for the operator, and a few words on their shape."""
    is_moved = not np.array_equal(layout.positions[:, : given.positions.shape[1]], given.positions)
    sizes = settings.element_width, settings.element_height, settings.element_focus
    if not is_moved and sizes == (None, None, None):
        if given.positions.shape[1] == 2 or not view.cylindrical:
            return given, "as given"
        if not reaches_across(given, view.across):
            return _in_plane(given, view.axes), "as given"
    return choose_receivers(settings, layout, view, _elements(given, settings))


def reaches_across(receivers: Receivers, across: int | None) -> bool:
    """Say whether the faces extend out of a slice's plane."""
    faces = apertures_of(receivers)
    if receivers.positions.shape[1] == 2:
        return False
    return not isinstance(faces, FlatApertures) or abs(faces.half_axes[..., across]).max(initial=0) > 1e-9


def _in_plane(receivers: Receivers, axes: list[int]) -> Receivers:
    faces = apertures_of(receivers)
    assert isinstance(faces, FlatApertures)
    normals = None if faces.normals is None else faces.normals[:, axes]
    return Receivers(
        replace(faces, centers=faces.centers[:, axes], normals=normals, half_axes=faces.half_axes[..., axes])
    )


def _elements(receivers: Receivers, settings: Settings) -> Elements | None:
    """Return the faces' sizes, for receivers that are built anew, and say what those cannot hold."""
    faces = apertures_of(receivers)
    if not isinstance(faces, FlatApertures):
        if settings.element_width is None:
            raise ValueError(
                "receivers from a mesh cannot be moved, reshaped or used with cylindrical waves; "
                "add --element-width to replace their faces"
            )
        return None
    if faces.apodization is not None:
        warn("the settings move or reshape the receivers, so their apodization is not used")
    if isinstance(faces, FocusedApertures) and settings.element_focus is None:
        warn("the settings move or reshape the receivers, so their faces are flat; --element-focus curves them")
    halves = np.linalg.norm(faces.half_axes, axis=2)
    if faces.outline == "disc":
        return Elements("CIRCULAR", list(halves[:, 0]))
    return Elements("CUBOID", list(np.pad(2 * halves, ((0, 0), (0, 3 - halves.shape[1]))))) if halves.size else None
