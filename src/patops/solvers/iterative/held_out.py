"""Choosing the constraint, the penalty and the stop by the error on receivers left out of the fit.

A fit can always lower its own misfit, by explaining noise and the model's errors. It cannot predict those elsewhere.
"""

import functools
from dataclasses import dataclass

import numpy as np

from patops.model.checks import Array
from patops.solvers.iterative.fit import Fit, Options
from patops.solvers.iterative.problem import Progress

FEWEST_CHANNELS = 10
_SHARE_LEFT_OUT = 0.2
_GOLDEN = (5**0.5 - 1) / 2
_TV_WEIGHTS = (0.0, 0.003, 0.012, 0.05)
# Rivals are compared after this many iterations; only the winner is run further.
_TRIAL_ITERATIONS = 8
_PATIENCE = 2
# A penalty must lower the error by this fraction of it, and one more iteration by that.
_WORTH_A_PENALTY, _WORTH_AN_ITERATION = 0.02, 0.001
# Absorbers are never negative, so a signed image must explain this much more of the sound to be chosen.
_WORTH_A_SIGN = 0.003


@dataclass(frozen=True)
class Verdict:
    """The best options, and their relative error on the receivers left out."""

    options: Options
    error: float


def left_out_channels(usable: Array) -> Array:
    """Mark a fifth of the usable channels, evenly but with no period that an array's own could match."""
    return usable & (np.cumsum(usable) * _GOLDEN % 1 < _SHARE_LEFT_OUT)


def choose_options(
    fit: Fit, nonnegative: bool | None, tv: float | None, iterations: int, *, stop: bool, band_pass: bool = False
) -> Verdict:
    """Choose what is None, and with `stop` at most `iterations`.

    A `band_pass` view loses an absorber's mean, so there it is non-negativity that must prove its worth.
    """
    left_out = left_out_channels(np.count_nonzero(fit.data.reshape(len(fit.weights), -1), axis=1) > 0)
    short = min(iterations, _TRIAL_ITERATIONS)
    trial = functools.cache(lambda sign, weight: _best(fit, Options(sign, weight, short), left_out))
    weights = (tv,) if tv is not None else _TV_WEIGHTS if fit.method == "fista" else (0.0,)
    if nonnegative is None and fit.method != "lsqr":
        signed, positive = (trial(sign, weights[0]).error ** 2 for sign in (False, True))
        nonnegative = positive - signed < (-_WORTH_A_SIGN if band_pass else _WORTH_A_SIGN) * (1 - min(signed, 1))
    best = trial(bool(nonnegative), weights[0])
    for weight in weights[1:]:
        rival = trial(bool(nonnegative), weight)
        if rival.error > (1 - _WORTH_A_PENALTY) * best.error:
            break
        best = rival
    full = Options(best.options.nonnegative, best.options.tv, iterations)
    if stop and best.options.iterations == short < iterations:
        return _best(fit, full, left_out) if iterations > 2 * short else Verdict(full, best.error)
    return best if stop else Verdict(full, best.error)


def _best(fit: Fit, options: Options, left_out: Array) -> Verdict:
    """Iterate until the error has stopped falling, and return the iteration at which it did."""
    least, count = np.inf, 1

    def judge(progress: Progress) -> None:
        nonlocal least, count
        error = progress.problem.prediction_error(progress.image)
        if error < (1 - _WORTH_AN_ITERATION) * least:
            least, count = error, len(progress.objective)
        elif len(progress.objective) >= count + _PATIENCE:
            raise StopIteration

    fit.run(options, judge, left_out)
    return Verdict(Options(options.nonnegative, options.tv, count), float(min(least, 1e6)))
