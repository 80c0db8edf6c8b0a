"""Every setting of a scan. Each is a flag, a key of the scan file and a keyword in Python, under one name."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from patops.engines.catalogue import ENGINES
from patops.files import split_variable
from patops.settings import values
from patops.settings.units import UNITS
from patops.settings.values import Parser, Source, choice, either, measure, several, whole
from patops.solvers.methods import METHODS

_LENGTH = measure("length")
_TIME = measure("time")
_ANGLE = measure("angle")
_SIZE, _FREQUENCY, _SPEED = (measure(kind, above=0) for kind in ("length", "frequency", "speed"))
_WEIGHT = measure("number", least=0)
_SHARE = measure("number", above=0)
_AUTO_SWITCH = either(values.switch, "auto")


def _setting(section: str, parser: Parser, example: str, meaning: str, default: Any = None) -> Any:
    shown = ("on" if default else "off") if isinstance(default, bool) else default
    return field(
        default=default,
        metadata={"section": section, "parser": parser, "example": example, "meaning": meaning, "default": shown},
    )


@dataclass(frozen=True)
class Settings:
    """Values in SI units. None leaves the choice to the data file, or else to the program."""

    variable: str | None = _setting("data", str, "NAME", "the array that holds the traces")
    layout: tuple[str, ...] | None = _setting(
        "data",
        values.layout,
        "receivers,samples",
        "its axes in order, from frames, wavelengths, receivers and samples; a raster has x and y for receivers; "
        "banks counts groups of receivers that follow one another",
    )
    to_and_fro: bool | str = _setting(
        "data",
        _AUTO_SWITCH,
        "on",
        "whether every other line of a raster was scanned backwards: on, off or auto",
        "auto",
    )
    average: int | None = _setting("data", whole(1), "8", "make each frame the mean of this many repeated shots")
    frame_rate: float | None = _setting(
        "data", _FREQUENCY, "10Hz", "the file's frames a second, before --average; by default from its time stamps"
    )
    raw_type: str | None = _setting(
        "data", values.number_type, "int16", "the type of raw binary; add be if it is big-endian"
    )
    raw_shape: tuple[int, ...] | None = _setting(
        "data", values.shape, "128,2048", "its lengths, with the fastest axis last; -1 for whatever fills the file"
    )
    raw_offset: int | None = _setting("data", whole(0), "512", "the bytes of header before it")
    decimal: str | None = _setting(
        "data", choice("point", "comma"), "comma", "the decimal mark of tables: point or comma"
    )
    frames: tuple[range, ...] | None = _setting(
        "data", values.indices, "0-9,20", "which frames, counted from zero; all by default"
    )
    wavelengths: tuple[str, ...] | None = _setting(
        "data", several(str), "700nm,730nm", "which wavelengths, in nm or counted from zero; all by default"
    )

    sampling_rate: float | None = _setting("time", _FREQUENCY, "40MHz", "samples a second")
    delay: float | str | None = _setting(
        "time",
        either(_TIME, "auto"),
        "2us",
        "the trigger delay: the time of the first sample after the laser pulse; or auto, round a ring",
    )

    ring_radius: float | None = _setting("receivers", _SIZE, "40.5mm", "a ring around the origin, in the plane z = 0")
    ring_span: float | None = _setting(
        "receivers",
        _ANGLE,
        "270deg",
        "for an arc, the angle from the first receiver to the last; negative if clockwise",
    )
    ring_start: float | None = _setting(
        "receivers", _ANGLE, "90deg", "the first receiver's angle, anticlockwise from +x"
    )
    pitch: float | tuple[float, ...] | None = _setting(
        "receivers",
        values.one_or_two(_SIZE),
        "0.3mm",
        "a linear array along x, facing +z; or a raster's steps in x and y",
    )
    positions: Source | None = _setting(
        "receivers", values.file, "FILE", "a table of x, y and optionally z, one row a receiver; or FILE:VARIABLE"
    )
    positions_unit: str | None = _setting(
        "receivers", choice(*UNITS["length"]), "mm", "the table's unit, unless its headings give one; m by default"
    )
    count: int | None = _setting("receivers", whole(1), "256", "the number of receivers")
    element_width: float | None = _setting(
        "receivers",
        measure("length", least=0),
        "0.2mm",
        "each receiver's width, or diameter in a volume; 0 makes them points",
    )
    element_height: float | None = _setting("receivers", _SIZE, "15mm", "each receiver's extent across a slice")
    element_focus: float | None = _setting(
        "receivers", _SIZE, "40mm", "their focal distance: in elevation for a ring or a probe, and all round for discs"
    )
    impulse_response: Source | str | None = _setting(
        "receivers",
        either(values.file, "none", "estimate"),
        "FILE",
        "samples with times, or at the sampling rate with zero delay in the middle; none; or estimate, from the traces",
    )
    response_phase: float | str | None = _setting(
        "receivers", either(_ANGLE, "auto"), "90deg", "how far the receivers turn every frequency's phase; or auto"
    )
    phase_curve: Source | None = _setting(
        "receivers",
        values.file,
        "FILE",
        "rows of a frequency and the further turn of its phase; in Hz and radians, unless headings say otherwise",
    )
    response_magnitude: Source | None = _setting(
        "receivers",
        values.file,
        "FILE",
        "rows of a frequency and the receivers' gain there, to divide out; headings may give units such as MHz and dB",
    )
    center_frequency: float | None = _setting("receivers", _FREQUENCY, "5MHz", "the centre of a Gaussian response")
    bandwidth: float | None = _setting(
        "receivers", measure("number", above=0), "0.8", "its -6 dB width, as a fraction of the centre"
    )

    sound_speed: float | Source | str | None = _setting(
        "medium", either(_SPEED, "auto", files=True), "1540", "in m/s; a file with a map; or auto, to find the sharpest"
    )
    speed_map: Source | str | None = _setting(
        "medium",
        either(values.file, "auto", "none"),
        "auto",
        "auto finds a map of speeds from the traces, in water of any --sound-speed; or an .h5 result that holds one",
    )
    density: float | Source = _setting(
        "medium",
        either(measure("density", above=0), files=True),
        "FILE",
        "a map in kg/m3; only its contrast matters",
        1000.0,
    )
    absorption: float | Source = _setting(
        "medium", either(_WEIGHT, files=True), "0.5", "in dB/(MHz^y cm), or a file with a map", 0.0
    )
    absorption_power: float = _setting("medium", _WEIGHT, "1.5", "the power y", 1.5)
    dispersion: bool = _setting("medium", values.switch, "off", "whether absorption also changes the speed", True)
    reference_frequency: float | None = _setting(
        "medium", _FREQUENCY, "1MHz", "where the sound speed holds; needed for powers near 1"
    )
    layer_thickness: float | None = _setting("medium", _SIZE, "2mm", "of a lens or a pad against a flat probe's face")
    layer_speed: float | None = _setting("medium", _SPEED, "1000", "the sound speed in that layer")
    body_speed: float | None = _setting("medium", _SPEED, "1560", "a second sound speed, inside the body")
    body_radius: tuple[float, ...] | None = _setting(
        "medium", several(_SIZE, 1, 2, 3), "10mm", "the body's radius, or its semi-axes"
    )
    body_center: tuple[float, ...] | None = _setting(
        "medium", several(_LENGTH, 2, 3), "1mm,0", "its centre; the image's by default"
    )
    body_mask: Source | None = _setting("medium", values.file, "FILE", "the body as a mask of the image")

    spacing: float | None = _setting("image", _SIZE, "0.1mm", "the side of a cell")
    size: tuple[float, ...] | None = _setting(
        "image", several(_SIZE, 1, 2, 3), "25mm", "the side of the image, or one for each axis"
    )
    center: tuple[float, ...] | None = _setting("image", several(_LENGTH, 2, 3), "0,0,10mm", "the centre of the image")
    slice_thickness: float | None = _setting(
        "image",
        _SIZE,
        "0.1mm",
        "a slice's values scale as one over it; by default --spacing if that is given, else 0.1mm",
    )
    propagation: str | None = _setting(
        "image",
        choice("spherical", "cylindrical"),
        "cylindrical",
        "the waves of a slice: spherical, or cylindrical for a 2D simulation; by default the traces decide",
    )
    envelope: bool | str = _setting(
        "display",
        _AUTO_SWITCH,
        "on",
        "store the envelope along depth; auto does under a probe",
        "auto",
    )
    dynamic_range: float | None = _setting(
        "display", measure("level", above=0), "40dB", "draw the preview in decibels, this far down; 40 for an envelope"
    )

    band: tuple[float, ...] | str | None = _setting(
        "preprocessing",
        either(several(measure("frequency", least=0), 2), "none"),
        "50kHz,7MHz",
        "the pass band, or none; by default 33 or 50 kHz to the grid's limit",
    )
    window: tuple[float, ...] | str | None = _setting(
        "preprocessing",
        either(several(_TIME, 2), "none"),
        "15us,40us",
        "the times to use, or none for all; by default those that the image reaches",
    )
    remove_offset: bool = _setting("preprocessing", values.switch, "off", "whether to remove each trace's mean", True)
    remove_shared: bool | str = _setting(
        "preprocessing",
        _AUTO_SWITCH,
        "off",
        "remove what all channels share, but for a skin; auto does under a probe, for restored and reweighted",
        "auto",
    )
    dead_channels: tuple[range, ...] | str | None = _setting(
        "preprocessing",
        either(values.indices, "none"),
        "3,17",
        "receivers to ignore beside those that are flat or very noisy, counted from zero; or none",
    )
    laser_energy: bool = _setting(
        "preprocessing", values.switch, "off", "whether to divide by each pulse's energy, where the file gives it", True
    )
    undo_gains: bool = _setting(
        "preprocessing", values.switch, "off", "whether to undo the gains that the file lists", True
    )
    polarity: str = _setting(
        "preprocessing", choice("auto", "normal", "inverted"), "inverted", "auto, normal or inverted", "auto"
    )

    method: str = _setting(
        "solver",
        choice("auto", *METHODS),
        "fista",
        f"{', '.join(METHODS)}; auto takes restored, or fista where the model explains the traces",
        "auto",
    )
    iterations: int | str = _setting(
        "solver",
        either(whole(0), "auto"),
        "30",
        "the most to run; auto allows 15, and stops when they no longer help; 0 is the single pass of restored",
        "auto",
    )
    tolerance: float = _setting(
        "solver", _WEIGHT, "1e-3", "stop when the image changes by less than this fraction", 1e-4
    )
    nonnegative: bool | str = _setting(
        "solver", _AUTO_SWITCH, "off", "keep the image at or above zero: auto, on or off", "auto"
    )
    tv: float | str = _setting(
        "solver", either(_WEIGHT, "auto"), "0.003", "the relative weight of total variation, for fista", "auto"
    )
    f_number: float | None = _setting(
        "solver",
        _WEIGHT,
        "1.5",
        "for das and dmas, a pixel's depth over the aperture that hears it; 1 for a flat array, else 0",
    )
    coherence_factor: bool = _setting(
        "solver", values.switch, "on", "weight das or dmas by how well the receivers agree", False
    )
    acceptance_angle: float | None = _setting(
        "solver", _ANGLE, "30deg", "a receiver hears only what lies within this angle of its axis"
    )
    damping: float = _setting("solver", _WEIGHT, "0.1", "the relative damping, for lsqr", 0.0)
    engine: str = _setting("solver", choice("auto", *ENGINES), "green", f"auto, or one of {', '.join(ENGINES)}", "auto")
    accuracy: float | None = _setting(
        "solver",
        _SHARE,
        "0.05",
        "the relative error allowed in one cell's traces; a larger one allows a quicker engine",
    )
    threads: int | None = _setting("solver", whole(1), "4", "for each process; all cores by default")

    p0: Source | str = _setting(
        "simulation", either(values.file, "vessels"), "FILE", "the initial pressure: a file, or vessels", "vessels"
    )
    samples: int | None = _setting(
        "simulation", whole(1), "2048", "the length of a trace; by default enough to cross the image"
    )
    snr: float | None = _setting(
        "simulation", measure("number"), "30", "add noise this many dB below each trace's peak"
    )
    seed: int = _setting("simulation", whole(0), "1", "chooses the vessels and the noise", 0)


DESCRIPTIONS = {entry.name: entry.metadata for entry in fields(Settings)}
_GEOMETRIES = ("ring_radius", "pitch", "positions")
_RESPONSES = ("impulse_response", "center_frequency")


def flag(name: str) -> str:
    """Return a setting's name on the command line."""
    return "--" + name.replace("_", "-")


