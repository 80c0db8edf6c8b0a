"""From a data file to a file of images, a few frames at a time and resumably."""

import itertools
import json
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from patops.io.result import Series, stored_digest
from patops.io.writers import exports
from patops.io.writers.atomic import check_output, refuse_existing, replacing
from patops.io.writers.checkpoint import Checkpoint
from patops.model.checks import Array
from patops.settings.table import Settings, named_files
from patops.workflows.planning.decide import Decisions, decide
from patops.workflows.planning.study import PathLike, Study, gather_settings, open_study, selection
from patops.workflows.reports import pictures, summary
from patops.workflows.reports.record import digest, record_of, to_repeat
from patops.workflows.running.cluster import connected, images_from_cluster
from patops.workflows.running.imager import Imager


@dataclass(frozen=True)
class _Batch:
    """The images to make. `keys` names each (frame, wavelength) by its traces and by `record`, the settings."""

    study: Study
    imager: Imager
    frames: list[int]
    wavelengths: list[int]
    record: dict[str, Any]
    arrays: dict[str, Array]
    keys: dict[tuple[int, int], str]

    @property
    def identity(self) -> str:
        return digest(repr(self.keys).encode())


def reconstruct_file(
    data: PathLike,
    output: PathLike,
    *,
    scan: PathLike | None = None,
    overwrite: bool = False,
    client: Any = None,
    report: Callable[[str], object] = print,
    progress: Callable[[float, int], object] | None = None,
    **settings: Any,
) -> Path:
    """Do what `patops reconstruct` does, and return the output's path.

    If it is interrupted, the same call resumes it.

    Args:
        data: The scanner's file.
        output: Its suffix chooses the format. A PNG preview is written beside it.
        scan: A TOML scan file; or an `.h5` result, whose settings are then repeated.
        overwrite: Replace an existing output, or an unfinished run with other settings.
        client: A Dask client, or a scheduler's address, to share out the images.
        report: Is given each line of what was found, guessed and chosen.
        progress: Is given the images done, with fractions, and their number.
        **settings: The command's flags with underscores, such as `sound_speed=1540` or `spacing="0.1mm"`.

    Examples:
        >>> grid, ring = pat.Grid((48, 48), 0.1e-3), pat.Receivers.ring(64, 4e-3)
        >>> A = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, pat.TimeAxis(200, 25e-9))
        >>> np.save("scan.npy", A.forward(pat.phantoms.vessels(grid)))
        >>> scan = {"ring_radius": "4mm", "sampling_rate": "40MHz", "sound_speed": 1500}
        >>> view, lines = {"size": "4mm", "spacing": "0.1mm"}, []
        >>> path = pat.reconstruct_file("scan.npy", "image.h5", report=lines.append, **scan, **view)
        >>> pat.load_result(path).image.shape  # (frames, wavelengths, x, y, z)
        (1, 1, 40, 40, 1)
    """
    chosen = gather_settings(scan, settings)
    output = Path(output)
    _check_destination(output, data, scan, chosen, overwrite)
    with open_study(data, chosen) as study:
        selected = selection(study)
        _say(report, *summary.describe_contents(study), *study.notes)
        decisions, notes = decide(study)
        batch = _batch(study, decisions, *selected, output)
        _say(report, *notes, *summary.describe_choices(study, decisions))
        if not overwrite and _is_finished(output, batch):
            report(f"{output} already exists, with these data and settings; there is nothing to do")
            return output
        with Checkpoint(output, batch.record, overwrite=overwrite) as checkpoint:
            _fill(checkpoint, batch, client, report, progress or (lambda *_: None))
            picture = _write(output, _series(batch, checkpoint, study.notes + notes), decisions, chosen, checkpoint)
    report(f"wrote {output} and {picture}")
    return output


def _say(report: Callable[[str], object], *lines: str) -> None:
    for line in lines:
        report(line)


def _check_destination(output: Path, data: PathLike, scan: PathLike | None, chosen: Settings, overwrite: bool) -> None:
    exports.writer_for(output)
    check_output(output, [Path(data), *([Path(scan)] if scan else []), *named_files(chosen)])
    if output.exists() and not overwrite and stored_digest(output) is None:
        raise refuse_existing(output)


