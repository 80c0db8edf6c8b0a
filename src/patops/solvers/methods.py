"""The methods by name: what each takes, needs and gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from patops.engines import memory


@dataclass(frozen=True)
class Method:
    """One way from traces to an image.

    Attributes:
        images: How many single-precision images it holds at its peak, by tracemalloc.
        options: Which of the options that several methods share it heeds.
        distortion: Why its values are not in proportion to the pressure, if they are not.
    """

    images: int
    options: tuple[str, ...] = ()
    distortion: str = ""


_CONSTRAINED = ("iterations", "tolerance", "nonnegative")
METHODS = {
    "fista": Method(9, _CONSTRAINED),
    "projected_gradient": Method(6, _CONSTRAINED),
    "lbfgsb": Method(90, _CONSTRAINED),
    "lsqr": Method(16, ("iterations", "tolerance")),
    "time_reversal": Method(2),  # It checks its own fields.
    "backprojection": Method(4),
    "das": Method(2, distortion="sums the traces unfiltered, which shows an absorber's edges and not its level"),
    "dmas": Method(24, distortion="multiplies the traces in pairs, which favours whatever is small and bright"),
    "restored": Method(30, ("iterations",)),
    "reweighted": Method(9, distortion="sinks whatever is faint beside something bright"),
}
# Those that only add up delayed traces. Their values are no pressures.
SUMS = ("das", "dmas")
_IMAGES_FOR_TV = 10
_SINOGRAMS = 9


def distortion_warning(settings: Mapping[str, Any]) -> str | None:
    """Return what must be said before the values of a result with these settings are used, if anything."""
    method = settings.get("reconstruction", settings).get("method")  # Unmixing keeps its images' settings there.
    if method not in METHODS or not METHODS[method].distortion:
        return None
    return (
        f"the values are not in proportion to the pressure, since the method {method} {METHODS[method].distortion}; "
        "to measure them, reconstruct with the method restored"
    )


def bytes_needed(method: str, tv: bool, cells: int, data_size: int, itemsize: int) -> int:
    """Return the size of the method's work arrays."""
    # SciPy's L-BFGS-B works in double precision whatever it is given.
    image_bytes = cells * (4 if method == "lbfgsb" else itemsize)
    return (METHODS[method].images + _IMAGES_FOR_TV * tv) * image_bytes + _SINOGRAMS * data_size * itemsize


def require_room(method: str, tv: bool, cells: int, data_size: int, itemsize: int) -> None:
    """Raise if the method's work arrays cannot fit."""
    memory.require(
        bytes_needed(method, tv, cells, data_size, itemsize),
        f"{method} on an image of {cells:,} cells",
        "use a coarser spacing or a smaller image" + (", or the method fista" if method == "lbfgsb" else ""),
    )
