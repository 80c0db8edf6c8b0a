"""How long the box must be stepped: until a trial source has all but left it."""

import functools

import numpy as np
from scipy import ndimage

from patops.engines.leapfrog.loop import SOURCE_STEPS, InitialPressure, run
from patops.engines.leapfrog.wave import Box, Scheme

_STEPS_BETWEEN_LOOKS = 12
_CELLS_WATCHED = 4000


def ringing_steps(scheme: Scheme, box: Box, most: int, left: float) -> int:
    """Return the steps, up to `most`, after which only this share of the pressure's norm is left in the box.

    The source is fine detail, which bone traps, on a broad lump, which leaves the longest wake in 2D.
    """
    shape = tuple(part.stop - part.start for part in box)
    rng = np.random.default_rng(0)
    detail = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 1.5)
    lump = functools.reduce(np.multiply.outer, map(np.hanning, shape))
    source = ((detail / detail.std() + lump) * lump).astype(scheme.dtype)
    cells = [rng.integers(part.start, part.stop, _CELLS_WATCHED) for part in box]
    watched = scheme.places(np.unique(np.ravel_multi_index(cells, scheme.materials.domain.shape)))

    wave = scheme.start()

    def energy() -> float:
        return float(np.sum((wave.pressure[watched.index_of] * watched.reading) ** 2))

    quiet, was_quiet = 0.0, False
    for step in run(wave, InitialPressure(box).emitting(wave, source), range(most)):
        if step < SOURCE_STEPS:
            quiet = left**2 * energy()
        elif step % _STEPS_BETWEEN_LOOKS == 0:
            # A standing wave's pressure passes through zero, so one look is not enough.
            if energy() < quiet and was_quiet:
                return step
            was_quiet = energy() < quiet
    return most
