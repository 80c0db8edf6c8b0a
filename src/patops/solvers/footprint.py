"""The memory that a method needs beside its operator."""

from patops.engines import memory

# Peak numbers of single-precision images and sinograms, by tracemalloc. Time reversal checks its own fields.
_IMAGES = {
    "fista": 9,
    "projected_gradient": 6,
    "lbfgsb": 90,
    "lsqr": 16,
    "reweighted": 9,
    "auto": 9,
    "time_reversal": 2,
    "backprojection": 4,
    "das": 2,
}
_IMAGES_FOR_TV = 10
_SINOGRAMS = 9


def bytes_needed(method: str, tv: bool, cells: int, data_size: int, itemsize: int) -> int:
    """Return the size of the method's work arrays."""
    # SciPy's L-BFGS-B works in double precision whatever it is given.
    image_bytes = cells * (4 if method == "lbfgsb" else itemsize)
    return (_IMAGES[method] + _IMAGES_FOR_TV * tv) * image_bytes + _SINOGRAMS * data_size * itemsize


def require_room(method: str, tv: bool, cells: int, data_size: int, itemsize: int) -> None:
    """Raise if the method's work arrays cannot fit."""
    memory.require(
        bytes_needed(method, tv, cells, data_size, itemsize),
        f"{method} on an image of {cells:,} cells",
        "use a coarser spacing or a smaller image" + (", or the method fista" if method == "lbfgsb" else ""),
    )
