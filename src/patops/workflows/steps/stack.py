"""From slices to a volume for each sweep of the bed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from patops.files import PathLike
from patops.io.result import Result, placed
from patops.io.series import Series
from patops.messages import tell, warn
from patops.model.checks import Array
from patops.model.grid import grid_with, thin_axis
from patops.settings.units import quantity
from patops.workflows.reports import pictures
from patops.workflows.reports.record import digest
from patops.workflows.steps.bed import bed_positions, frames_by_place
from patops.workflows.steps.running import Progress, applied, between_files, write

# Positions count as even if none is further than this share of a step from its place.
_EVEN = 0.1
_LONGEST_STEP = 0.05
# A large volume is written in slabs. Each may have to read all of its slices again, so they are few.
_CELLS_A_SLAB = 2**20
_MOST_SLABS = 16


def stack(result: Result | PathLike, step: float | str | None = None) -> Result:
    """Join slices into a volume for each sweep of the scanner's bed.

    The n-th visit to each position belongs to the n-th volume, so the bed may sweep one way or to and fro, or repeat
    each slice before it moves on. A volume has the number and the times of its first frame.

    Args:
        result: Slices, or their `.h5`.
        step: How far apart they are, in metres or as `"0.5mm"`; negative if they run backwards. By default they lie at
            the file's bed positions. Without those, all the frames are one volume.

    Returns:
        The volumes, whose cells are not cubes. `arrays["slice_frames"]` says which frame each slice was.

    Raises:
        ValueError: If the positions are uneven or missing and no step is given, or the images are no slices.

    Examples:
        >>> grid, ring, time = pat.Grid((48, 48, 1), 0.1e-3), pat.Receivers.ring(64, 4e-3), pat.TimeAxis(200, 25e-9)
        >>> traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, time).forward(pat.phantoms.vessels(grid))
        >>> slices = pat.reconstruct_scan(pat.Scan([traces] * 3, ring, time, 1500), size="4mm", spacing="0.1mm")
        >>> pat.stack(slices, step="0.5mm").z * 1e3
        array([0. , 0.5, 1. ])
    """
    return applied(lambda series: _stacked(series, step), result)


def stack_file(result: Path, output: Path, *, step: str | None, overwrite: bool, progress: Progress) -> list[str]:
    """Do what `patops stack` does, and return what there is to say."""
    with between_files(result, output, overwrite=overwrite) as (series, notes):
        volumes = _stacked(series, step)
        write(volumes, output, progress, overwrite=overwrite)
        picture = pictures.volume_preview(volumes, output, result)
    return [*notes, f"wrote {output} and {picture}"]


def _stacked(series: Series, given: float | str | None) -> Series:
    slice_ = series.volume
    across = thin_axis(slice_)
    if across is None:
        raise ValueError("the images are volumes already, and only slices can be stacked")
    if len(series.frames) < 2:
        raise ValueError("the result has one frame, and a volume needs two or more; reconstruct all the --frames")
    table, first, step = _arranged(series, None if given is None else quantity(given, "length"))
    count = table.shape[1]
    shape, steps, center = list(slice_.shape), [slice_.spacing] * 3, list(slice_.center)
    shape[across], steps[across] = count, step
    center[across] += first + count // 2 * step
    volume = grid_with(shape, steps, center)
    low, high = 1e3 * volume.bounds[:, across]
    tell(f"{len(table)} volume(s) of {count} slices, {step * 1e3:g} mm apart; {'xyz'[across]} {low:g} to {high:g} mm")

    def part(sweep: int, wavelength: int, axis: int, cells: slice) -> Array:
        frames = table[sweep, cells] if axis == across else table[sweep]
        index = tuple(0 if each == across else cells if each == axis else slice(None) for each in range(3))
        slices = [series.image(frame, wavelength)[index].copy() for frame in frames]
        return np.moveaxis(np.array(slices), 0, across)

    def in_slabs(sweep: int, wavelength: int, axis: int) -> Iterator[Array]:
        width = math.ceil(shape[axis] / min(math.ceil(volume.size / _CELLS_A_SLAB), _MOST_SLABS))
        return (part(sweep, wavelength, axis, slice(first, first + width)) for first in range(0, shape[axis], width))

    numbers, starts = np.array(series.frames), table.min(axis=1)
    arrays = {name: values for name, values in series.arrays.items() if name not in ("slice_positions", "shifts")}
    arrays["slice_frames"] = numbers[table]
    if "shifts" in series.arrays and len(series.arrays["shifts"]) == len(numbers):
        arrays["slice_shifts"] = series.arrays["shifts"][table]
    return replace(
        series,
        volume=volume,
        frames=numbers[starts].tolist(),
        settings=placed(series.settings, volume) | {"stacked_along": "xyz"[across], "frames_are_slices": False},
        arrays=arrays,
        digest=digest(series.digest.encode(), repr(volume).encode()),
        image=lambda sweep, wavelength: part(sweep, wavelength, across, slice(None)),
        in_slabs=in_slabs,
        sound_speed=None if series.sound_speed is None else series.sound_speed.repeat(count, across),
        times=None if series.times is None else series.times[starts],
    )


def _arranged(series: Series, given: float | None) -> tuple[Array, float, float]:
    """Return the (sweeps, slices) places of the frames in rising position, the first position, and the step."""
    if given is not None and not 0 < abs(given) <= _LONGEST_STEP:
        raise ValueError(f"a step of {given:g} m looks like mistaken units; give one such as --step 0.5mm")
    positions, groups = bed_positions(series), frames_by_place(series)
    if positions is None or len(groups) == 1:
        if given is None:
            raise ValueError(f"{_why_unplaced(series, positions)}; if the frames are slices, give --step 0.5mm")
        in_turn = np.arange(len(series.frames))[None]
        return (in_turn, 0.0, given) if given > 0 else (in_turn[:, ::-1], given * (in_turn.size - 1), -given)

    places = np.array([positions[group].mean() for group in groups])
    step = float(f"{np.ptp(places) / (len(places) - 1):.9g}")
    is_even = abs(places - np.linspace(places[0], places[-1], len(places))).max() <= _EVEN * step
    gaps = " to ".join(dict.fromkeys(f"{gap * 1e3:.3g}" for gap in np.sort(np.diff(places))[[0, -1]]))
    if given is None and not is_even:
        raise ValueError(
            f"the bed's positions are uneven, from {gaps} mm apart, and a volume's must be even; "
            "reconstruct an even run of --frames, or give --step to take them as even"
        )
    if given is not None and not (is_even and np.isclose(given, step, _EVEN / len(places), 0)):
        warn(f"--step {given * 1e3:g}mm is used, but the file's slices are {gaps} mm apart")
    table = _sweeps(series, groups, places)
    if given is None or given > 0:
        return table, places[0], given or step
    return table[:, ::-1], places[0] + given * (len(places) - 1), -given


def _why_unplaced(series: Series, positions: Array | None) -> str:
    if positions is None:
        return "the result holds no bed positions, which only an .h5 of a file that lists them does"
    if not np.isfinite(positions).all():
        return f"the bed's position is missing for frame {series.frames[np.isfinite(positions).argmin()]}"
    return "the bed stood still for all the frames"


def _sweeps(series: Series, groups: list[Array], places: Array) -> Array:
    """A scan may stop within a sweep. Any other gap would shift the later slices into the wrong volume."""
    visits = np.array(list(map(len, groups)))
    table = np.column_stack([group[: visits.min()] for group in groups])
    if table.max() >= table.size:
        raise ValueError(
            f"the bed was {visits.max()} times at {places[visits.argmax()] * 1e3:g} mm, but {visits.min()} at "
            f"{places[visits.argmin()] * 1e3:g} mm, so a slice is missing; reconstruct the --frames of whole sweeps"
        )
    if spare := len(series.frames) - table.size:
        warn(f"the last {spare} frame(s) make no whole sweep, and are left out")
    return table
