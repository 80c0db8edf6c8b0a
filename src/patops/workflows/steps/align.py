"""Undoing a body's motion, between frames and between the wavelengths of one."""

import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from patops.files import PathLike
from patops.io.result import Result
from patops.io.series import Series
from patops.messages import tell
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import steps_of
from patops.settings.units import quantity
from patops.workflows.reports import pictures
from patops.workflows.reports.record import digest
from patops.workflows.steps.bed import frames_by_place
from patops.workflows.steps.motion import Tracker, shifted
from patops.workflows.steps.running import Progress, applied, between_files, write

_FRAMES_TRIED_AS_REFERENCE = 12
# On each side. With fewer, a still frame beside a breath would look as restless as the breath.
_NEIGHBOURS = 2


@dataclass(frozen=True)
class _Motion:
    """For each frame: its (wavelengths, 3) shifts in metres, and whether it stays."""

    shifts: Array
    is_kept: Array


def align(result: Result | PathLike, keep: float | str = 1.0) -> Result:
    """Shift each image back to where the body usually lies, as between breaths.

    An image is only moved, and never turned or bent. One that has not clearly moved stays exactly as it is. Slices at
    different bed positions are not compared with one another.

    Args:
        result: Images, or their `.h5`.
        keep: The share of the frames that stay, at each bed position. Those that moved most are left out.

    Returns:
        The images. `arrays["shifts"]` says how far each was moved, as (frames, wavelengths, 3) in metres.

    Raises:
        ValueError: If `keep` is no share, or an image holds NaN.

    Examples:
        >>> grid, ring, time = pat.Grid((48, 48, 1), 0.1e-3), pat.Receivers.ring(64, 4e-3), pat.TimeAxis(200, 25e-9)
        >>> A, body = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, time), pat.phantoms.vessels(grid)
        >>> traces = [A.forward(np.roll(body, cells, axis=1)) for cells in (0, 3, 0)]
        >>> images = pat.reconstruct_scan(pat.Scan(traces, ring, time, 1500), size="6mm", spacing="0.1mm")
        >>> (pat.align(images).arrays["shifts"][:, 0, 1] * 1e3).round(1)
        array([ 0. , -0.3,  0. ])
    """
    return applied(lambda series: _aligned(series, _followed(series, keep, lambda *_: None)), result)


def align_file(result: Path, output: Path, *, keep: str, overwrite: bool, progress: Progress) -> list[str]:
    """Do what `patops align` does, and return what there is to say."""
    with between_files(result, output, overwrite=overwrite) as (series, notes):
        # One bar serves the search and the writing.
        motion = _followed(series, keep, lambda done, total: progress(80 * done / total, 100))
        write(
            _aligned(series, motion),
            output,
            lambda done, total: progress(80 + 20 * done / total, 100),
            overwrite=overwrite,
        )
        picture = pictures.shifts_plot(series, motion.shifts, motion.is_kept, output, result)
    return [*notes, f"wrote {output} and {picture}"]


def _followed(series: Series, keep: float | str, progress: Progress) -> _Motion:
    share = quantity(keep, "number")
    if not 0 < share <= 1:
        raise ValueError(f"--keep is the share of the frames that stay, from 0 to 1, as in 0.7; not {share:g}")
    tracker = Tracker(series.volume.shape)
    frames, wavelengths = series.shape[:2]
    done = itertools.count()

    def pattern_of(frame: int, wavelength: int) -> Array:
        return tracker.pattern(checks.finite_array(f"frame {series.frames[frame]}", series.image(frame, wavelength)))

    shifts, is_kept = np.zeros((frames, wavelengths, 3)), np.zeros(frames, bool)
    for group in frames_by_place(series):
        cells, unrest = _at_one_place(
            tracker, pattern_of, group, wavelengths, lambda: progress(next(done), frames * wavelengths)
        )
        shifts[group] = cells * steps_of(series.volume)
        moved = np.linalg.norm(shifts[group] - np.median(shifts[group], axis=0), axis=2).max(axis=1)
        # A breath that bends the body has no one shift, but differs from the frames before and after it.
        stillest_first = group[np.lexsort((unrest, moved))]
        is_kept[stillest_first[: max(round(share * len(group)), 1)]] = True
    return _Motion(shifts, is_kept)


