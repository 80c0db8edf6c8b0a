"""What planning produces."""

from dataclasses import dataclass
from typing import Any

from patops.model.checks import Array
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis
from patops.workflows.planning.preprocessing import Preprocessing
from patops.workflows.planning.view import View


@dataclass(frozen=True)
class Plan:
    """Everything that decides an image, apart from the traces. `solver` holds keywords of `reconstruct`."""

    view: View
    medium: Medium
    receivers: Receivers
    time: TimeAxis
    response: Array | None
    preprocessing: Preprocessing
    engine: Any
    threads: int | None
    solver: dict[str, Any]
