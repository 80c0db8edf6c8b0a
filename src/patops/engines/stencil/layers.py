"""Laying out the one-field stencil's PML as patches."""

import math
from dataclasses import dataclass

import numpy as np

from patops.engines.accuracy import WAVENUMBERS
from patops.engines.kernels.eights import LANES
from patops.engines.leapfrog.domain import Domain
from patops.engines.stencil import layers_kernel as kernel
from patops.engines.stencil.laplacian import stepped_wavenumbers
from patops.engines.stencil.layout import TILE, RowLayout
from patops.engines.stencil.one_field_kernel import Layers
from patops.model.checks import Array


def patch_width(thickness: int, *, along_rows: bool) -> int:
    """Return the cells from a wall to the end of its correction."""
    width = thickness + 2 * kernel.REACH
    return width + -width % LANES if along_rows else width


@dataclass(frozen=True, eq=False)
class Patches:
    """The PML's tables.

    Attributes:
        across: The patches of the layers across the rows; `ends` are those at the ends of the rows.
        corrections: For each row, and each axis across the rows, where its correction lies, or -1.
        memory_size: The room that the filters need, and `result_size` that of the corrections.
    """

    layers: Layers
    across: Array
    ends: Array
    corrections: Array
    memory_size: int
    result_size: int

    @classmethod
    def of(cls, domain: Domain, layout: RowLayout, taps: Array, courant: float, dtype: np.dtype) -> "Patches":
        """Return the patches for a Laplacian with these taps. Each axis must have room for two."""
        places = layout.rows()
        starts = layout.origin + places @ layout.strides[:-1]
        length = domain.shape[-1]
        corrections = np.full((len(places), 2), -1, np.int64)
        dampings: list[Array] = []
        across, ends = [], []
        results = 0
        for axis, (n, layer) in enumerate(zip(domain.shape, domain.pml, strict=True)):
            is_last = axis == len(domain.shape) - 1
            width = patch_width(layer.thickness, along_rows=is_last)
            both = np.array([layer.damping(n, shift, courant) for shift in (0.0, 0.5)])
            for first in (0, n - width) if layer.thickness else ():
                damping = sum(part.shape[1] for part in dampings)
                dampings.append(both[:, first : first + width].repeat(1 if is_last else LANES, axis=1))
                if is_last:
                    ends.append(
                        [
                            (start + first, layout.strides[-2], TILE, width, 0, damping, 0, first)
                            for start in starts[::TILE]
                        ]
                    )
                    continue
                # In a volume each patch is one sheet of rows, at one place along the other axis.
                sheets = places[:, 1 - axis] if len(domain.shape) == 3 else np.zeros(len(places), int)
                depths = places[:, axis] - first
                inside = (depths >= 0) & (depths < width)
                corrections[inside, axis] = results + (sheets * width + depths)[inside] * length
                for row in np.flatnonzero(depths == 0):
                    across.append(
                        (starts[row], layout.strides[axis], width, length, 1, damping, 0, corrections[row, axis])
                    )
                results += int(inside.sum()) * length
        patches = np.array([*across, *(patch for pair in zip(*ends, strict=True) for patch in pair)], kernel.PATCH)
        sizes = 2 * patches["rows"] * patches["length"]
        patches["memory"] = np.cumsum(sizes) - sizes
        centred, staggered = np.hstack([np.ones((2, 0)), *dampings]).astype(dtype, order="C")
        layers = Layers(_derivative_taps(taps).astype(dtype), centred, staggered)
        return cls(layers, patches[: len(across)], patches[len(across) :], corrections, int(sizes.sum()), results)

    @property
    def scratch_size(self) -> int:
        """The room that a worker needs for the largest patch, and for its result."""
        shapes = {
            (rows, length) for part in (self.across, self.ends) for rows, length in part[["rows", "length"]].tolist()
        }
        return max((kernel.scratch_size(*shape) + math.prod(shape) for shape in shapes), default=0)


def _derivative_taps(laplacian_taps: Array) -> Array:
    """At rest the layer takes D⁻D⁺ out of the Laplacian. That must never be more than is there, or q would grow."""
    own = 2 * np.sin(np.outer(WAVENUMBERS, np.arange(kernel.REACH) + 0.5)) @ kernel.TAPS
    return kernel.TAPS * min(float(np.min(stepped_wavenumbers(laplacian_taps) / own)), 1.0) * (1 - 1e-5)