def _batch(study: Study, decisions: Decisions, frames: list[int], wavelengths: list[int], output: Path) -> _Batch:
    exports.check_capacity(output, (len(frames), len(wavelengths), *decisions.plan.setup.view.volume.shape))
    imager = Imager(decisions.plan, decisions.model)
    record, arrays = record_of(study, decisions)
    recipe = json.dumps(record).encode()
    traces = study.recording.traces
    keys = {(f, w): digest(recipe, traces.read(f, w).tobytes()) for f in frames for w in wavelengths}
    return _Batch(study, imager, frames, wavelengths, record, arrays, keys)


def _is_finished(output: Path, batch: _Batch) -> bool:
    """Say whether the output is this batch's own result; raise if it is another."""
    if output.exists() and stored_digest(output) != batch.identity:
        raise refuse_existing(output)
    return output.exists()


def _series(batch: _Batch, checkpoint: Checkpoint, notes: tuple[str, ...]) -> Series:
    optical = batch.study.recording.wavelengths
    setup = batch.imager.plan.setup
    speeds = np.broadcast_to(setup.medium.sound_speed, setup.view.grid.shape).reshape(setup.view.volume.shape)
    has_map = np.ndim(setup.medium.sound_speed) or batch.study.settings.speed_map not in (None, "none")
    return Series(
        setup.view.volume,
        batch.frames,
        np.full(len(batch.wavelengths), np.nan) if optical is None else optical[batch.wavelengths],
        batch.record
        | {
            "data": batch.study.path.name,
            "wavelength_indices": batch.wavelengths,
            "notes": notes,
            "repeat": to_repeat(batch.study.settings, batch.record),
        },
        batch.arrays,
        batch.identity,
        lambda frame, wavelength: checkpoint.load(batch.keys[batch.frames[frame], batch.wavelengths[wavelength]]),
        speeds.astype(np.float32) if has_map else None,
    )


def _write(output: Path, series: Series, decisions: Decisions, settings: Settings, checkpoint: Checkpoint) -> Path:
    """Write the result, and return the path of its preview."""
    if shutil.disk_usage(checkpoint.folder).free < 4 * np.prod(series.shape, dtype=float):
        raise OSError(f"the disk is too full for {output}; the images are kept, so make room and run this again")
    picture = pictures.preview(series, decisions, settings.dynamic_range, output)
    with replacing(output, drafts=checkpoint.folder) as stream:
        exports.writer_for(output)(stream, series)
    return picture


def _fill(
    checkpoint: Checkpoint,
    batch: _Batch,
    client: Any,
    report: Callable[[str], object],
    progress: Callable[[float, int], object],
) -> None:
    """Make the images that the checkpoint lacks. Identical sinograms are imaged once."""
    study = batch.study
    imager = batch.imager
    distinct = {key: place for place, key in batch.keys.items()}
    pending = {key: place for key, place in distinct.items() if not checkpoint.has(key)}
    done = len(distinct) - len(pending)
    if done:
        report(f"resuming: {done} of {len(distinct)} images are already finished")
    progress(done, len(distinct))

    def jobs() -> Iterator[tuple[str, Array]]:
        for key, place in pending.items():
            traces = study.recording.traces.read(*place)
            try:
                imager.model.kept(traces)
            except ValueError as error:
                raise ValueError(f"frame {place[0]}, wavelength {place[1]}: {error}") from None
            yield key, traces

    def local() -> Iterator[tuple[str, Array]]:
        for group in _groups(jobs(), imager.group_size):
            ticks = (n / (max(n, imager.plan.solver.iterations) + 1) for n in itertools.count(1))
            images = imager.together(list(group.values()), lambda: progress(done + next(ticks), len(distinct)))  # noqa: B023
            yield from zip(group, images, strict=True)

    with connected(client) as cluster:
        if cluster is not None and pending and not cluster.nthreads():
            report("waiting for a worker to join the scheduler")
        images = local() if cluster is None else images_from_cluster(cluster, imager.plan, jobs())
        for key, image in images:
            checkpoint.save(key, image)
            done += 1
            progress(done, len(distinct))


def _groups(jobs: Iterator[tuple[str, Array]], size: int) -> Iterator[dict[str, Array]]:
    """Yield the jobs `size` at a time. Those before a broken one are still done, so that a second run keeps them."""
    group: dict[str, Array] = {}
    try:
        for key, traces in jobs:
            group[key] = traces
            if len(group) == size:
                yield group
                group = {}
    except ValueError:
        if group:
            yield group
        raise
    if group:
        yield group
