"""The gradient in the speed of sound, by the adjoint state."""

import math

from patops.engines.kernels.simd import aligned_zeros
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.propagation import SOURCE_STEPS, Propagation, scale_of
from patops.engines.stepping.filtered_scheme import FilteredScheme
from patops.engines.stepping.relaxing_scheme import RelaxingScheme
from patops.model.checks import Array


def speed_gradient(propagation: Propagation, materials: Materials, source: Array, weights: Array) -> Array:
    """Return the gradient of `sum(weights * propagation(source))` in the speed of each cell of the image.

    The forward wave is kept at checkpoints, and replayed a stretch at a time as the adjoint wave goes back. The
    checkpoints and one stretch's tape take equal room, which grows as the square root of the steps.
    """
    scheme = propagation.scheme
    steps = propagation.steps
    assert isinstance(scheme, FilteredScheme | RelaxingScheme)
    wave = scheme.start()
    adjoint = scheme.start()
    size = scheme.sweeps.storage.size
    scales = scale_of(source), scale_of(weights)
    half = source / scales[0] / SOURCE_STEPS
    stretch = math.ceil(math.sqrt(steps * sum(map(len, wave.carried)) / (scheme.tape_fields * size)))
    tape = aligned_zeros(stretch * scheme.tape_fields * size, scheme.dtype).reshape(stretch, -1, size)

    def play(first: int, *, taped: bool) -> None:
        for step in range(first, min(first + stretch, steps)):
            wave.advance(tape[step - first] if taped else None)
            if step < SOURCE_STEPS:
                wave.inject(propagation.box, half)

    *earlier, last = range(0, steps, stretch)
    checkpoints = []
    for first in earlier:
        checkpoints.append([part.copy() for part in wave.carried])
        play(first, taped=False)
    play(last, taped=True)
    total = scheme.sweeps.storage.field(scheme.dtype)
    for step in propagation.emitting(weights / scales[1], adjoint):
        if step < last and step % stretch == stretch - 1:
            for part, kept in zip(wave.carried, checkpoints.pop(), strict=True):
                part[:] = kept
            play(step + 1 - stretch, taped=True)
        adjoint.retreat(tape[step % stretch], total)
    gradient = adjoint.log_speed_gradient(total) / materials.sound_speed()
    return materials.folded(gradient) * scales[0] * scales[1]


def tape_bytes(cells: int, steps: float, itemsize: int) -> float:
    """Estimate the room for the checkpoints and the tape."""
    return 2 * math.sqrt(2 * 6 * steps) * cells * itemsize