def named_files(settings: Settings) -> list[Path]:
    """Return the files that the settings read."""
    return [split_variable(value)[0] for value in vars(settings).values() if isinstance(value, Path)]


def updated(settings: Settings, given: Mapping[str, Any], folder: Path | None = None) -> Settings:
    """Return `settings` overridden by the values that are not None. Files are found from `folder`."""
    parsed: dict[str, Any] = {}
    for name, value in given.items():
        if name not in DESCRIPTIONS:
            close = difflib.get_close_matches(name, DESCRIPTIONS, 1)
            raise ValueError(
                f"there is no setting {name!r}; "
                + (f"did you mean {close[0]}?" if close else "patops reconstruct --help lists them")
            )
        if value is None:
            continue
        try:
            parsed[name] = DESCRIPTIONS[name]["parser"](value)
        except ValueError as error:
            raise ValueError(f"{name if folder else flag(name)}: {error}") from None
        if folder and isinstance(parsed[name], Path):
            parsed[name] = folder / parsed[name]
    for rivals in (_GEOMETRIES, _RESPONSES):
        chosen = [name for name in rivals if name in parsed]
        if len(chosen) > 1:
            raise ValueError(f"{' and '.join(map(flag, chosen))} contradict each other; give one")
        if chosen:
            parsed = dict.fromkeys(rivals) | parsed
    # What was found along with a setting goes when that is given anew.
    for name, dependent in (("response_phase", "phase_curve"), ("impulse_response", "response_magnitude")):
        if name in parsed:
            parsed.setdefault(dependent, None)
    return replace(settings, **parsed)
