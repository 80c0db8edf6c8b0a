"""Frames that are given to a plan one by one, as a scanner records them."""

import numpy as np
from numpy.typing import ArrayLike

from patops.io.traces import Corrected, Corrections
from patops.model import checks
from patops.model.checks import Array
from patops.workflows.running.imager import Imager, Job


def frame_images(imager: Imager, corrections: Corrections, traces: ArrayLike, energies: ArrayLike | None) -> Array:
    """Return the images of (wavelengths, receivers, samples), or the one of (receivers, samples)."""
    setup = imager.parameters.setup
    values = checks.real_array("traces", traces)
    sinogram = len(setup.receivers), setup.time.samples
    checks.check_shape("traces", values, (len(values), *sinogram) if values.ndim == 3 else sinogram)
    frame = list(np.asarray(values, float).reshape(-1, *sinogram))
    if not isinstance(traces, Corrected):
        relative = _relative_energies(corrections, energies, len(frame))
        frame = [corrections(*pulse) for pulse in zip(frame, relative, strict=True)]
    elif energies is not None:
        raise ValueError("these traces come from Scan.traces, and have had their corrections; leave out energies")
    mean = imager.frame_mean(frame)
    images = imager.together([Job(imager.kept(each), mean) for each in frame], lambda: None)
    return np.array(images) if values.ndim == 3 else images[0]


def _relative_energies(corrections: Corrections, given: ArrayLike | None, count: int) -> Array:
    """Return each pulse's energy over the file's mean: as given, or else as is usual at its wavelength."""
    if given is not None:
        if corrections.energy_unit is None:
            raise ValueError("this plan divides by no laser energies, so leave them out, or divide the traces by them")
        energies = checks.shaped("energies", np.atleast_1d(given), (count,))
        checks.positive("energies", energies.min())
        return energies / corrections.energy_unit
    if corrections.energies is None or count == 1:
        return np.ones(count)
    if count != corrections.energies.shape[1]:
        raise ValueError(
            f"the scan has {corrections.energies.shape[1]} wavelengths, each with its own laser energy, but this frame "
            f"has {count}; give them all, or give their energies"
        )
    return corrections.energies.mean(axis=0)
