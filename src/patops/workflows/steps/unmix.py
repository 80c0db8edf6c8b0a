"""From a file of images to one of oxygen saturation and concentrations."""

import functools
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from patops.files import split_variable
from patops.io.readers.overlays import read_overlay
from patops.io.readers.spectra import labelled_fluence, read_spectra
from patops.io.series import Series
from patops.io.writers import exports
from patops.io.writers.atomic import check_output, replacing
from patops.io.writers.unmixed import UnmixedSeries, holds_names, write_unmixed
from patops.messages import tell, warn
from patops.model import checks
from patops.model.checks import Array
from patops.settings.table import flag
from patops.settings.units import quantity
from patops.solvers.methods import distortion_warning
from patops.spectra.library import NAMES, proper_name
from patops.spectra.light import Tissue
from patops.spectra.unmixing import BLOOD_THRESHOLD, Unmixer, Unmixing
from patops.workflows.geometry.overlays import long_shape, on_cells
from patops.workflows.regions import labels_on
from patops.workflows.reports import pictures
from patops.workflows.steps.background import lifted
from patops.workflows.steps.lighting import Lighting
from patops.workflows.steps.running import Progress, between_files

_UNCORRECTED = "the light's fluence is not corrected, so sO2 is biased at depth; --fluence takes auto, or a map of it"
_FRAMES_TRIED_FOR_PREVIEW = 8
# For each of a tissue's properties: its kind of unit, its range, and an example.
_TISSUE = {
    "blood": ("number", 0.0, 0.5, "3%"),
    "saturation": ("number", 0.0, 1.0, "70%"),
    "scattering": ("coefficient", 100.0, 1e4, "10/cm"),
}


def unmix_file(
    images: Path,
    output: Path,
    *,
    spectra: str | None = None,
    fluence: Path | None = None,
    wavelengths: str | None = None,
    threshold: str | None = None,
    decimal: str | None = None,
    water_path: str = "on",
    overwrite: bool = False,
    progress: Progress = lambda *_: None,
    **assumed: Any,
) -> list[str]:
    """Do what `patops unmix` does, and return what there is to say. `assumed` holds the flags of `--fluence auto`."""
    items = _names_and_files(spectra)
    assumed = {name: value for name, value in assumed.items() if value is not None}
    is_auto = fluence == Path("auto") and not fluence.is_file()
    if assumed and not is_auto:
        raise ValueError(f"{flag(next(iter(assumed)))} describes the light that --fluence auto assumes; add that")
    named = [*items, fluence, assumed.get("outline")]
    check_output(output, [split_variable(path)[0] for path in named if isinstance(path, Path)])
    share = BLOOD_THRESHOLD if threshold is None else quantity(threshold, "number")
    with between_files(images, output, overwrite=overwrite) as (series, notes):
        if distortion := distortion_warning(series.settings):
            warn(distortion)
        known, chosen = _wavelengths(images, series.wavelengths, wavelengths)
        listed = [read_spectra(item, decimal) if isinstance(item, Path) else item for item in items]
        unmixer = Unmixer(known, listed or None, share)
        frames, volume = series.frames, series.volume
        exports.check_capacity(output, (len(frames), 1 + len(unmixer.names), *volume.shape))
        lighting = _lighting(series, chosen, unmixer.nanometres, assumed) if is_auto else None
        # A user's own fluence is all the light that there was.
        if fluence and not is_auto:
            steady: Array | None = _fluence(fluence, decimal, series, chosen, unmixer.nanometres)
        else:
            steady = _through_water(series, known, is_wanted=water_path == "on")

        @functools.lru_cache(1)
        def frame(place: int) -> Unmixing:
            values = checks.finite_array(f"frame {frames[place]}", [series.image(place, each) for each in chosen])
            if lighting is None:
                return unmixer(values, steady)
            light = lighting.at(place).fluence
            values = np.array([lifted(image, volume) for image in values])
            return unmixer(values, light if steady is None else light * steady[:, None, None, None])

        settings: dict[str, Any] = {
            "patops_version": version("patops"),
            "images": images.name,
            "chromophores": unmixer.names,
            "spectra": ",".join(getattr(item, "name", item) for item in items) if items else "Prahl's haemoglobin",
            "fluence": fluence and fluence.name,
            "threshold": share,
            "water_path": steady is not None and (is_auto or not fluence),
            **({"tissue": asdict(_tissue(assumed))} if is_auto else {}),
            **{name: str(assumed[name]) for name in ("lit", "outline") if name in assumed},
            "reconstruction": series.settings,
        }
        # The first frames of a study are often dark.
        tried = np.unique(np.linspace(0, len(frames) - 1, _FRAMES_TRIED_FOR_PREVIEW).astype(int)).tolist()
        shown = max(tried, key=lambda place: frame(place).concentration.sum())
        unmixed = UnmixedSeries(
            volume,
            frames,
            unmixer.names,
            unmixer.nanometres / 1e9,
            unmixer.matrix,
            settings,
            _counted(frame, len(frames), progress),
            times=None if series.times is None else series.times[:, chosen],
        )
        with replacing(output, overwrite=overwrite) as stream:
            write_unmixed(stream, output, unmixed)
        progress(len(frames), len(frames))
        drawn = [pictures.unmixed_preview(frame(shown), unmixer.blood, volume, frames[shown], output, images)]
        if lighting is not None:
            light, image = lighting.at(shown), series.image(shown, chosen[0])
            lit = light.body, light.fluence, light.travel
            drawn.append(pictures.light_picture(image, *lit, unmixer.nanometres, volume, output))
        lines = _described(unmixer, frame(shown), frames[shown], share)
    lines += [_UNCORRECTED] * (fluence is None)
    if series.settings.get("laser_energy") is False:
        lines.append("warning: the images were not divided by the laser's energies")
    lines += [f"the channels are sO2, {', '.join(unmixer.names)}"] * (not holds_names(output))
    return [*notes, *lines, f"wrote {output} and {' and '.join(map(str, drawn))}"]


