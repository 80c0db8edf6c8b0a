"""Where the receivers are, from the settings or else the file."""

from dataclasses import dataclass

import numpy as np

from patops.io.recording import Recording
from patops.model import checks
from patops.model.arrangement import FLAT
from patops.model.checks import Array
from patops.model.receivers import Receivers
from patops.settings.table import Settings
from patops.settings.values import GivenArray
from patops.workflows.plausibility import check_receivers

MISSING = "the receivers' positions (--ring-radius, --pitch or --positions)"


@dataclass(frozen=True)
class ReceiverLayout:
    """(count, 3) positions in the device's coordinates, and normals where they are known."""

    positions: Array
    normals: Array | None = None

    @property
    def unit_normals(self) -> Array:
        """The normals, where they are known, with a length of one."""
        assert self.normals is not None
        return self.normals / np.linalg.norm(self.normals, axis=1, keepdims=True)

    @property
    def flat_axes(self) -> list[int]:
        """The axes along which the receivers do not spread."""
        spread = self.positions.std(axis=0)
        return [axis for axis in range(3) if spread[axis] <= FLAT * spread.max()]


def listed_layout(settings: Settings) -> ReceiverLayout | None:
    """Return the layout of a table of positions that `read_named_files` has read."""
    if not isinstance(settings.positions, GivenArray):
        return None
    positions, normals = np.hsplit(settings.positions.values, [3])
    return ReceiverLayout(positions, normals if normals.size else None)


def choose_layout(
    settings: Settings, listed: ReceiverLayout | None, count: int, recording: Recording | None
) -> ReceiverLayout | None:
    """Return the layout of `count` receivers, or None if nothing gives one."""
    if settings.ring_radius is None and (settings.ring_span is not None or settings.ring_start is not None):
        raise ValueError("--ring-span and --ring-start need --ring-radius")
    if settings.ring_radius is not None:
        span = 2 * np.pi * (1 - 1 / count) if settings.ring_span is None else settings.ring_span
        for name, angle in (("span", span), ("start", settings.ring_start or 0.0)):
            if abs(angle) > 2 * np.pi + 1e-9:
                raise ValueError(
                    f"a ring {name} of {angle:g} radians looks like mistaken units; give it as in --ring-{name} 270deg"
                )
        if abs(span) > 2 * np.pi - 1e-9:
            span *= 1 - 1 / count  # A full turn means a full ring, not two receivers in one place.
        middle = (settings.ring_start or 0.0) + span / 2
        arc = Receivers.arc(count, settings.ring_radius, abs(span), middle=middle, center=(0, 0, 0))
        positions = arc.positions[:: 1 if span >= 0 else -1]
        layout = ReceiverLayout(positions, -positions / settings.ring_radius)
    elif settings.pitch is not None and recording is not None and recording.traces.raster is not None:
        steps = np.broadcast_to(settings.pitch, 2)
        lines = [step * (np.arange(n) - (n - 1) / 2) for step, n in zip(steps, recording.traces.raster, strict=True)]
        positions = np.stack(np.meshgrid(*lines, [0.0], indexing="ij"), -1).reshape(-1, 3)
        layout = ReceiverLayout(positions, np.broadcast_to([0.0, 0.0, 1.0], positions.shape))
    elif isinstance(settings.pitch, tuple):
        raise ValueError("two steps for --pitch describe a raster, whose data need --layout x,y,samples")
    elif settings.pitch is not None:
        line = Receivers.line(count, settings.pitch, center=(0, 0, 0))
        layout = ReceiverLayout(line.positions, line.normals)
    elif listed is not None:
        layout = listed
    elif recording is not None and recording.positions is not None:
        usable = (
            recording.normals is not None
            and np.isfinite(recording.normals).all()
            and recording.normals.any(axis=1).all()
        )
        layout = ReceiverLayout(
            checks.coordinates("the file's positions", recording.positions), recording.normals if usable else None
        )
    else:
        return None
    for described in (len(layout.positions), settings.count or count):
        if described != count:
            raise ValueError(
                f"the geometry has {described} receivers, but the data have {count}; check it, "
                "or name the axes with --layout"
            )
    check_receivers(layout.positions)
    return layout
