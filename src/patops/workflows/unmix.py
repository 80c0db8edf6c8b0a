"""From a file of images to one of oxygen saturation and concentrations."""

import functools
import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from patops.files import check_readable, split_variable
from patops.io.containers.arrays import read_array
from patops.io.readers.spectra import labelled_fluence, read_spectra
from patops.io.result import open_result, volume_of
from patops.io.writers import exports
from patops.io.writers.atomic import check_output, claimed, replacing
from patops.io.writers.unmixed import UnmixedSeries, holds_names, write_unmixed
from patops.messages import collecting, warn
from patops.model import checks
from patops.model.checks import Array
from patops.settings.units import quantity
from patops.solvers.methods import distortion_warning
from patops.spectra.unmixing import BLOOD_THRESHOLD, Unmixer, Unmixing
from patops.workflows.reports import pictures

_UNCORRECTED = "the light's fluence is not corrected, so sO2 is biased at depth; --fluence takes a map of it"
_FRAMES_TRIED_FOR_PREVIEW = 8


def unmix_file(
    images: Path,
    output: Path,
    *,
    spectra: Path | None = None,
    fluence: Path | None = None,
    wavelengths: str | None = None,
    threshold: str | None = None,
    decimal: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float, int], object] = lambda *_: None,
) -> list[str]:
    """Do what `patops unmix` does, and return what there is to say."""
    exports.writer_for(output)
    check_output(output, [images, *(split_variable(path)[0] for path in (spectra, fluence) if path)])
    check_readable(images)
    if not h5py.is_hdf5(images):
        raise ValueError(f"{images.name} is not an .h5 result; make one with patops reconstruct -o images.h5")
    share = BLOOD_THRESHOLD if threshold is None else quantity(threshold, "number")
    with claimed(output, overwrite=overwrite), open_result(images) as file, collecting() as notes:
        made_with = json.loads(file.attrs["settings"])
        if distortion := distortion_warning(made_with):
            warn(distortion)
        volume = volume_of(file)
        frames = file["frames"][()].tolist()
        known, chosen = _wavelengths(images, file["wavelengths"][()], wavelengths)
        unmixer = Unmixer(known, (read_spectra(spectra, decimal)) if spectra else None, share)
        light = labelled_fluence(fluence, decimal, unmixer.nanometres) if fluence else None
        if fluence and light is None:
            light = _for_wavelengths(np.squeeze(read_array(fluence, decimal)), len(file["wavelengths"]), chosen)
        exports.check_capacity(output, (len(frames), 1 + len(unmixer.names), *volume.shape))

        @functools.lru_cache(1)
        def frame(place: int) -> Unmixing:
            return unmixer(checks.finite_array(f"frame {frames[place]}", file["image"][place][chosen]), light)

        def counted(place: int) -> Unmixing:
            progress(place, len(frames))
            return frame(place)

        settings: dict[str, Any] = {
            "patops_version": version("patops"),
            "images": images.name,
            "chromophores": unmixer.names,
            "spectra": spectra.name if spectra else "Prahl's haemoglobin",
            "fluence": fluence and fluence.name,
            "threshold": share,
            "reconstruction": made_with,
        }
        # The first frames of a study are often dark.
        tried = np.unique(np.linspace(0, len(frames) - 1, _FRAMES_TRIED_FOR_PREVIEW).astype(int)).tolist()
        shown = max(tried, key=lambda place: frame(place).concentration.sum())
        series = UnmixedSeries(
            volume, frames, unmixer.names, unmixer.nanometres / 1e9, unmixer.matrix, settings, counted
        )
        with replacing(output) as stream:
            write_unmixed(stream, output, series)
        progress(len(frames), len(frames))
        picture = pictures.unmixed_preview(frame(shown), unmixer.blood, volume, frames[shown], output, images)
        lines = _described(unmixer, frame(shown), frames[shown], share)
    lines += [_UNCORRECTED] * (light is None)
    lines += ["warning: the images were not divided by the laser's energies"] * (made_with.get("laser_energy") is False)
    lines += [f"the channels are sO2, {', '.join(unmixer.names)}"] * (not holds_names(output))
    return [*notes, *lines, f"wrote {output} and {picture}"]


def _wavelengths(path: Path, stored: Array, listed: str | None) -> tuple[Array, list[int]]:
    """Return the wavelengths to use in metres, and their places. A list names unknown ones, or picks known ones."""
    if listed is None:
        if len(stored) > 1 and np.isnan(stored).any():
            raise ValueError(
                f"{path.name} does not know its {len(stored)} wavelengths; give them, as in --wavelengths 700nm,850nm"
            )
        if len(stored) == 1:
            raise ValueError(
                f"{path.name} has one wavelength, and unmixing needs at least two; if its frames are wavelengths, "
                "reconstruct it with --layout wavelengths,receivers,samples"
            )
        return stored, list(range(len(stored)))
    given = np.array([quantity(item, "length") for item in listed.split(",")])
    given = np.where(given > 1, given / 1e9, given)
    if np.isnan(stored).any():
        if len(given) != len(stored):
            raise ValueError(f"--wavelengths gives {len(given)}, but {path.name} has {len(stored)}")
        return given, list(range(len(given)))
    near = abs(stored[:, None] - given) < 0.5e-9
    if not near.any(axis=0).all():
        raise ValueError(
            f"--wavelengths must choose among those of {path.name}: {', '.join(f'{nm:g}nm' for nm in stored * 1e9)}"
        )
    chosen = np.flatnonzero(near.any(axis=1)).tolist()
    return stored[chosen], chosen


def _for_wavelengths(light: Array, stored: int, chosen: list[int]) -> Array:
    return light[chosen] if light.shape[:1] == (stored,) else light


def _described(unmixer: Unmixer, found: Unmixing, frame: int, share: float) -> list[str]:
    lines = [
        f"unmixed {', '.join(f'{nm:g}' for nm in unmixer.nanometres)} nm into {', '.join(unmixer.names)} (--spectra)"
    ]
    lines += [f"warning: {unmixer.warning}"] * bool(unmixer.warning)
    told = found.so2[np.isfinite(found.so2)]
    if unmixer.blood is None:
        return [*lines, "no spectra are named Hb and HbO2, so sO2 is NaN everywhere"]
    if not told.size:
        return [*lines, f"warning: frame {frame} shows no blood"]
    low, middle, high = np.percentile(told, (10, 50, 90))
    return [
        *lines,
        f"frame {frame}: sO2 is {middle:.0%} in the median, and mostly {low:.0%} to {high:.0%}, in the "
        f"{told.size / found.so2.size:.1%} of the image with over {share:g} of the most blood (--threshold)",
    ]