def _counted(frame: Callable[[int], Unmixing], count: int, progress: Progress) -> Callable[[int], Unmixing]:
    def counted(place: int) -> Unmixing:
        progress(place, count)
        return frame(place)

    return counted


def _names_and_files(spectra: str | None) -> list[str | Path]:
    """Split a list of built-in names and tables. A file that has the whole name wins."""
    if spectra is None:
        return []
    is_one_file = split_variable(Path(spectra))[0].is_file()
    items: list[str | Path] = []
    for item in [spectra] if is_one_file else map(str.strip, spectra.split(",")):
        is_file = bool(Path(item).suffix) or split_variable(Path(item))[0].is_file()
        if not is_file and proper_name(item) is None:
            raise ValueError(f"{item!r} in --spectra is no file, and none of {', '.join(NAMES)}")
        items.append(Path(item) if is_file else item)
    return items


def _tissue(assumed: dict[str, Any]) -> Tissue:
    values = {}
    for name, (kind, least, most, example) in _TISSUE.items():
        if (given := assumed.get(f"tissue_{name}")) is not None:
            values[name] = quantity(given, kind)
            if not least <= values[name] <= most:
                raise ValueError(f"--tissue-{name} {given} is no tissue's; add a unit, as in {example}")
    return Tissue(**values)


def _lighting(series: Series, chosen: list[int], nanometres: Array, assumed: dict[str, Any]) -> Lighting:
    outline = labels_on(assumed["outline"], series.volume.axes) > 0 if "outline" in assumed else None
    return Lighting(series, chosen, nanometres, _tissue(assumed), assumed.get("lit"), outline)


def _through_water(series: Series, wavelengths: Array, *, is_wanted: bool) -> Array | None:
    """Return the share of each wavelength's light that reaches the body, if the scanner's file gave it."""
    table = np.reshape(series.settings.get("water_transmission", ()), (-1, 2))
    matches = abs(table[:, 0] - wavelengths[:, None]) < 0.5e-9
    if not matches.any(axis=1).all():
        return None
    shares = table[matches.argmax(axis=1), 1]
    passes = (
        f"the water before the body, which by the file passes {shares.min():.1%} to {shares.max():.1%} of the light"
    )
    tell(f"allowed for {passes}; --water-path off does not" if is_wanted else f"not used: {passes}")
    return shares if is_wanted else None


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
    chosen = list(dict.fromkeys(np.nonzero(near.T)[1].tolist()))
    return stored[chosen], chosen


def _fluence(path: Path, decimal: str | None, series: Series, chosen: list[int], nanometres: Array) -> Array:
    """Return a number or a map for each chosen wavelength. The file has one for each of those, or for all."""
    if (labelled := labelled_fluence(path, decimal, nanometres)) is not None:
        return labelled
    volume, stored = series.volume, len(series.wavelengths)
    given = read_overlay(path, decimal, long_shape(volume.axes))
    light = given.values if given.values.ndim < 2 else on_cells(given, volume.axes, are_labels=False, outside=None)
    if np.ndim(light) and len(light) == len(chosen):
        if len(chosen) == stored and chosen != sorted(chosen):
            warn(f"the fluences in {path.name} are taken in the order of --wavelengths, which is not the images' own")
        return light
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
