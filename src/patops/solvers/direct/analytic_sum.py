"""Delay-and-sum of the analytic traces: a complex image, from which any phase or the envelope can be taken."""

from scipy import fft

from patops.model.checks import Array
from patops.operator import problem_of
from patops.solvers.conditioned import ConditionedModel
from patops.solvers.direct.delay_and_sum import delay_and_sum
from patops.solvers.direct.formulas import at_mean_speed
from patops.solvers.direct.surface import as_pressure


def analytic_sum(model: ConditionedModel, traces: Array) -> Array:
    """Return the image of recorded traces. Its real part is that of the method "das"."""
    operator = model.operator
    problem = problem_of(operator) if operator.engine == "rays" else at_mean_speed(problem_of(operator))
    pressure = as_pressure(operator, model.for_formulas(traces))
    quadrature = fft.irfft(-1j * fft.rfft(pressure), pressure.shape[-1])
    real, imaginary = (delay_and_sum(problem, part, operator.time) for part in (pressure, quadrature))
    return real + 1j * imaginary
