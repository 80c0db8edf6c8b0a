"""Putting the planar engine together."""

import functools
import math

from patops.engines import accuracy
from patops.engines.cost import Work
from patops.engines.planar.lattice import Lattice, lattice_of
from patops.engines.planar.waves import Motion, PlaneWaves, Sizes
from patops.engines.protocol import Problem, Stages
from patops.engines.uniform import unsupported_by_uniform
from patops.maps.linear import Window


class PlanarEngine(accuracy.RoundBand):
    """On the plane z = 0 in a uniform medium, each lateral wavenumber q of the pressure is a sum of cosines in time:

        p̂(q, t) = ∫ W(|k|) p̂₀(q, k_z) cos(c |k| t) dk_z / 2π,    |k|² = q² + k_z²

    So no pair of a cell and a receiver is ever visited. W is the smoothing.
    """

    covers_receivers = True
    is_exact = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def unsupported_reason(self) -> str | None:
        """Say what the medium, the options or the receivers lack."""
        if self.problem.medium.body is not None:
            return "needs a uniform medium, with no body"
        return unsupported_by_uniform(self.problem) or (self._found if isinstance(self._found, str) else None)

    def estimated_error(self) -> float:
        """It is as exact as the Green's functions."""
        return accuracy.uniform_error(self.problem)

    def work(self) -> Work:
        """Count the operations of one application."""
        lattice, sizes = self._parts
        cells = [n for axis, n in enumerate(self.problem.grid.shape) if axis != lattice.depth_axis]
        depth = self.problem.grid.shape[lattice.depth_axis]
        waves = [2 * count for count in sizes.modes[:-1]]
        sums = depth * _lateral_sums(cells, waves) + sizes.bins * _lateral_sums(list(map(len, lattice.lines)), waves)
        sums += sizes.bins * sizes.heard * len(lattice.sites)
        count = math.prod(waves) * sizes.modes[-1]
        return {"dense_product": sums + count * depth, "plane_wave": count, "call": 5}

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        lattice, sizes = self._parts
        problem = self.problem
        waves = [2 * count for count in sizes.modes[:-1]]
        lines = list(map(len, lattice.lines))
        rows = (waves[0] * lines[1] if len(lines) == 2 else 3 * waves[0]) + 2 * math.prod(lines)
        image = problem.grid.size * (2 + waves[0] / max(problem.grid.shape))
        values = rows * sizes.bins + image + 2 * len(lattice.sites) * problem.time.samples
        matrices = (
            4 * max(waves) * max(*problem.grid.shape, *lines) + 14 * sizes.bins * sizes.heard + 3 * math.prod(waves)
        )
        return problem.dtype.itemsize * values + 8 * matrices

    def build(self) -> Stages:
        """Precompute the stages. The smoothing is part of the last, so the source stage is the identity."""
        problem = self.problem
        shape = self.problem.grid.shape
        lattice, sizes = self._parts
        waves = PlaneWaves(problem, lattice, sizes)
        return Stages(
            Window(shape, shape, (0,) * len(shape), problem.dtype), waves, Motion(problem, sizes, waves.output_shape)
        )

    @functools.cached_property
    def _found(self) -> Lattice | str:
        return lattice_of(self.problem)

    @functools.cached_property
    def _parts(self) -> tuple[Lattice, Sizes]:
        assert isinstance(self._found, Lattice)
        return self._found, Sizes.of(self.problem, self._found)


def _lateral_sums(places: list[int], waves: list[int]) -> int:
    """Count the multiplications that take one slice between places and waves, an axis at a time."""
    return sum(math.prod(waves[: axis + 1]) * math.prod(places[axis:]) for axis in range(len(places)))
