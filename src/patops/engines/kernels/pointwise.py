"""Products of long arrays, in parallel.

`target = left · right`, or `+=`. No pointer is checked: all three are flat, of one type and one length.
"""

import numpy as np
from numba import prange

from patops.engines.kernels.eights import LANES, load
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import pointer, store
from patops.engines.kernels.threads import launch
from patops.model.checks import Array


def multiply(threads: int, target: Array, left: Array, right: Array, *, add: bool = False) -> None:
    """Set `target` to a product, or add the product to it. A `left` of one vector is a uniform gain."""
    launch(_multiply, threads, target, left, right, add)


@helper
def _multiply_share(worker: int, workers: int, target: Array, left: Array, right: Array, add: bool) -> None:
    vectors = len(target) // LANES
    varies = len(left) > LANES
    result = pointer(target, 0)
    first = pointer(left, 0)
    second = pointer(right, 0)
    for i in range(worker * vectors // workers * LANES, (worker + 1) * vectors // workers * LANES, LANES):
        product = load(first, i * varies) * load(second, i)
        store(result, i, product + load(result, i) if add else product)


@parallel_kernel
def _multiply(workers: int, target: Array, left: Array, right: Array, add: bool) -> None:
    if workers == 1:
        _multiply_share(np.int64(0), workers, target, left, right, add)
    else:
        for worker in prange(workers):
            _multiply_share(np.int64(worker), workers, target, left, right, add)
