"""The room around the image: margins, the PML and padding to a fast size."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from patops.engines import accuracy, cost
from patops.engines.kernels.eights import LANES
from patops.engines.protocol import Problem
from patops.maps.smoothing import SPREAD
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import has_high_contrast

# The paper's layer in 2D. In 3D the layer is most of the cost, and 8 cells leave 2e-4 against k-Wave's reference.
_THINNEST_PML = {2: 20, 3: 8}
_THICKEST_PML = 32
# Only a grazing wave calls for more than that, and never for more than this.
_MOST_PML = 160
# The echo that one axis may give: where no accuracy is asked for, and as a share of one that is.
_USUAL_ECHO = 0.01
_ECHO_SHARE = 0.25
# Bone and gas scatter sound into the grid's shortest waves, which only a long and gentle layer takes in.
_HIGH_CONTRAST_PML = 40
# For that, an accuracy may thicken it up to this. Its reflection may have twice an echo's share.
_MOST_FOR_REFLECTION = {2: 80, 3: 40}
# The main lobes of the smoothed source and of the delta stay out of the PML; their tails meet only its gentle start.
_SOURCE_MARGIN = 2
_RECEIVER_MARGIN = {2: 0, 3: 3}


@dataclass(frozen=True)
class Pml:
    """A layer whose absorption rises as `peak * (depth / thickness) ** order` nepers a cell."""

    thickness: int
    peak: float
    order: float

    @property
    def nepers(self) -> float:
        """What a wave loses on crossing the layer once, head on."""
        return self.peak * self.thickness / (self.order + 1)

    def reflection(self, problem: Problem) -> float:
        """Estimate how much of one cell's sound it reflects."""
        depths = np.arange(2 * self.thickness + 1) / 2
        return accuracy.pml_reflection(problem, self.peak * (depths / max(self.thickness, 1)) ** self.order)

    def damping(self, size: int, shift: float, courant: float) -> Array:
        """Return Λ along a line, on the grid that lies `shift` cells further on."""
        places = np.arange(size) + shift
        depth = np.maximum(np.maximum(self.thickness - places, places - (size - 1 - self.thickness)), 0)
        return np.exp(-0.5 * courant * self.peak * (depth / max(self.thickness, 1)) ** self.order)


