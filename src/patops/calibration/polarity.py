"""Whether the amplifier inverts."""

import numpy as np

from patops.model.checks import Array
from patops.model.medium import varying_maps
from patops.operator import PhotoacousticOperator
from patops.solvers.reconstruct import reconstruct
from patops.solvers.sharpness import detail

_CLEARLY_INVERTED = -0.3


def looks_inverted(operator: PhotoacousticOperator, data: Array) -> bool:
    """Say whether the image's detail is clearly skewed towards negative values, which no absorber gives."""
    mapped = varying_maps(operator.medium)
    values = detail(operator.backward(data) if mapped else reconstruct(operator, data, method="backprojection").image)
    return bool(np.mean(values**3) / (np.mean(values**2) ** 1.5 or 1) < _CLEARLY_INVERTED)
