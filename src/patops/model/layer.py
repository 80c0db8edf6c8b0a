"""A lens or a pad: a flat layer with its own sound speed, against a probe's face."""

from dataclasses import dataclass

import numpy as np

from patops.model.body import Body, ellipse_on
from patops.model.checks import Array
from patops.model.grid import Grid

# In metres: how far the layer reaches to each side, and behind the face.
_WIDE = 10.0
_BEHIND = 0.05
# Newton's steps to Snell's law. From the straight ray these leave under a thousandth of a cell.
_STEPS = 6


@dataclass(frozen=True, eq=False)
class Layer(Body):
    """To the engines that step it is an ellipse, so wide that its edge is flat. Rays are bent at that edge."""

    @classmethod
    def against(cls, face: Array, axis: int, sense: int, thickness: float, sound_speed: float) -> "Layer":
        """Return the layer before a point of a face that looks up an axis, or with a `sense` of -1 down it."""
        center, semi_axes = face.copy(), np.full(len(face), _WIDE)
        center[axis] -= sense * _BEHIND
        semi_axes[axis] = _BEHIND + thickness
        return cls(sound_speed, center, semi_axes)

    def refracted_excess(self, grid: Grid, receiver: Array, points: Array, tissue_speed: float) -> Array:
        """Return by how much the quickest path to each point exceeds the straight one, in metres of tissue."""
        center, semi_axes = ellipse_on(self, grid)
        axis = int(semi_axes.argmin())
        sense = np.sign(receiver[axis] - center[axis])
        edge = center[axis] + sense * semi_axes[axis]
        slowness = tissue_speed / self.sound_speed
        offsets = points - receiver
        straight = np.linalg.norm(offsets, axis=1)
        aside = np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1)
        within = max(sense * (edge - receiver[axis]), 1e-9)
        depth = sense * (points[:, axis] - edge)
        beyond = np.maximum(depth, 1e-9)
        # The unknown is the tangent of the ray's angle in the faster medium, in which its reach is concave.
        fast, slow, ratio = (beyond, within, 1 / slowness) if slowness > 1 else (within, beyond, slowness)
        tangent = aside / (fast + slow)
        for _ in range(_STEPS):
            root = np.sqrt(1 + (1 - ratio**2) * tangent**2)
            tangent += (aside - tangent * (fast + slow * ratio / root)) / (fast + slow * ratio / root**3)
        crossing = aside - beyond * tangent if slowness > 1 else within * tangent
        bent = slowness * np.hypot(crossing, within) + np.hypot(aside - crossing, beyond)
        return np.where(depth > 0, bent, slowness * straight) - straight
