"""From a result and its regions to a table."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from patops.files import PathLike, split_variable
from patops.io.layers import Layers, layers_of, with_total_haemoglobin
from patops.io.result import Result, UnmixedResult
from patops.io.writers.atomic import check_output, claimed, replacing
from patops.io.writers.table import write_table
from patops.messages import collecting, warn
from patops.model.checks import Array
from patops.settings.keywords import as_warnings
from patops.solvers.methods import distortion_warning
from patops.workflows.regions import labels_by_frame
from patops.workflows.reports import pictures

# More than this is an image that was taken for labels.
_MOST_REGIONS = 10_000
_Names = Mapping[int, str] | Sequence[str] | None


def measure(
    result: Result | UnmixedResult | PathLike, regions: ArrayLike | PathLike, *, names: _Names = None
) -> dict[str, Array]:
    """Return the statistics of each region, in each frame, at each wavelength or of each unmixed quantity.

    Args:
        result: A result of `reconstruct` or of `unmix`, or its file. An `.h5` is read one image at a time.
        regions: Whole-number labels shaped like one image, with 0 for none; or a NumPy, TIFF, PNG or NIfTI file of
            them. In a TIFF or a PNG, x runs across. A file that gives its own origin is laid there. With a leading
            axis of frames, each frame has its own.
        names: For the regions: by label, or in the labels' order.

    Returns:
        Columns of equal length, ready for `pandas.DataFrame`: `region`, `name`, `frame`, `wavelength_nm` or `quantity`,
            `mean`, `std`, `median`, `min`, `max`, `cells` and `nan_cells`. Cells that are NaN, as where a saturation is
            masked, are counted in `nan_cells` and in nothing else. `std` divides by `cells`, as NumPy's does.
            Where wavelengths are unknown or alike, `wavelength_index` counts them. Where the times are known, `time_s`
            gives them. An unmixing of blood has the further quantity `"HbT"`, the sum of Hb and HbO2.

    Raises:
        ValueError: If the labels have the wrong shape or are not whole numbers, or the names do not fit them.

    Examples:
        >>> grid, ring, time = pat.Grid((48, 48, 1), 0.1e-3), pat.Receivers.ring(64, 4e-3), pat.TimeAxis(200, 25e-9)
        >>> traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, time).forward(pat.phantoms.vessels(grid))
        >>> result = pat.reconstruct_scan(pat.Scan(traces, ring, time, sound_speed=1500), size="4mm", spacing="0.1mm")
        >>> labels = np.zeros((40, 40), int)
        >>> labels[:10], labels[20:] = 1, 2
        >>> pat.measure(result, labels, names=["left", "right"])["cells"]
        array([400, 800])
    """
    if not isinstance(result, Result | UnmixedResult | str | os.PathLike):
        raise TypeError(f"result must be a patops.Result, an UnmixedResult or a file, not {type(result).__name__}")
    layers = with_total_haemoglobin(layers_of(result if isinstance(result, Result | UnmixedResult) else Path(result)))
    with as_warnings():
        return _table(layers, labels_by_frame(regions, layers), names, lambda *_: None)


def measure_file(
    result: Path,
    regions: Path,
    output: Path,
    *,
    names: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float, int], object] = lambda *_: None,
) -> list[str]:
    """Do what `patops measure` does, and return what there is to say."""
    if output.suffix.lower() != ".csv":
        raise ValueError(f"the table is a CSV; name it {output.stem}.csv")
    inputs = [result, split_variable(regions)[0]]
    check_output(output, inputs)
    with claimed(output, overwrite=overwrite), collecting() as notes:
        layers = with_total_haemoglobin(layers_of(result))
        given = None if names is None else [name.strip() for name in names.split(",")]
        table = _table(layers, labels_by_frame(regions, layers), given, progress)
        with replacing(output, overwrite=overwrite) as stream:
            write_table(stream, table)
        picture = pictures.regions_plot(table, layers, output, result)
    masked = int(np.count_nonzero(table["nan_cells"]))
    return [
        *notes,
        f"{len(table['mean'])} rows: {len(np.unique(table['region']))} region(s), {len(layers.frames)} frame(s), "
        f"{layers.count} {'quantities' if layers.quantities else 'wavelength(s)'}",
        *[f"in {masked} row(s) some cells are NaN; they are left out, and counted in nan_cells"] * bool(masked),
        f"wrote {output} and {picture}",
    ]


def _table(layers: Layers, labels: Array, names: _Names, progress: Callable[[float, int], object]) -> dict[str, Array]:
    if distortion := distortion_warning(layers.settings):
        warn(distortion)
    regions = np.unique(np.concatenate([np.unique(page[page != 0]) for page in labels])).astype(np.int64)
    if len(regions) > _MOST_REGIONS:
        raise ValueError(f"there are {len(regions):,} different labels, as in an image; give each region one number")
    named = _names_for(regions.tolist(), names)
    shape = len(regions), len(layers.frames), layers.count
    statistics, sizes = np.empty((*shape, 6)), np.empty(shape[:2], int)
    for place in range(shape[1]):
        if place < len(labels):
            cells, ends = _cells_by_region(labels[place], regions)
        sizes[:, place] = np.diff(ends, prepend=0)
        for layer in range(layers.count):
            values = layers.read(place, layer).ravel()[cells].astype(float)
            statistics[:, place, layer] = [_statistics(part) for part in np.split(values, ends[:-1])]
        progress(place + 1, shape[1])

    region, place, layer = np.indices(shape).reshape(3, -1)  # type: ignore[assignment]
    *columns, counted = statistics.reshape(-1, 6).T
    table = {"region": regions[region], "name": np.array(named, object)[region], "frame": layers.frames[place]}
    if layers.wavelengths is None:
        table["quantity"] = np.array(layers.quantities, object)[layer]
    else:
        table["wavelength_nm"] = (layers.wavelengths * 1e9).round(6)[layer]
        if len(np.unique(table["wavelength_nm"])) < layers.count:
            table["wavelength_index"] = layer
    table |= zip(("mean", "std", "median", "min", "max"), columns, strict=True)
    table |= {"cells": counted.astype(int), "nan_cells": sizes[region, place] - counted.astype(int)}
    # Last, so that the other columns are where they are in a table without it.
    return table | {"time_s": layers.seconds[place, layer]} if np.isfinite(layers.times).any() else table


def _cells_by_region(labels: Array, regions: Array) -> tuple[Array, Array]:
    """Return the flat indices of the labelled cells, region after region, and where each region's end."""
    cells = np.flatnonzero(labels)
    cells = cells[np.argsort(labels.ravel()[cells], kind="stable")]
    return cells, np.searchsorted(labels.ravel()[cells], regions, "right")


def _statistics(values: Array) -> tuple[float, ...]:
    known = values[~np.isnan(values)]
    if not known.size:
        return (np.nan,) * 5 + (0,)
    return known.mean(), known.std(), float(np.median(known)), known.min(), known.max(), known.size


def _names_for(regions: list[int], names: _Names) -> list[str]:
    if names is None or isinstance(names, Mapping):
        if absent := set(names or ()) - set(regions):
            raise ValueError(f"a name is given to the label {absent.pop()!r}, which no cell has")
        return [str((names or {}).get(label, f"region {label}")) for label in regions]
    if isinstance(names, str) or len(names) != len(regions):
        raise ValueError(f"give one name for each of the {len(regions)} labels, {', '.join(map(str, regions[:20]))}")
    return list(map(str, names))
