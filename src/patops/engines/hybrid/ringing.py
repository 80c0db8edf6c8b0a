"""How long the box must be stepped: until a trial source has all but left it."""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from patops.engines.leapfrog.loop import SOURCE_STEPS, InitialPressure, run
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.engines.leapfrog.stencil.engine import StencilEngine
from patops.engines.leapfrog.wave import Box, Scheme
from patops.model.grid import Grid
from patops.model.medium import has_high_contrast, subsampled

_STEPS_BETWEEN_LOOKS = 12
_CELLS_WATCHED = 4000
_MOST_TRIAL_CELLS = 128**3


def ringing_time(engine: SteppingEngine | StencilEngine, scheme: Scheme, longest: float, left: float) -> float:
    """Return the seconds, up to `longest`, after which only this share of the pressure's norm is left in the box.

    Sound leaves soft tissue in a time that the body's size sets, and not its cells, so a large box is tried on coarser
    ones. Bone and gas trap short waves, and are tried as they are.
    """
    grid, medium = engine.problem.grid, engine.problem.medium
    factor = math.ceil((grid.size / _MOST_TRIAL_CELLS) ** (1 / grid.ndim))
    if factor > 1 and not has_high_contrast(medium):
        coarse = Grid([math.ceil(n / factor) for n in grid.shape], factor * grid.spacing, grid.center)
        engine = type(engine)(replace(engine.problem, grid=coarse, medium=subsampled(medium, factor)))
        scheme = engine.scheme()
    return engine.step * _ringing_steps(scheme, engine.box, math.ceil(longest / engine.step), left)


def _ringing_steps(scheme: Scheme, box: Box, most: int, left: float) -> int:
    """Step a trial source until it has left.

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
