"""Laying out the one-field stencil's PML as patches."""

import numpy as np

from patops.engines.kernels.simd import LANES
from patops.engines.leapfrog.stencil import layers_kernel as kernel
from patops.engines.leapfrog.stencil.coefficients import stepped_wavenumbers
from patops.engines.leapfrog.stencil.layout import TILE, WIDEST
from patops.engines.leapfrog.stencil.scheme import StencilScheme
from patops.model.checks import Array


def patch_width(thickness: int, *, along_rows: bool) -> int:
    """Return the cells from a wall to the end of its correction. They are the same on every processor."""
    width = thickness + 2 * kernel.REACH
    return width + -width % WIDEST if along_rows else width


def lay_out_patches(scheme: StencilScheme, laplacian: Array, courant: float) -> tuple[kernel.Layers, int]:
    """Return the patches, and the room for their corrections and memories. Each axis must have space for two.

    The scheme's rows are told where their corrections lie.
    """
    domain, strides, rows = scheme.materials.domain, scheme.layout.strides, scheme.tables.rows
    places, starts, length = scheme.layout.rows(), rows["start"], scheme.layout.length
    rows["layers"] = -1
    dampings: list[Array] = []
    across, ends, room = [], [], 0
    for axis, (n, layer) in enumerate(zip(domain.shape, domain.pml, strict=True)):
        is_last = axis == len(domain.shape) - 1
        width = patch_width(layer.thickness, along_rows=is_last)
        both = np.array([layer.damping(n, shift, courant) for shift in (0.0, 0.5)])
        for first in (0, n - width) if layer.thickness else ():
            damping = sum(part.shape[1] for part in dampings)
            dampings.append(both[:, first : first + width].repeat(1 if is_last else LANES, axis=1))
            if is_last:
                ends.append([(at + first, strides[-2], TILE, width, 0, damping, 0, first) for at in starts[::TILE]])
                continue
            # In a volume each patch is one sheet of rows, at one place along the other axis.
            sheets = places[:, 1 - axis] if len(domain.shape) == 3 else np.zeros(len(places), int)
            depths = places[:, axis] - first
            inside = (depths >= 0) & (depths < width)
            rows["layers"][inside, axis] = room + (sheets * width + depths)[inside] * length
            for row in rows[depths == 0]:
                across.append((row["start"], strides[axis], width, length, 1, damping, 0, row["layers"][axis]))
            room += int(inside.sum()) * length
    patches = np.array([*across, *(patch for pair in zip(*ends, strict=True) for patch in pair)], kernel.PATCH)
    sizes = 2 * patches["rows"] * patches["length"]
    patches["memory"] = room + np.cumsum(sizes) - sizes
    centred, staggered = np.hstack([np.ones((2, 0)), *dampings]).astype(scheme.dtype, order="C")
    derivative = _derivative(laplacian).astype(scheme.dtype)
    layers = kernel.Layers(derivative, centred, staggered, patches[: len(across)], patches[len(across) :])
    return layers, room + int(sizes.sum())


def scratch_room(layers: kernel.Layers) -> int:
    """Return what a worker needs for the largest patch: two copies with zeros round each, and the result."""
    rows, lengths = (np.r_[layers.across[name], layers.ends[name]] for name in ("rows", "length"))
    return int(np.max(2 * (rows + 2 * kernel.REACH) * (lengths + 2 * LANES) + rows * lengths, initial=0))


def _derivative(laplacian: Array) -> Array:
    """At rest the layer takes D⁻D⁺ out of the Laplacian. That must never be more than is there, or q would grow."""
    ratios = stepped_wavenumbers(laplacian, staggered=False) / stepped_wavenumbers(kernel.TAYLOR, staggered=True)
    return kernel.TAYLOR * min(float(ratios.min()), 1.0) * (1 - 1e-5)