def _at_one_place(
    tracker: Tracker,
    pattern_of: Callable[[int, int], Array],
    frames: Array,
    wavelengths: int,
    tick: Callable[[], object],
) -> tuple[Array, Array]:
    """Return the frames' shifts in cells, and how much each usually differs from its neighbours in time.

    A wavelength's frames are compared among themselves, and only its reference with that of the wavelength before.
    """
    shifts = np.zeros((len(frames), wavelengths, 3))
    changes: list[list[float]] = [[] for _ in frames]
    previous, offset = None, np.zeros(3)
    for wavelength in range(wavelengths):
        tried = {frame: pattern_of(frame, wavelength) for frame in _spread(frames)}
        reference = _most_usual(list(tried.values()))
        recent: deque[tuple[int, Array]] = deque(maxlen=_NEIGHBOURS)
        offset = offset if previous is None else offset + tracker.shift(previous, reference)
        previous = reference if reference.any() else previous
        for place, frame in enumerate(frames):
            tick()
            pattern = tried[frame] if frame in tried else pattern_of(frame, wavelength)
            shifts[place, wavelength] = offset if pattern is reference else offset + tracker.shift(reference, pattern)
            for earlier, its_pattern in recent:
                changes[place].append(np.mean((pattern - its_pattern) ** 2))
                changes[earlier].append(changes[place][-1])
            recent.append((place, pattern))
    # The reference may itself lie a little off the body's place of rest.
    first = shifts[:, 0]
    resting = first[np.linalg.norm(first - np.median(first, axis=0), axis=1).round(3).argmin()]
    return tracker.without_tiny(shifts - resting), np.array([np.median(each or [0]) for each in changes])


def _spread(frames: Array) -> list[int]:
    """Choose by the golden ratio, since even steps could fall in time with the breathing."""
    if len(frames) <= _FRAMES_TRIED_AS_REFERENCE:
        return frames.tolist()
    shares = np.arange(_FRAMES_TRIED_AS_REFERENCE) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique(frames[(shares * len(frames)).astype(int)]).tolist()


def _most_usual(patterns: list[Array]) -> Array:
    """A body rests longer between breaths than in any one place during them."""
    rows = np.array([pattern.ravel() / (np.linalg.norm(pattern) or 1) for pattern in patterns])
    return patterns[int((rows @ rows.sum(axis=0)).round(4).argmax())]


def _aligned(series: Series, motion: _Motion) -> Series:
    kept = np.flatnonzero(motion.is_kept)
    shifts = motion.shifts[kept]
    distances = np.linalg.norm(shifts, axis=2)
    tell(
        f"moved {np.count_nonzero(distances)} of {distances.size} image(s), by up to {distances.max() * 1e3:.2g} mm"
        if distances.any()
        else "no image that stays has clearly moved, so none is changed"
    )
    if len(kept) < len(series.frames):
        tell(f"left out the {len(series.frames) - len(kept)} of {len(series.frames)} frames that moved most (--keep)")
    cells = shifts / steps_of(series.volume)
    earlier = series.arrays.get("shifts")
    total = shifts + earlier[kept] if earlier is not None and earlier.shape == motion.shifts.shape else shifts
    return replace(
        series,
        frames=[series.frames[place] for place in kept],
        settings=series.settings | {"aligned": True},
        arrays=series.arrays | {"shifts": total},
        digest=digest(series.digest.encode(), kept.tobytes(), shifts.tobytes()),
        image=lambda frame, wavelength: shifted(series.image(kept[frame], wavelength), cells[frame, wavelength]),
        times=None if series.times is None else series.times[kept],
    )
