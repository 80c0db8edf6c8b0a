"""The gradient in the speed of sound, by the adjoint state."""

import math

from patops.engines.kernels.simd import aligned_zeros
from patops.engines.leapfrog.loop import Propagation, run, scale_of
from patops.engines.leapfrog.spectral.sweeps import Sweeps
from patops.model.checks import Array


def speed_gradient(propagation: Propagation, source: Array, weights: Array) -> Array:
    """Return the gradient of `sum(weights * propagation(source))` in the speed of each cell of the image.

    The forward wave is kept at checkpoints, and replayed a stretch at a time as the adjoint wave goes back. The
    checkpoints and one stretch's tape take equal room, which grows as the square root of the steps.
    """
    scheme, steps = propagation.scheme, propagation.steps - 1
    assert isinstance(scheme, Sweeps)
    wave, adjoint = scheme.start(), scheme.start(transposed=True, driven=True)
    scales = scale_of(source), scale_of(weights)
    emit = propagation.source.emitting(wave, source, scales[0])
    room = scheme.tape_fields * scheme.layout.size
    stretch = math.ceil(math.sqrt(steps * sum(part.size for part in wave.state) / room))
    adjoint.tape, *tapes = aligned_zeros((stretch + 1, scheme.tape_fields, scheme.layout.size), scheme.dtype)

    def play(first: int, *, taped: bool) -> None:
        for step in run(wave, emit, range(first, min(first + stretch, steps))):
            wave.tape = tapes[step - first] if taped else None

    *earlier, last = range(0, steps, stretch)
    checkpoints = []
    for first in earlier:
        checkpoints.append([part.copy() for part in wave.state])
        play(first, taped=False)
    play(last, taped=True)
    total = scheme.layout.field(scheme.dtype)
    # They are not paced, since the replays between them would look like stalls.
    adjoint_steps = range(-propagation.sensor.lead, propagation.steps)
    for adjoint_step in propagation.running(adjoint, propagation.sensor, weights, scales[1], adjoint_steps):
        # The forward step that ends where the adjoint wave now is.
        step = steps - 1 - adjoint_step
        if 0 <= step < last and step % stretch == stretch - 1:
            for part, kept in zip(wave.state, checkpoints.pop(), strict=True):
                part[:] = kept
            play(step + 1 - stretch, taped=True)
        if 0 <= step < steps:
            adjoint.correlate(total, tapes[step % stretch])
    gradient = scheme.layout.shaped(total) / scheme.materials.sound_speed()
    return scheme.materials.folded(gradient) * scales[0] * scales[1]
