"""FFTs of a whole field, as single-threaded plans inside parallel loops.

No pointer is checked: each plan is given addresses with the strides and the alignment that it was made for.
"""

import math
from typing import Any

import numpy as np
from numba import prange

from patops.engines.kernels import fftw
from patops.engines.kernels.eights import LANES
from patops.engines.kernels.jit import parallel_kernel
from patops.engines.kernels.simd import aligned_zeros, pointer, transform
from patops.engines.kernels.threads import launch
from patops.engines.leapfrog.spectral.storage import Storage
from patops.model.checks import Array


class GridTransform:
    """Transforms each slab, then along the first axis. The spectrum lies in blocks of `LANES` columns."""

    def __init__(self, storage: Storage, dtype: np.dtype[Any], threads: int) -> None:
        self._storage = storage
        self._threads = threads
        self._complex = np.dtype(dtype.char.upper())
        rows = storage.shape[0]
        slab = storage.shape[1:]
        half = (*slab[:-1], slab[-1] // 2 + 1)
        self._blocks = math.ceil(math.prod(half) / LANES)
        # An odd number of cache lines between rows spreads a column over the cache.
        self._pitch = (self._blocks | 1) * LANES
        real_slab = fftw.ArrayLayout(slab, storage.strides[1:], dtype.char)
        half_slab = fftw.ArrayLayout(half, (*half[1:], 1), self._complex.char)
        columns = fftw.ArrayLayout((rows, LANES), (self._pitch, 1), self._complex.char)
        block = fftw.ArrayLayout((rows, LANES), (LANES, 1), self._complex.char)
        self._slab_forward = fftw.plan(fftw.Transform(real_slab, half_slab, len(slab), -1))
        self._slab_inverse = fftw.plan(fftw.Transform(half_slab, real_slab, len(slab), 1))
        self._column_forward = fftw.plan(fftw.Transform(columns, block, 1, -1))
        self._column_inverse = fftw.plan(fftw.Transform(block, columns, 1, 1))

    def buffer(self) -> Array:
        """Return room for a spectrum."""
        return aligned_zeros(self._storage.shape[0] * self._pitch, self._complex).view(self._complex.char.lower())

    def multiplier(self, values: Array) -> Array:
        """Lay out real gains, given as for `rfftn`, to multiply a spectrum; the FFT's scale is folded in."""
        rows = self._storage.shape[0]
        padded = np.zeros((rows, self._pitch), self._complex.char.lower())
        padded[:, : values[0].size] = values.reshape(rows, -1) / self._storage.cells
        return np.repeat(padded.reshape(rows, -1, LANES).transpose(1, 0, 2), 2)

    def forward(self, field: Array, work: Array, spectrum: Array) -> None:
        """Transform `field` into `spectrum`."""
        rows = self._storage.shape[0]
        self._run(self._slab_forward, rows, field, self._storage.strides[0], work, 2 * self._pitch)
        self._run(self._column_forward, self._blocks, work, 2 * LANES, spectrum, 2 * LANES * rows)

    def inverse(self, spectrum: Array, work: Array, field: Array) -> None:
        """Transform `spectrum` into `field`."""
        rows = self._storage.shape[0]
        self._run(self._column_inverse, self._blocks, spectrum, 2 * LANES * rows, work, 2 * LANES)
        self._run(self._slab_inverse, rows, work, 2 * self._pitch, field, self._storage.strides[0])

    def _run(
        self, plan: fftw.FftPlan, count: int, source: Array, source_step: int, target: Array, target_step: int
    ) -> None:
        if not plan.function:
            fftw.run_whole(plan.transform, count, source, source_step, target, target_step)
            return
        launch(
            execute_plans, self._threads, plan.function, plan.handle, count, source, source_step, target, target_step
        )


@parallel_kernel
def execute_plans(
    workers: int, function: int, plan: int, count: int, source: Array, source_step: int, target: Array, target_step: int
) -> None:
    if workers == 1:
        for i in range(count):
            transform(function, plan, pointer(source, i * source_step), pointer(target, i * target_step))
    else:
        for k in prange(count):
            transform(
                function, plan, pointer(source, np.int64(k) * source_step), pointer(target, np.int64(k) * target_step)
            )
