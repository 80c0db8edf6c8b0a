"""The tables that both stencils need."""

import math

import numpy as np

from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import Relaxations
from patops.engines.leapfrog.stencil.layout import RowLayout, distinct_rows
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
        distinct, self._kinds = distinct_rows([*own, *filtered], layout.shape, self.dtype)
        places = layout.rows()
        rows = np.zeros(len(places), ROW)
        rows["start"] = layout.origin + places @ layout.strides[:-1]
        rows["maps"] = self._kinds[tuple(places.T)] * layout.shape[-1]
        strides = np.array(layout.strides, np.int64)
        self.tables = Tables(
            rows, strides, coefficients.astype(self.dtype), distinct, len(own), self.decays, self.gains
        )

    def places(self, columns: Array) -> Places:
        """Find these cells, and mark their rows: the kernel looks for inflow in no others."""
        rows = self.tables.rows
        rows["has_inflow"] |= np.isin(rows["start"], self.layout.index(columns - columns % self.layout.shape[-1]))
        return super().places(columns)

    def stiffnesses(self, box: Box) -> list[Array]:
        """Return B(∞) in part of the domain, and then the relaxations' maps."""
        return [values[self._kinds[box[:-1]], box[-1]] for values in self.tables.maps[self.tables.stiffness :]]
