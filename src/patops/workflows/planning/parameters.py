"""What planning produces."""

from dataclasses import dataclass

from patops.model.checks import Array
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis
from patops.solvers.solver import SolverParameters
from patops.workflows.geometry.field_of_view import FieldOfView
from patops.workflows.planning.acoustics import WavesAndResponse
from patops.workflows.planning.preprocessing import Preprocessing


@dataclass(frozen=True)
class ModelParameters:
    """How an image becomes the traces that were recorded."""

    view: FieldOfView
    medium: Medium
    receivers: Receivers
    time: TimeAxis
    response: Array | None
    acoustics: WavesAndResponse
    preprocessing: Preprocessing
    engine: str
    threads: int | None
    accuracy: float | None = None
    acceptance_angle: float | None = None


@dataclass(frozen=True)
class Parameters:
    """Everything that decides an image, apart from the traces.

    Attributes:
        depth: The direction in which a one-sided array looks.
        envelope: Whether the image is its envelope along that.
        slice_thickness: In metres, for a slice that radiates spherical waves.
    """

    setup: ModelParameters
    solver: SolverParameters
    depth: Array | None
    envelope: bool
    slice_thickness: float | None
