"""Photoacoustic tomography as a SciPy `LinearOperator` with an exact transpose.

The names in `__all__`, and those of `patops.torch`, are the public interface. Every other module is private.
"""

from importlib.metadata import version as _version

from patops import phantoms, plots
from patops.calibration.focus import autofocus
from patops.calibration.speed_map.calibrate import Calibration, calibrate
from patops.io.result import Result, load_result
from patops.model.body import Body
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.response import GaussianResponse
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator, dot_test
from patops.solvers.reconstruct import Reconstruction, reconstruct
from patops.solvers.sharpness import Focus
from patops.workflows.running.batch import reconstruct_file

__version__ = _version("patops")

__all__ = [
    "Body",
    "Calibration",
    "Focus",
    "GaussianResponse",
    "Grid",
    "Medium",
    "PhotoacousticOperator",
    "Receivers",
    "Reconstruction",
    "Result",
    "TimeAxis",
    "autofocus",
    "calibrate",
    "dot_test",
    "load_result",
    "phantoms",
    "plots",
    "reconstruct",
    "reconstruct_file",
]
