"""The tables that both stencils need."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from patops.engines.kernels.simd import LANES
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import Relaxations
from patops.engines.leapfrog.stencil.layout import TILE, RowLayout, distinct_strips
from patops.engines.leapfrog.stencil.rows_kernel import ROW, Tables
from patops.engines.leapfrog.wave import Box, Places, Scheme
from patops.model.checks import Array


class StencilScheme(Scheme):
    """`maps` are a scheme's own, and then the stiffness, which the relaxations make into a filter."""

    layout: RowLayout

    def __init__(
        self, materials: Materials, coefficients: Array, maps: list[float | Array], law: Relaxations, threads: int
    ) -> None:
        layout = RowLayout(materials.domain.shape, len(coefficients))
        super().__init__(materials, layout, law, threads)
        *own, stiffness = maps
        filtered = [stiffness * values for values in (law.response(math.inf), *law.maps)]
        distinct, self._kinds = distinct_strips([*own, *filtered], layout.shape, self.dtype)
        places = layout.rows()
        rows = np.zeros(len(places), ROW)
        rows["start"] = layout.origin + places @ layout.strides[:-1]
        strips = *places.T[:-1], places[:, -1] // TILE
        rows["maps"] = self._kinds[strips] * distinct[0].size
        rows["absorbing"] = _first_and_last_weighted(distinct[:, :, len(maps) :])[self._kinds[strips]]
        turns = np.arange(len(rows))
        later = rows[np.minimum(turns + TILE ** places.shape[1], turns[-1])]
        rows["ahead"], rows["maps_ahead"] = later["start"] - rows["start"], later["maps"] - rows["maps"]
        self._turns = np.empty_like(self._kinds)
        self._turns[strips] = turns // TILE
        strides = np.array(layout.strides, np.int64)
        self.tables = Tables(
            rows, strides, coefficients.astype(self.dtype), distinct, len(own), self.decays, self.gains
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["tables"].maps.shape[-1] != LANES:
            raise ValueError("this stage was made for vectors of another width; pickle the whole operator instead")
        vars(self).update(state)

    def places(self, columns: Array) -> Places:
        """Find these cells, and mark their rows: the kernel looks for inflow in no others."""
        rows = self.tables.rows
        rows["has_inflow"] |= np.isin(rows["start"], self.layout.index(columns - columns % self.layout.shape[-1]))
        return super().places(columns)

    def stiffnesses(self, box: Box) -> list[Array]:
        """Return B(∞) in part of the domain, and then the relaxations' maps."""
        return list(self.layout.unpacked(self.tables.maps[:, :, self.tables.stiffness :], self._kinds, box))

    def memories_in(self, memories: Array, box: Box) -> Iterable[Array]:
        """Return each relaxation's memory in part of the domain. They lie in the order that they are swept."""
        shape = self._turns.size, self.layout.length // LANES, len(memories), TILE, LANES
        return self.layout.unpacked(memories.ravel()[: math.prod(shape)].reshape(shape), self._turns, box)


def _first_and_last_weighted(weights: Array) -> Array:
    """Return each kind of strip's first and last vector with any weight; the wrong way round if it has none."""
    has_weight, vectors = weights.any(axis=(2, 3, 4)), np.arange(weights.shape[1])
    first, last = np.where(has_weight, vectors, len(vectors)), np.where(has_weight, vectors, -1)
    return np.column_stack([first.min(axis=1), last.max(axis=1)])
