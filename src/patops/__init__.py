"""Photoacoustic tomography as a SciPy `LinearOperator` with an exact transpose."""

from patops.model import phantoms
from patops.model.body import Body
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.response import GaussianResponse
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator, dot_test
from patops.solvers.reconstruct import Reconstruction, reconstruct
