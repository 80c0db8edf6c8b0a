"""From wavenumbers in depth to a regular axis of |k|, and from that to time: a non-uniform Fourier transform.

No pointer is checked: the arrays are C-ordered, and a row of `spectra` reaches beyond the largest |k| by a window.
"""

from typing import Any

import numpy as np
from numba import prange
from scipy import sparse
from scipy.sparse.linalg import splu

from patops.engines.kernels.bump import LAG, bump, weights_at
from patops.engines.kernels.eights import LANES, load, splat
from patops.engines.kernels.jit import helper, parallel_kernel
from patops.engines.kernels.simd import pointer, store
from patops.engines.protocol import Problem
from patops.engines.uniform import band_window, motion
from patops.model.checks import Array


def in_time(problem: Problem, bins: int, times: Array) -> Array:
    """Return the (bins + LANES, times) matrix that turns spread waves into their pressures, with `bins` up to π.

    It is fitted by least squares, which undoes the bump and takes in the smoothing and any absorption.
    """
    places = (np.arange(4 * bins) + 0.5) / 4
    columns = places.astype(int)[:, None] + np.arange(LANES)
    weights = bump(columns - LAG - places[:, None])
    spread = sparse.csr_array(
        (weights.ravel(), columns.ravel(), LANES * np.arange(len(places) + 1)), (len(places), bins + LANES)
    )
    k = places * np.pi / bins
    wanted = (motion(problem, k, times) * band_window(k, problem.smoothing)).T
    return splu((spread.T @ spread + 1e-10 * sparse.eye_array(bins + LANES)).tocsc()).solve(spread.T @ wanted)


@helper
def _exchange_share(worker: int, workers: int, fixed: Any, waves: Array, spectra: Array, transposed: bool) -> None:
    lateral, gains, depth, table, limit, scratch = fixed
    places = pointer(scratch, worker * scratch.shape[1])
    lanes = pointer(places, len(depth))
    # Rows near the band's edge hold few waves, so the workers take turns.
    for first in range(16 * worker, len(waves), 16 * workers):
        for row in range(first, min(first + 16, len(waves))):
            wave = pointer(waves, row * waves.shape[1])
            spectrum = pointer(spectra, row * spectra.shape[1])
            across = lateral[row]
            gain = gains[row]
            for k in range(len(depth)):
                places[k] = np.sqrt(across + depth[k])
            for k in range(len(depth)):
                if places[k] >= limit[0]:
                    break
                at, weights = weights_at(table, places[k])
                if transposed:
                    store(lanes, 0, weights * load(spectrum, at))
                    low, high = (
                        (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]),
                        (lanes[4] + lanes[5]) + (lanes[6] + lanes[7]),
                    )
                    wave[k] = gain * (low + high)
                else:
                    store(spectrum, at, load(spectrum, at) + weights * splat(wave, gain * wave[k]))


@parallel_kernel
def exchange(workers: int, fixed: Any, waves: Array, spectra: Array, transposed: bool) -> None:
    """Add each row of `waves` to its row of `spectra`, at |k|; or do the transpose. The target must be zeros.

    `fixed` holds each row's squared lateral wavenumber and gain, and each column's squared wavenumber, in bins.
    """
    if workers == 1:
        _exchange_share(np.int64(0), workers, fixed, waves, spectra, transposed)
    else:
        for worker in prange(workers):
            _exchange_share(np.int64(worker), workers, fixed, waves, spectra, transposed)
