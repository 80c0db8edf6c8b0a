"""Running a step on a result in memory, or from file to file with one image in memory at a time."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from patops.engines import memory
from patops.files import PathLike
from patops.io.result import Result, in_memory, made_from, series_of
from patops.io.result_file import open_series
from patops.io.series import Series
from patops.io.writers import exports
from patops.io.writers.atomic import check_output, claimed, replacing
from patops.messages import collecting
from patops.model.checks import Array
from patops.settings.keywords import as_warnings, errors_in_keywords

Progress = Callable[[float, int], object]


def applied(step: Callable[[Series], Series], result: Result | PathLike) -> Result:
    """Return the result that a step makes of another, or of its `.h5`."""
    if not isinstance(result, Result | str | os.PathLike):
        raise TypeError(f"result must be a patops.Result or its .h5 file, not {type(result).__name__}")
    opened = contextlib.nullcontext(series_of(result)) if isinstance(result, Result) else open_series(Path(result))
    with errors_in_keywords(), as_warnings(), opened as series:
        made = step(series)
        memory.require(made.dtype.itemsize * np.prod(made.shape, dtype=float), "the result", "use the command")
        inputs = getattr(result, "_inputs", ()) if isinstance(result, Result) else [Path(result).absolute()]
        return made_from(in_memory(made), inputs)


@contextlib.contextmanager
def between_files(result: Path, output: Path, *, overwrite: bool) -> Iterator[tuple[Series, list[str]]]:
    """Claim the output, and yield the input's images with all that is told meanwhile."""
    exports.writer_for(output)
    check_output(output, [result])
    with claimed(output, overwrite=overwrite), open_series(result) as series, collecting() as notes:
        yield series, notes


def write(series: Series, output: Path, progress: Progress, *, overwrite: bool) -> None:
    """Write the images, whole or not at all."""
    exports.check_capacity(output, series.shape)
    total = len(series.frames) * len(series.wavelengths) * exports.passes_of(output)
    done = 0.0

    def counted(part: Array) -> Array:
        nonlocal done
        progress(done, total)
        done += part.size / series.volume.size
        return part

    watched = replace(
        series,
        image=lambda *place: counted(series.image(*place)),
        in_slabs=lambda *place: map(counted, series.slabs(*place)),
    )
    with replacing(output, overwrite=overwrite) as stream:
        exports.writer_for(output)(stream, watched)
    progress(total, total)


def convert_file(result: Path, output: Path, *, overwrite: bool, progress: Progress) -> list[str]:
    """Do what `patops convert` does, and return what there is to say."""
    with between_files(result, output, overwrite=overwrite) as (series, notes):
        write(series, output, progress, overwrite=overwrite)
    return [*notes, f"wrote {output}"]
