"""A plan: all that is chosen for a scan, once, so that its images can be made and compared."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from patops.engines import memory
from patops.io.result import Result, in_memory, made_from
from patops.io.traces import Corrections
from patops.messages import collecting
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.operator import PhotoacousticOperator
from patops.settings.keywords import as_keywords, errors_in_keywords, raise_warnings
from patops.settings.values import GivenArray
from patops.workflows.planning.decide import Choices, decide
from patops.workflows.planning.pickled import rebuilding_state, rebuilt
from patops.workflows.reading.scan import Scan, inputs_of, study_for, with_settings
from patops.workflows.reading.study import check_selection
from patops.workflows.reports import summary
from patops.workflows.reports.record import Record, record_of
from patops.workflows.running.imager import Imager
from patops.workflows.running.live import frame_images
from patops.workflows.running.series import SeriesMaker


class Plan:
    """The choices for one scan, and the operator that they lead to. Make one with `plan`.

    Printing it lists each choice with its reason. It pickles as its scan and its settings; a copy builds the operator
    once, when it is first needed, and chooses nothing.
    """

    def __init__(self, scan: Scan) -> None:
        study = study_for(scan)
        with collecting() as notes:
            check_selection(study)
            self._choices, model = decide(study)
        self._scan = scan
        self._corrections = study.recording.traces.corrections
        self._imager = Imager(self._choices.parameters, model)
        self._notes = (*study.notes, *notes)
        self._settings = _plain_settings(self._record)
        self._found = [*summary.describe_contents(study), *study.notes]
        self._chosen = [*notes, *summary.describe_choices(study, self._choices, model.operator)]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that were given or chosen, in SI units. Given back, they make the same images."""
        return dict(self._settings)

    @property
    def grid(self) -> Grid:
        """The cells of an image, with three axes, in the scanner's coordinates."""
        return self._choices.parameters.setup.view.volume

    @property
    def operator(self) -> PhotoacousticOperator:
        """The map from an image to the samples within the chosen window, before any filter."""
        return self._imager.model.operator

    def image(self, traces: ArrayLike, *, energies: ArrayLike | None = None) -> Array:
        """Image one more frame as `run` would, with nothing chosen or built again.

        The frame gets the corrections of the scan's file: a raster's backward lines, the gains and the laser energies.
        What is indexed from `Scan.traces` has had those, and does not get them again.

        Args:
            traces: (wavelengths, receivers, samples), as the scanner recorded them; or one (receivers, samples)
                sinogram, which is then a frame of its own.
            energies: Each pulse's, in the unit of the file's. By default they are the file's mean at each wavelength.

        Returns:
            The images as float32 (wavelengths, x, y, z), on `grid`; or the one as (x, y, z).

        Raises:
            ValueError: If the shape differs from the scan's, or a working receiver has NaN within the window.
        """
        with errors_in_keywords():
            return frame_images(self._imager, self._corrections, traces, energies)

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
            return made_from(in_memory(maker.make({}, progress=progress)), inputs_of(self._scan))

    def __str__(self) -> str:
        return as_keywords("\n".join([*self._found, *self._chosen]))

    def __repr__(self) -> str:
        return f"<Plan for images of {' x '.join(map(str, self.grid.shape))} cells; print it for the choices>"

    def __getstate__(self) -> dict[str, Any]:
        told = {"settings": self._settings, "notes": self._notes, "found": self._found, "chosen": self._chosen}
        return {"told": told, **self._pickled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_choices" in state:
            state = _from_private_classes(state)
        told = state.pop("told")
        self._settings, self._notes, self._found, self._chosen = told.values()
        self._scan = state["scan"]
        self._pickled = state

    # A copy makes each of these when it is first needed.

    @functools.cached_property
    def _pickled(self) -> dict[str, Any]:
        return rebuilding_state(self._scan, self._settings, self._choices, self._corrections)

    @functools.cached_property
    def _rebuilt(self) -> tuple[Choices, Corrections]:
        return rebuilt(self._pickled)

    @functools.cached_property
    def _choices(self) -> Choices:
        return self._rebuilt[0]

    @functools.cached_property
    def _corrections(self) -> Corrections:
        return self._rebuilt[1]

    @functools.cached_property
    def _imager(self) -> Imager:
        return Imager(self._choices.parameters)

    @functools.cached_property
    def _record(self) -> Record:
        return record_of(study_for(self._scan), self._choices, self.operator, self._notes)


def _plain_settings(record: Record) -> dict[str, Any]:
    return {name: value.values if isinstance(value, GivenArray) else value for name, value in record.repeat.items()}


def _from_private_classes(state: dict[str, Any]) -> dict[str, Any]:
    """Convert the pickle of the third release, which held the plan's own attributes."""
    settings = _plain_settings(state["_record"])
    told = {"settings": settings, "notes": state["_record"].notes, "found": state["_found"], "chosen": state["_chosen"]}
    return {"told": told, **rebuilding_state(state["_scan"], settings, state["_choices"], Corrections())}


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
    raise_warnings(made._notes, stacklevel=2)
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
