"""A scan: traces, with where and when they were recorded. It comes from arrays or from a file."""

import contextlib
import copy
import functools
import weakref
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from patops.files import PathLike, Watch
from patops.io.containers.stored import Stored
from patops.io.readers.formats import files_of, open_recording
from patops.io.recording import Recording, in_metres
from patops.io.traces import Traces
from patops.messages import collecting, warn
from patops.model import checks
from patops.model.checks import Array
from patops.model.medium import WATER_SPEED
from patops.model.receivers import Receivers
from patops.model.response import GaussianResponse
from patops.model.time_axis import TimeAxis
from patops.settings.keywords import errors_in_keywords
from patops.settings.table import DESCRIPTIONS, Settings, named_files, updated
from patops.settings.values import AXES, GivenArray
from patops.workflows.reading.named_files import position_table, read_named_files, with_variables
from patops.workflows.reading.repeating import gather_settings
from patops.workflows.reading.study import Study, study_of

# The traces, the receivers, the wavelengths and the times. Earlier pickles lack the last.
_Arrays = tuple[Array, Receivers, Array | None, Array | None]
_SELECTIONS = ("frames", "wavelengths")
_ABOUT_A_FILE = ("variable", "layout", "raw_type", "raw_shape", "raw_offset")


class Scan:
    """Recorded traces, with all that is known of how they were recorded. `load_scan` makes one from a file.

    Args:
        traces: (receivers, samples) or (frames, wavelengths, receivers, samples), in any unit. With three axes, the
            first holds the wavelengths if several are given, and otherwise frames. They are not copied.
        receivers: `Receivers`, or their positions as (count, 2) or (count, 3) in metres.
        time: When the samples were taken.
        sound_speed: In m/s: a number, a map with the image's cells, or `"auto"`. If neither the scan nor its plan
            gives one, 1500 is assumed, with a warning.
        wavelengths: In metres or nanometres.
        impulse_response: Samples at `time.dt` with zero delay at index `len // 2`, or a `GaussianResponse`.
        times: When each frame was recorded, or each of its wavelengths, in seconds from any start.

    Raises:
        ValueError: If the shape of `traces` does not match the receivers, the times or the wavelengths.
        TypeError: If `time` is no `TimeAxis`.

    Examples:
        >>> ring, time = pat.Receivers.ring(64, 4e-3), pat.TimeAxis(200, 25e-9)
        >>> pat.Scan(np.zeros((64, 200)), ring, time, sound_speed=1500)
        <Scan of 1 frame(s), 1 wavelength(s), 64 receivers and 200 samples>
    """

    def __init__(
        self,
        traces: ArrayLike,
        receivers: Receivers | ArrayLike,
        time: TimeAxis,
        sound_speed: float | ArrayLike | str | None = None,
        *,
        wavelengths: ArrayLike | None = None,
        impulse_response: ArrayLike | GaussianResponse | None = None,
        times: ArrayLike | None = None,
    ) -> None:
        if not isinstance(time, TimeAxis):
            raise TypeError(f"time must be a patops.TimeAxis, such as TimeAxis(2048, dt=25e-9), not {time!r}")
        if not isinstance(receivers, Receivers):
            receivers = Receivers.points(checks.coordinates("receivers", receivers))
        optical = None if wavelengths is None else checks.finite_array("wavelengths", wavelengths).ravel()
        given: dict[str, Any] = {
            "positions": position_table(receivers.positions, receivers.normals),
            "sampling_rate": 1 / time.dt,
            "delay": time.start,
            "sound_speed": sound_speed,
        }
        if isinstance(impulse_response, GaussianResponse):
            given |= vars(impulse_response)
        else:
            given["impulse_response"] = impulse_response
        values = _with_four_axes(traces, len(receivers), time.samples, optical)
        self._source: Path | _Arrays = (values, receivers, optical, _since_first(times, values.shape))
        self._inputs: list[Path] = []
        with errors_in_keywords():
            self._settings = updated(Settings(), given)

    @property
    def traces(self) -> Traces:
        """(frames, wavelengths, receivers, samples), after any laser energies and gains. It is read as indexed."""
        return self._study.recording.traces

    @property
    def receivers(self) -> Receivers | None:
        """Where the sound was recorded; None if nothing says. A file's are given as points."""
        if not isinstance(self._source, Path):
            return self._source[1]
        layout = self._study.layout
        return None if layout is None else Receivers.points(layout.positions, layout.normals)

    @property
    def time(self) -> TimeAxis | None:
        """When the samples were taken; None if nothing gives the sampling rate."""
        return self._study.time

    @property
    def sound_speed(self) -> float | Array | str | None:
        """In m/s, as it was given or as the file has it; None if nothing says."""
        speed: Any = self._study.settings.sound_speed or self._study.recording.sound_speed
        return speed.values if isinstance(speed, GivenArray) else speed

    @property
    def wavelengths(self) -> Array | None:
        """In metres; None if nothing says."""
        return self._study.recording.wavelengths

    @property
    def times(self) -> Array | None:
        """(frames, wavelengths), in seconds from the first pulse; None if nothing says."""
        return self._study.recording.times

    def close(self) -> None:
        """Close the scan's file, if it has one. It is opened again if the scan is used again."""
        if opened := vars(self).get("_opened"):
            opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self._settings).items() if value is not None}
        settings = {name: vars(value) if isinstance(value, GivenArray) else value for name, value in given.items()}
        return {"source": self._source, "inputs": self._inputs, "settings": settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_settings" in state:  # As the third release pickled it.
            vars(self).update(state)
            return
        given: dict[str, Any] = {
            name: GivenArray(**it) if isinstance(it, dict) else it for name, it in state["settings"].items()
        }
        self._source, self._inputs, self._settings = state["source"], state["inputs"], Settings(**given)

    def __repr__(self) -> str:
        return "<Scan of {} frame(s), {} wavelength(s), {} receivers and {} samples>".format(*self.traces.shape)

    @functools.cached_property
    def _opened(self) -> "_OpenRecording":
        return _OpenRecording(self._source, self._settings, self._watch)

    @functools.cached_property
    def _watch(self) -> Watch:
        return Watch()

    @functools.cached_property
    def _study(self) -> Study:
        with collecting() as notes:
            self._settings = read_named_files(self._settings)
        name = self._source.name if isinstance(self._source, Path) else "the scan"
        return study_of(name, self._opened.recording, self._settings, (*self._opened.notes, *notes))


class _OpenRecording:
    """A recording, whose file stays open until it is closed or forgotten, and is opened again when it is read."""

    def __init__(self, source: Path | _Arrays, settings: Settings, watch: Watch) -> None:
        self._source, self._settings, self._watch = source, settings, watch
        self._open: Recording | None = None
        with collecting() as self.notes:
            self._opened()

    @property
    def recording(self) -> Recording:
        """Its traces hold on to this object, so that they outlive their scan."""
        return replace(self._opened(), traces=self._opened().traces.read_by(self._read))

    def close(self) -> None:
        """Close the file."""
        self._open = None
        self._close()

    def _read(self, index: Any) -> Array:
        with collecting():  # All was told the first time.
            return self._opened().traces.read_stored(index)

    def _opened(self) -> Recording:
        if self._open is None:
            with contextlib.ExitStack() as stack:
                if isinstance(self._source, Path):
                    listed = self._settings.positions
                    count = len(listed.values) if isinstance(listed, GivenArray) else self._settings.count
                    self._open = stack.enter_context(open_recording(self._source, self._settings, count, self._watch))
                    self._source = self._source.absolute()
                else:
                    self._open = _recording_of(self._settings, *self._source)
                self._close = weakref.finalize(self, stack.pop_all().close)
        return self._open


def load_scan(path: PathLike, *, scan: PathLike | None = None, **settings: Any) -> Scan:
    """Open any file or folder that the command reads. The traces stay on disk until they are needed.

    Args:
        path: The scanner's file.
        scan: A TOML scan file; or an `.h5` result, whose settings are then repeated.
        **settings: The command's flags with underscores, such as `ring_radius="40mm"`. The scan keeps them for its
            plans.

    Returns:
        The scan. Its file stays open until `close` is called, or a `with` block ends. If the file is changed after
            this call, reading the traces raises `ValueError`.

    Raises:
        ValueError: If the file cannot be read, or a setting is unknown or contradicts it.
        FileNotFoundError: If there is no such file.
    """
    with errors_in_keywords():
        return scan_of_file(path, scan, settings)


def scan_of_file(path: PathLike, scan_file: PathLike | None, given: Mapping[str, Any]) -> Scan:
    """Do what `load_scan` does, with messages that name the command's flags."""
    scan = Scan.__new__(Scan)
    scan._settings = with_variables(gather_settings(scan_file, given, Path(path)), Path(path))
    named = [*files_of(Path(path)), *named_files(scan._settings), *([Path(scan_file)] if scan_file else [])]
    scan._inputs = [file.absolute() for file in named]
    scan._source = Path(path)
    study_for(scan)
    # Messages have named it as it was given. From here on it must be found from any folder.
    scan._source = scan._source.absolute()
    return scan


def with_settings(scan: Scan, given: Mapping[str, Any]) -> Scan:
    """Return the scan under further settings. Its file is read again only if they bear on the reading."""
    if not isinstance(scan, Scan):
        raise TypeError(f"scan must be a patops.Scan, from Scan(...) or load_scan(...), not {type(scan).__name__}")
    other = copy.copy(scan)
    other._watch = scan._watch
    other._settings = updated(scan._settings, given)
    if isinstance(scan._source, Path):
        other._settings = with_variables(other._settings, scan._source)
        sections = {DESCRIPTIONS[name]["section"] for name in given if name not in _SELECTIONS}
        if not sections & {"data", "receivers"}:
            other._opened = scan._opened
    other._inputs = [*scan._inputs, *(file.absolute() for file in named_files(other._settings))]
    return other


def study_for(scan: Scan) -> Study:
    """Return the scan's recording under its settings."""
    return scan._study


def inputs_of(scan: Scan) -> list[Path]:
    """Return every file that the scan was read from."""
    return scan._inputs


def _with_four_axes(traces: ArrayLike, count: int, samples: int, wavelengths: Array | None) -> Array:
    values = checks.real_array("traces", traces)
    if not 2 <= values.ndim <= 4 or values.shape[-2:] != (count, samples):
        cure = "transpose them" if values.shape[-2:] == (samples, count) else "check the receivers and the time"
        raise ValueError(
            f"the geometry has {count} receivers and the time {samples} samples, but traces has shape {values.shape}: "
            f"it must end in (receivers, samples); {cure}"
        )
    if values.ndim == 3 and (wavelengths is None or len(wavelengths) == 1):
        values = values[:, None]
    values = values.reshape((1,) * (4 - values.ndim) + values.shape)
    if wavelengths is not None and len(wavelengths) != values.shape[1]:
        raise ValueError(f"wavelengths lists {len(wavelengths)}, but traces has {values.shape[1]}; give one for each")
    return values


def _since_first(times: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    if times is None:
        return None
    seconds = checks.finite_array("times", times).astype(float)
    if np.squeeze(seconds).shape not in (np.empty(shape[:n]).squeeze().shape for n in (1, 2)):
        raise ValueError(f"times has the shape {seconds.shape}; give one for each frame, or {shape[:2]} for each pulse")
    return np.broadcast_to(seconds.reshape(shape[0], -1) - seconds.min(), shape[:2])


def _recording_of(
    settings: Settings, traces: Array, receivers: Receivers, wavelengths: Array | None, times: Array | None = None
) -> Recording:
    if misplaced := [name for name in _ABOUT_A_FILE if getattr(settings, name) is not None]:
        raise ValueError(f"{misplaced[0]} describes a file, but this scan holds an array; leave it out")
    is_assumed = settings.sound_speed is None and settings.speed_map in (None, "none")
    if is_assumed:
        warn(f"no sound speed is given, so {WATER_SPEED:g} m/s is assumed; give --sound-speed 1540, or auto")
    return Recording(
        "array",
        Traces("traces", Stored.of(traces), AXES),
        sound_speed=WATER_SPEED if is_assumed else None,
        wavelengths=in_metres(wavelengths, traces.shape[1]),
        receivers=receivers,
        times=times,
    )
