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

# Loading takes a second or two, so each name waits for its first use: the command can then catch Ctrl-C meanwhile,
# and a simulation does not pay for the readers of files.
_HOMES = {
    "Body": "model.body",
    "Calibration": "calibration.speed_map.calibrate",
    "Focus": "solvers.sharpness",
    "GaussianResponse": "model.response",
    "Grid": "model.grid",
    "Medium": "model.medium",
    "PhotoacousticOperator": "operator",
    "Plan": "workflows.plan",
    "Receivers": "model.receivers",
    "Reconstruction": "solvers.reconstruct",
    "Result": "io.result",
    "Scan": "workflows.reading.scan",
    "TimeAxis": "model.time_axis",
    "UltrasoundOperator": "ultrasound",
    "UnmixedResult": "io.result",
    "Unmixing": "spectra.unmixing",
    "absorption_spectra": "spectra.library",
    "align": "workflows.steps.align",
    "autofocus": "calibration.focus",
    "calibrate": "calibration.speed_map.calibrate",
    "dot_test": "operator",
    "fluence": "spectra.light",
    "load_result": "io.readers.results",
    "load_scan": "workflows.reading.scan",
    "measure": "workflows.measure",
    "plan": "workflows.plan",
    "reconstruct": "solvers.reconstruct",
    "reconstruct_file": "workflows.batch",
    "reconstruct_scan": "workflows.plan",
    "stack": "workflows.steps.stack",
    "unmix": "spectra.unmixing",
}


def __getattr__(name: str) -> _typing.Any:
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version("patops")
    if name in ("phantoms", "plots"):
        return _importlib.import_module(f"patops.{name}")
    if name in _HOMES:
        globals()[name] = getattr(_importlib.import_module(f"patops.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'patops' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if "OMP_PROC_BIND" in _os.environ:
    # pyFFTW would pin this thread to one core, unless patops loads it first.
    _importlib.import_module("patops.engines.kernels.fftw_library")
