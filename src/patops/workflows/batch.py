"""From a data file to a file of images, a frame at a time and resumably."""

import json
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from patops.io import exports, values
from patops.io.atomic import check_output, refuse_existing, replacing
from patops.io.checkpoint import Checkpoint
from patops.io.result import Series, stored_digest
from patops.io.units import quantity
from patops.model.checks import Array
from patops.workflows import pictures, summary
from patops.workflows.cluster import connected, images_from_cluster
from patops.workflows.imager import Imager
from patops.workflows.planning import PathLike, Study, decide, gather_settings, open_study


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
        scan: A TOML scan file.
        overwrite: Replace an existing output, or an unfinished run with other settings.
        client: A Dask client, or a scheduler's address, to share out the images.
        report: Is given each line of what was found, guessed and chosen.
        progress: Is given the images done, with fractions, and their number.
        **settings: The command's flags with underscores, such as `sound_speed=1540` or `spacing="0.1mm"`.
    """
    chosen, output = gather_settings(scan, settings), Path(output)
    write = exports.writer_for(output)
    inputs = [data, *([scan] if scan else []), *(value for value in vars(chosen).values() if isinstance(value, Path))]
    check_output(output, map(Path, inputs))
    existing = stored_digest(output) if output.exists() else None
    if output.exists() and not overwrite and existing is None:
        raise refuse_existing(output)

    with open_study(data, chosen) as study:
        frames, wavelengths = _selection(study)
        for line in summary.describe_contents(study):
            report(line)
        try:
            decisions = decide(study)
        finally:
            for line in study.recording.notes:
                report(line)
        for line in summary.describe_choices(study, decisions):
            report(line)
        volume = decisions.imager.plan.view.volume
        exports.check_capacity(output, (len(frames), len(wavelengths), *volume.shape))
        record, arrays = summary.record_of(study, decisions)
        recipe, traces = json.dumps(record).encode(), study.recording.traces
        places = {(f, w): summary.digest(recipe, traces.read(f, w).tobytes()) for f in frames for w in wavelengths}
        identity = summary.digest(repr(places).encode())
        if output.exists() and not overwrite:
            if existing != identity:
                raise refuse_existing(output)
            report(f"{output} already exists, with these data and settings; there is nothing to do")
            return output

        with Checkpoint(output, record, overwrite=overwrite) as checkpoint:
            _fill(checkpoint, study, decisions.imager, places, client, report, progress or (lambda *_: None))
            optical = study.recording.wavelengths
            series = Series(
                volume,
                frames,
                np.full(len(wavelengths), np.nan) if optical is None else optical[wavelengths],
                record | {"data": study.path.name, "wavelength_indices": wavelengths, "notes": study.recording.notes},
                arrays,
                identity,
                lambda frame, wavelength: checkpoint.load(places[frames[frame], wavelengths[wavelength]]),
            )
            if shutil.disk_usage(checkpoint.folder).free < 4 * np.prod(series.shape, dtype=float):
                raise OSError(
                    f"the disk is too full for {output}; the images are kept, so make room and run this again"
                )
            picture = pictures.preview(series, decisions.focus, output)
            with replacing(output, drafts=checkpoint.folder) as stream:
                write(stream, series)
    report(f"wrote {output} and {picture}")
    return output


def _selection(study: Study) -> tuple[list[int], list[int]]:
    settings, (frames, wavelengths) = study.settings, study.recording.traces.shape[:2]
    chosen = {
        index
        for item in settings.wavelengths or (":",)
        for index in _wavelengths(item, wavelengths, study.recording.wavelengths)
    }
    return values.selected(settings.frames or (range(frames),), frames, "--frames"), sorted(chosen)


def _wavelengths(item: str, count: int, known: Array | None) -> list[int]:
    """Read an item as a place in the file, or else as a wavelength in nm or with a unit."""
    try:
        return values.selected(values.indices(item), count, "--wavelengths")
    except ValueError:
        pass
    try:
        wanted = quantity(item, "length")
    except ValueError:
        wanted = np.nan
    matches = (
        [] if known is None else np.flatnonzero(abs(known - (wanted / 1e9 if wanted > 1 else wanted)) < 0.5e-9).tolist()
    )
    if not matches:
        listed = "" if known is None else ", or " + ", ".join(f"{nm:g}nm" for nm in known * 1e9)
        raise ValueError(f"--wavelengths {item} is not in the file; choose from 0 to {count - 1}{listed}")
    return matches


def _fill(
    checkpoint: Checkpoint,
    study: Study,
    imager: Imager,
    places: dict[tuple[int, int], str],
    client: Any,
    report: Callable[[str], object],
    progress: Callable[[float, int], object],
) -> None:
    """Make the images that the checkpoint lacks. Identical sinograms are imaged once."""
    distinct = {key: place for place, key in places.items()}
    pending = {key: place for key, place in distinct.items() if not checkpoint.has(key)}
    done = len(distinct) - len(pending)
    if done:
        report(f"resuming: {done} of {len(distinct)} images are already finished")
    progress(done, len(distinct))

    def jobs() -> Iterator[tuple[str, Array]]:
        for key, place in pending.items():
            traces = study.recording.traces.read(*place)
            try:
                imager.kept(traces)
            except ValueError as error:
                raise ValueError(f"frame {place[0]}, wavelength {place[1]}: {error}") from None
            yield key, traces

    def local(traces: Array) -> Array:
        ticks = iter(np.arange(1, study.settings.iterations + 1) / (study.settings.iterations + 1))
        return imager(traces, lambda _: progress(done + next(ticks), len(distinct)))

    with connected(client) as cluster:
        if cluster is not None and pending and not cluster.nthreads():
            report("waiting for a worker to join the scheduler")
        images = (
            ((key, local(traces)) for key, traces in jobs())
            if cluster is None
            else images_from_cluster(cluster, imager.plan, jobs())
        )
        for key, image in images:
            checkpoint.save(key, image)
            done += 1
            progress(done, len(distinct))
