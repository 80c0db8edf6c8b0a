"""A plan: all that is chosen for a scan, once, so that its images can be made and compared."""

import functools
import json
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patops.engines import memory
from patops.io.result import Result, made_from
from patops.io.series import Series
from patops.messages import WARNING, collecting
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.operator import PhotoacousticOperator
from patops.settings.keywords import as_keywords, errors_in_keywords
from patops.settings.values import GivenArray
from patops.workflows.planning.decide import decide
from patops.workflows.reading.scan import Scan, inputs_of, study_for, with_settings
from patops.workflows.reading.study import selection
from patops.workflows.reports import summary
from patops.workflows.reports.record import record_of
from patops.workflows.running.imager import Imager, Job
from patops.workflows.running.series import SeriesMaker


class Plan:
    """The choices for one scan, and the operator that they lead to. Make one with `plan`.

    Printing it lists each choice with its reason. It pickles, without its operator's tables; `image` then builds
    those once, and chooses nothing.
    """

    def __init__(self, scan: Scan) -> None:
        study = study_for(scan)
        selection(study)  # A wrong one is refused before any work is done.
        with collecting() as notes:
            self._choices, model = decide(study)
        self._scan = scan
        self._imager = Imager(self._choices.parameters, model)
        self._record = record_of(study, self._choices, model.operator, (*study.notes, *notes))
        self._found = [*summary.describe_contents(study), *study.notes]
        self._chosen = [*notes, *summary.describe_choices(study, self._choices, model.operator)]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that were given or chosen, in SI units. Given back, they make the same images."""
        repeat = self._record.repeat
        return {name: value.values if isinstance(value, GivenArray) else value for name, value in repeat.items()}

    @property
    def grid(self) -> Grid:
        """The cells of an image, with three axes, in the scanner's coordinates."""
        return self._choices.parameters.setup.view.volume

    @property
    def operator(self) -> PhotoacousticOperator:
        """The map from an image to the samples within the chosen window, before any filter."""
        return self._imager.model.operator

    def image(self, traces: ArrayLike) -> Array:
        """Image one more sinogram, with nothing chosen or built again.

        Args:
            traces: (receivers, samples), recorded as the scan's were.

        Returns:
            The image as float32 (x, y, z), on `grid`.

        Raises:
            ValueError: If the shape differs from the scan's, or a working receiver has NaN within the window.
        """
        setup = self._choices.parameters.setup
        values = checks.real_array("traces", traces)
        checks.check_shape("traces", values, (len(setup.receivers), setup.time.samples))
        with errors_in_keywords():
            return self._imager(Job(values.astype(float)))

    def run(self, progress: Callable[[float, int], object] | None = None) -> Result:
        """Image the selected frames and wavelengths of the scan.

        Args:
            progress: Is given the images done, with fractions, and their number.

        Returns:
            All the images, in memory. For more than fit there, use `reconstruct_file`.

        Raises:
            ValueError: If a working receiver has NaN within the window, or the images do not fit in memory.
        """
        with errors_in_keywords():
            maker = series_maker(self)
            memory.require(8 * np.prod(maker.shape, dtype=float), "the result", "use reconstruct_file, or --frames")
            return made_from(_in_memory(maker.make({}, progress=progress)), inputs_of(self._scan))

    def __str__(self) -> str:
        return as_keywords("\n".join([*self._found, *self._chosen]))

    def __repr__(self) -> str:
        return f"<Plan for images of {' x '.join(map(str, self.grid.shape))} cells; print it for the choices>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_imager"}

    @functools.cached_property
    def _imager(self) -> Imager:
        return Imager(self._choices.parameters)


def plan(scan: Scan, **settings: Any) -> Plan:
    """Work out from the traces all that the settings leave unsaid, as the command does.

    Args:
        scan: From `Scan` or `load_scan`.
        **settings: The command's flags with underscores, such as `spacing="0.1mm"` or `method="das"`. They override
            the scan's own. Wherever one names a file, an array serves too.

    Returns:
        The plan. A choice that is doubtful is also raised as a `UserWarning`.

    Raises:
        ValueError: If a setting is unknown or implausible, or the geometry or the sampling rate is missing.

    Examples:
        >>> grid, ring, time = pat.Grid((48, 48, 1), 0.1e-3), pat.Receivers.ring(64, 4e-3), pat.TimeAxis(200, 25e-9)
        >>> traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, time).forward(pat.phantoms.vessels(grid))
        >>> plan = pat.plan(pat.Scan(traces, ring, time, sound_speed=1500), size="4mm", spacing="0.1mm")
        >>> plan.settings["propagation"], plan.image(2 * traces).shape
        ('spherical', (40, 40, 1))
    """
    with errors_in_keywords():
        made = Plan(with_settings(scan, settings))
    for line in made._record.notes:
        if line.startswith(WARNING):
            warnings.warn(as_keywords(line.removeprefix(WARNING)), stacklevel=2)
    return made


def reconstruct_scan(scan: Scan, **settings: Any) -> Result:
    """Make the images that the command would: `plan(scan, **settings).run()`.

    Args:
        scan: From `Scan` or `load_scan`.
        **settings: As for `plan`.

    Returns:
        The images as (frames, wavelengths, x, y, z), with their coordinates and settings.

    Raises:
        ValueError: As `plan` and `Plan.run` do.

    Examples:
        >>> grid, ring, time = pat.Grid((48, 48, 1), 0.1e-3), pat.Receivers.ring(64, 4e-3), pat.TimeAxis(200, 25e-9)
        >>> traces = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, time).forward(pat.phantoms.vessels(grid))
        >>> result = pat.reconstruct_scan(pat.Scan(traces, ring, time, sound_speed=1500), size="4mm", spacing="0.1mm")
        >>> pat.load_result(result.save("images.h5")).image.shape
        (1, 1, 40, 40, 1)
    """
    return plan(scan, **settings).run()


def series_maker(made: Plan) -> SeriesMaker:
    """Return what makes the plan's images, for a caller that brings its own store for them."""
    return SeriesMaker(study_for(made._scan), made._choices, made._imager, made._record)


def choices_in_words(made: Plan) -> list[str]:
    """Return what planning had to say, with the command's flags."""
    return made._chosen


def _in_memory(series: Series) -> Result:
    x, y, z = series.volume.axes
    # Through JSON, so that the settings are those that a file gives back.
    settings = json.loads(json.dumps(series.settings))
    frames = np.array(series.frames)
    return Result(series.stacked(), x, y, z, frames, series.wavelengths, settings, series.arrays, series.sound_speed)
