"""The kind of waves, and the receivers' response, where nobody has said what they are.

Absorbers are never negative. So the right guess is the one under which a non-negative image explains the traces.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patops.calibration.downsampled import DownsampledProblem, Gains
from patops.calibration.spectrum import Spectrum
from patops.model.checks import Array

# How fast an object's spectrum falls: points, vessels, and solids with sharp edges.
_OBJECT_SLOPES = (0.0, 0.75, 1.5)
# Shares of the power that the best fit explains: by this much a guess must beat a simpler one.
_WORTH_A_RESPONSE = 0.02
_WORTH_A_STEEPER_CUT = 0.01
_WORTH_OTHER_WAVES = 0.01
_HOPELESS = 0.93
_PHASE_STEP = math.radians(60)


@dataclass(frozen=True, eq=False)
class Magnitude:
    """Gains with a peak of one. An estimate stays there: the fall above cannot be told from a smooth object."""

    frequencies: Array
    gains: Array

    def __call__(self, frequencies: Array) -> Array:
        """Return the gain at any frequencies."""
        return np.interp(frequencies, self.frequencies, self.gains)

    @property
    def corner(self) -> float:
        """The frequency at which the gain reaches a half; zero if it never falls so far."""
        return float(self.frequencies[np.argmax(self.gains >= 0.5)]) if self.gains[0] < 0.5 else 0.0


@dataclass(frozen=True)
class ResponseEstimate:
    """What explains the traces. A phase of π with no magnitude is an inverted, ideal receiver.

    Attributes:
        waves_are_clear: Whether the data themselves chose between the problems.
    """

    cylindrical: bool
    phase: float
    magnitude: Magnitude | None
    waves_are_clear: bool


def guess_acoustics(
    problems: Sequence[DownsampledProblem],
    spectrum: Spectrum,
    centres: Sequence[float],
    *,
    turn: bool,
    shape: bool | None,
    known: Gains = np.ones_like,
) -> ResponseEstimate:
    """Return the simplest guess that explains the traces.

    Args:
        problems: One for each kind of waves that is possible, the usual one first.
        spectrum: Of the problems' traces.
        centres: The phases of ideal receivers: zero, or π, or both; or the one phase that is known.
        turn: Whether the phase may depart from those, by up to a right angle.
        shape: Whether there is a magnitude to estimate; None leaves that to the data.
        known: The magnitude of a response that was given.
    """
    misfit = functools.cache(lambda problem, phase, gains, **options: problem.misfit(phase, gains or known, **options))
    ideal = {(problem, phase): misfit(problem, phase, None) for problem in problems for phase in centres}
    least = min(ideal.values())
    plain, sign = next(guess for guess, left in ideal.items() if not _beats(least, left, _WORTH_OTHER_WAVES))
    rivals = [rival for (problem, _), rival in ideal.items() if problem is not plain]
    is_clear = all(_beats(ideal[plain, sign], rival, _WORTH_OTHER_WAVES) for rival in rivals)
    as_ideal = ResponseEstimate(plain.cylindrical, sign, None, is_clear)

    def wants_negatives(problem: DownsampledProblem, phase: float) -> bool:
        signed = misfit(problem, phase, None, nonnegative=False)
        return _beats(signed, misfit(problem, phase, None), _WORTH_A_RESPONSE / 2) and signed < _HOPELESS

    if not shape and not ((turn or shape is None) and wants_negatives(plain, sign)):
        return as_ideal
    # A response hides the waves: far from the source, they differ only by a filter and an eighth of a turn.
    problem = problems[0]
    shapes = [None] if shape is False else [_magnitude(spectrum, problem, slope) for slope in _OBJECT_SLOPES]
    middling = shapes[len(shapes) // 2]
    phase = (
        _best_phase(problem, middling or known, centres)
        if turn
        else min(centres, key=lambda phase: misfit(problem, phase, middling))
    )
    misfits = [misfit(problem, phase, each) for each in shapes]
    best = min(misfits)
    if not shape and not _beats(best, ideal[plain, sign], _WORTH_A_RESPONSE):
        return as_ideal
    mildest = next(
        each for each, left in zip(shapes, misfits, strict=True) if not _beats(best, left, _WORTH_A_STEEPER_CUT)
    )
    needed = shape or (
        _beats(best, misfit(problem, phase, None), _WORTH_A_RESPONSE) and wants_negatives(problem, phase)
    )
    return ResponseEstimate(problem.cylindrical, phase, mildest if needed else None, len(problems) == 1)


def _beats(misfit: float, rival: float, margin: float) -> bool:
    return rival - misfit > margin * (1 - misfit)


def _magnitude(spectrum: Spectrum, problem: DownsampledProblem, slope: float) -> Magnitude:
    """Return the gains that would give this spectrum to objects whose own falls as a power of the frequency."""
    # The far field is the object's spectrum times f, or √f in 2D. A solid's own falls by √f more in a volume.
    is_volume = problem.grid.ndim == 3 and min(problem.grid.shape) > 1
    tilt = slope * (4 / 3 if is_volume else 1) - (0.5 if problem.cylindrical else 1)
    gains = np.sqrt(spectrum.sound) * spectrum.frequencies**tilt
    band = (spectrum.frequencies <= spectrum.top) & spectrum.audible
    peak = int(np.argmax(gains * band))
    rising = np.minimum.accumulate(gains[peak::-1])[::-1] / (gains[peak] or 1)
    return Magnitude(spectrum.frequencies[: peak + 1], np.r_[rising[:-1], 1.0])


def _best_phase(problem: DownsampledProblem, magnitude: Gains, centres: Sequence[float]) -> float:
    """Scan the phase coarsely, and refine it by parabolas, to a whole degree."""

    @functools.cache
    def misfit(degrees: int) -> float:
        return problem.misfit(math.radians(degrees), magnitude, iterations=3)

    step = round(math.degrees(_PHASE_STEP))
    starts = [round(math.degrees(centre)) + side * step for centre in centres for side in (0, -1, 1)]
    best = min(starts, key=lambda degrees: misfit(degrees % 360))
    for reach in (step, step // 3):
        before, here, after = (misfit((best + side * reach) % 360) for side in (-1, 0, 1))
        bend = before - 2 * here + after
        best += round(reach * float(np.clip((before - after) / (2 * bend), -1, 1))) if bend > 0 else 0
    if len(centres) == 1:
        return centres[0] + float(np.clip(math.radians(best) - centres[0], -math.pi / 2, math.pi / 2))
    return math.radians(180 - (180 - best) % 360)
