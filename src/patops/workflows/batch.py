"""From a data file to a file of images: the one path, with files at each end, checkpoints and progress."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from patops.files import PathLike
from patops.io.result_file import stored_digest
from patops.io.writers import exports
from patops.io.writers.atomic import check_output, claimed, refuse_existing, replacing
from patops.io.writers.checkpoint import Checkpoint
from patops.workflows.plan import Plan, choices_in_words, series_maker
from patops.workflows.reading.scan import inputs_of, scan_of_file, study_for
from patops.workflows.reports import pictures, summary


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

    Returns:
        The output's path.

    Raises:
        ValueError: If the data cannot be read, a setting is missing or implausible, or the output is an input.
        FileExistsError: If the output exists with other contents, or another run is writing it.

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
    output = Path(output)
    write = exports.writer_for(output)
    check_output(output, [Path(data)])
    with scan_of_file(data, scan, settings) as opened:
        check_output(output, inputs_of(opened))
        # A finished result of ours may be this very one, which only its plan can tell.
        with claimed(output, overwrite=overwrite or stored_digest(output) is not None):
            study = study_for(opened)
            _say(report, [*summary.describe_contents(study), *study.notes])
            plan = Plan(opened)
            maker = series_maker(plan)
            exports.check_capacity(output, maker.shape)
            _say(report, choices_in_words(plan))
            checkpoint = Checkpoint(output, maker.record.values, overwrite=overwrite)
            if output.exists() and not overwrite:
                if stored_digest(output) != maker.identity:
                    raise refuse_existing(output)
                checkpoint.clear()
                report(f"{output} already exists, with these data and settings; there is nothing to do")
                return output
            with checkpoint:
                series = maker.make(checkpoint, client=client, report=report, progress=progress)
                _check_disk(output, series.shape)
                picture = pictures.preview(series, maker, study.settings.dynamic_range, output)
                with replacing(output, drafts=checkpoint.folder, overwrite=overwrite) as stream:
                    write(stream, series)
    report(f"wrote {output} and {picture}")
    return output


def _say(report: Callable[[str], object], lines: list[str]) -> None:
    for line in lines:
        report(line)


def _check_disk(output: Path, shape: tuple[int, ...]) -> None:
    if shutil.disk_usage(output.parent).free < 4 * math.prod(shape):
        raise OSError(f"the disk is too full for {output}; the images are kept, so make room and run this again")