@dataclass(frozen=True)
class Domain:
    """The grid that is stepped. `margins` counts its cells before and after the image, PML included."""

    image: Grid
    margins: tuple[tuple[int, int], ...]
    pml: tuple[Pml, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """Cells along each axis."""
        return tuple(n + before + after for n, (before, after) in zip(self.image.shape, self.margins, strict=True))

    @property
    def grid(self) -> Grid:
        """The same cells, with their coordinates."""
        middle = [n // 2 - before for n, (before, _) in zip(self.shape, self.margins, strict=True)]
        return Grid(self.shape, self.image.spacing, self.image.bounds[0] + self.image.spacing * np.array(middle))

    def echoes(self, problem: Problem, *, of_edge: bool = True) -> Array:
        """Estimate, for each axis, how much sound comes back through its layers, against the direct sound."""
        return accuracy.pml_echoes(problem, self.margins, [layer.nepers for layer in self.pml], of_edge=of_edge)

    def around_image(self, spread: int) -> tuple[slice, ...]:
        """Index the image and `spread` cells on every side of it."""
        return tuple(
            slice(before - spread, before + n + spread)
            for n, (before, _) in zip(self.image.shape, self.margins, strict=True)
        )


def spread_of(problem: Problem) -> int:
    """Return how many cells the source reaches beyond the image."""
    return SPREAD if problem.smoothing else 0


def fit_domain(problem: Problem) -> Domain:
    """Return the domain that holds the source and the transducers inside a PML, and is the quickest to transform.

    A high contrast gets a thicker layer in 2D. In 3D that costs several times the work, so it waits for `accuracy`.
    """
    image, pml, spread = problem.grid, problem.pml, spread_of(problem)
    is_gentle = has_high_contrast(problem.medium) and pml is None and image.ndim == 2
    clearance = _RECEIVER_MARGIN[image.ndim] if pml is None else 0
    spread = min(spread, _SOURCE_MARGIN) if pml is None or pml >= spread else spread
    low, inner = _extent(image, problem.positions, spread, clearance)
    fixed = Pml(_HIGH_CONTRAST_PML, 1.0, 5) if is_gentle else None if pml is None else Pml(pml, 2.0, 4)
    thicknesses = np.array([fixed.thickness if fixed else _least_pml(n, inner, problem.hears_gradient) for n in inner])
    # A layer is thickened while it echoes too much. Unless an accuracy is given, that is for a source in the middle.
    allowed = _USUAL_ECHO if problem.accuracy is None else _ECHO_SHARE * problem.accuracy
    while True:
        least = np.add(inner, 2 * thicknesses).tolist()
        shape = min(itertools.product(*map(_fast_sizes, least)), key=cost.sweep_work)
        rooms = np.minimum(np.subtract(shape, inner) // 2, np.maximum(thicknesses, _THICKEST_PML))
        layers = (
            [replace(fixed, thickness=int(n)) for n in thicknesses] if fixed else list(map(_graded, rooms.tolist()))
        )
        domain = _centred(image, shape, low, inner, layers)
        echoing = (domain.echoes(problem, of_edge=problem.accuracy is not None) > allowed) & (thicknesses < _MOST_PML)
        if problem.accuracy is not None and problem.counts_band_edge and pml is None:
            # No layer takes in the shortest waves of an unsmoothed source, so none is thickened for them.
            reflections = np.array([layer.reflection(replace(problem, smoothing="blackman")) for layer in layers])
            echoing |= (reflections > 2 * allowed) & (thicknesses < _MOST_FOR_REFLECTION[image.ndim])
        if pml is not None or not echoing.any():
            return domain
        thicknesses += 4 * echoing


def tiled_domain(
    image: Grid, positions: Array, spread: int, clearance: int, layers: Sequence[Pml], least: Sequence[int], tile: int
) -> Domain:
    """Return the smallest domain of whole tiles, and at least `least` cells, with these layers round the source."""
    low, inner = _extent(image, positions, spread, clearance)
    shape = [max(n + 2 * layer.thickness, cells) for n, layer, cells in zip(inner, layers, least, strict=True)]
    shape = [n + -n % (tile if axis < image.ndim - 1 else LANES) for axis, n in enumerate(shape)]
    return _centred(image, tuple(shape), low, inner, layers)


def _extent(image: Grid, positions: Array, spread: int, clearance: int) -> tuple[list[int], list[int]]:
    """Return the first cell inside the PML along each axis, counted from the image's, and how many there are."""
    places = (positions - image.bounds[0]) / image.spacing
    low = [min(-spread, math.floor(x + 1e-6) - clearance) for x in places.min(axis=0)]
    high = [
        max(n - 1 + spread, math.ceil(x - 1e-6) + clearance)
        for x, n in zip(places.max(axis=0), image.shape, strict=True)
    ]
    return low, [b - a + 1 for a, b in zip(low, high, strict=True)]


def _centred(image: Grid, shape: tuple[int, ...], low: list[int], inner: list[int], layers: Sequence[Pml]) -> Domain:
    margins = []
    for size, needed, first, n in zip(shape, inner, low, image.shape, strict=True):
        before = (size - needed) // 2 - first
        margins.append((before, size - n - before))
    return Domain(image, tuple(margins), tuple(layers))


def _least_pml(inner: int, sides: list[int], dipole: bool) -> int:
    # A dipole stresses the short waves that a thin layer reflects.
    thinnest = max(_THINNEST_PML[len(sides)], 11 * dipole)
    # Waves meet the layers of a short axis at a grazing angle.
    grazing = math.ceil(1.3 * math.sqrt(max(sides) - inner))
    return min(max(thinnest, grazing), _THICKEST_PML)


def _graded(thickness: int) -> Pml:
    """The paper's profile, or a steeper one where the layer is thinner than the paper's."""
    return Pml(thickness, 2.0, 4) if thickness >= 20 else Pml(thickness, 1.6, 2.5)


def _fast_sizes(least: int) -> list[int]:
    """Return the sizes worth weighing: a larger one can be the quicker."""
    sizes = {odd * LANES << max(0, math.ceil(math.log2(least / (odd * LANES)))) for odd in cost.TRANSFORM_COST}
    return sorted(sizes)[:4]
