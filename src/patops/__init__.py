"""Photoacoustic tomography as a SciPy `LinearOperator` with an exact transpose.

The names in `__all__`, and those of `patops.torch`, `patops.deepinv` and `patops.simpa`, are the public interface.
Every other module is private.
"""

import importlib as _importlib
import os as _os
import typing as _typing

if _typing.TYPE_CHECKING:
    from patops import phantoms, plots
    from patops.calibration.focus import autofocus
    from patops.calibration.speed_map.calibrate import Calibration, calibrate
    from patops.io.readers.results import load_result
    from patops.io.result import Result, UnmixedResult
    from patops.model.body import Body
    from patops.model.grid import Grid
    from patops.model.medium import Medium
    from patops.model.receivers import Receivers
    from patops.model.response import GaussianResponse
    from patops.model.time_axis import TimeAxis
    from patops.operator import PhotoacousticOperator, dot_test
    from patops.solvers.reconstruct import Reconstruction, reconstruct
    from patops.solvers.sharpness import Focus
    from patops.spectra.library import absorption_spectra
    from patops.spectra.light import fluence
    from patops.spectra.unmixing import Unmixing, unmix
    from patops.ultrasound import UltrasoundOperator
    from patops.workflows.batch import reconstruct_file
    from patops.workflows.measure import measure
    from patops.workflows.plan import Plan, plan, reconstruct_scan
    from patops.workflows.reading.scan import Scan, load_scan
    from patops.workflows.steps.align import align
    from patops.workflows.steps.stack import stack

__all__ = [
    "Body",
    "Calibration",
    "Focus",
    "GaussianResponse",
    "Grid",
    "Medium",
    "PhotoacousticOperator",
    "Plan",
    "Receivers",
    "Reconstruction",
    "Result",
    "Scan",
    "TimeAxis",
    "UltrasoundOperator",
    "UnmixedResult",
    "Unmixing",
    "absorption_spectra",
    "align",
    "autofocus",
    "calibrate",
    "dot_test",
    "fluence",
    "load_result",
    "load_scan",
    "measure",
    "phantoms",
    "plan",
    "plots",
    "reconstruct",
    "reconstruct_file",
    "reconstruct_scan",
    "stack",
    "unmix",
]

# Loading takes a second or two, so it waits for the first use: the command can then catch Ctrl-C meanwhile.
_HOMES = (
    "calibration.focus",
    "calibration.speed_map.calibrate",
    "io.readers.results",
    "model.body",
    "model.grid",
    "model.medium",
    "model.receivers",
    "model.response",
    "model.time_axis",
    "operator",
    "solvers.reconstruct",
    "solvers.sharpness",
    "spectra.library",
    "spectra.light",
    "spectra.unmixing",
    "ultrasound",
    "workflows.batch",
    "workflows.measure",
    "workflows.plan",
    "workflows.reading.scan",
    "workflows.steps.align",
    "workflows.steps.stack",
)


def __getattr__(name: str) -> _typing.Any:
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version("patops")
    if name in __all__:
        for home in ("phantoms", "plots", *_HOMES):
            module = _importlib.import_module(f"patops.{home}")
            globals().update({known: getattr(module, known) for known in __all__ if hasattr(module, known)})
        return globals()[name]
    raise AttributeError(f"module 'patops' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if "OMP_PROC_BIND" in _os.environ:
    # pyFFTW would pin this thread to one core, unless patops loads it first.
    _importlib.import_module("patops.engines.kernels.fftw_library")
