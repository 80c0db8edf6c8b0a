"""Making the images of a study's selected frames and wavelengths, a few at a time."""

import functools
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from patops.io.series import Series
from patops.io.writers.checkpoint import Checkpoint
from patops.model.checks import Array
from patops.solvers.iterative.conjugate_gradients import Tick
from patops.workflows.planning.decide import Choices
from patops.workflows.reading.corrections import SAME_SLICE
from patops.workflows.reading.study import Study, selection
from patops.workflows.reports.record import Record, digest
from patops.workflows.running.cluster import connected, images_from_cluster
from patops.workflows.running.imager import Imager, Job
from patops.workflows.running.side_by_side import side_by_side


class SeriesMaker:
    """Each image has a key, which names its traces and its settings. Identical sinograms are imaged once.

    Attributes:
        shape: (frames, wavelengths, x, y, z).
    """

    def __init__(self, study: Study, choices: Choices, imager: Imager, record: Record) -> None:
        self.choices = choices
        self.record = record
        self._study = study
        self._imager = imager
        self._frames, self._wavelengths = selection(study)
        self.shape = (len(self._frames), len(self._wavelengths), *choices.parameters.setup.view.volume.shape)

    @functools.cached_property
    def _keys(self) -> dict[tuple[int, int], str]:
        settings = json.dumps(self.record.values).encode()
        traces = self._study.recording.traces
        keys: dict[tuple[int, int], str] = {}
        for frame in self._frames:
            pulses = {wavelength: traces.fingerprint(frame, wavelength) for wavelength in self._needed}
            common = settings + b"".join(pulses.values()) * self._shares_guides
            keys |= {(frame, wavelength): digest(common, pulses[wavelength]) for wavelength in self._wavelengths}
        return keys

    @property
    def _shares_guides(self) -> bool:
        return self._imager.is_guided and self._study.recording.traces.shape[1] > 1

    @property
    def _needed(self) -> Sequence[int]:
        """The wavelengths that the images rest on. A guide takes them all, selected or not."""
        return range(self._study.recording.traces.shape[1]) if self._shares_guides else self._wavelengths

    @property
    def identity(self) -> str:
        """What only these data and settings give."""
        times = self._study.recording.times
        return digest(repr(self._keys).encode(), b"" if times is None else times.tobytes())

    def make(
        self,
        store: Checkpoint | dict[str, Array],
        *,
        client: Any = None,
        report: Callable[[str], object] = str,
        progress: Callable[[float, int], object] | None = None,
    ) -> Series:
        """Make the images that `store` lacks, and return the series that reads them all from it."""
        advance = progress or (lambda *_: None)
        distinct = {key: place for place, key in self._keys.items()}
        pending = {key: place for key, place in distinct.items() if key not in store}
        done = len(distinct) - len(pending)
        if done:
            report(f"resuming: {done} of {len(distinct)} images are already finished")
        advance(done, len(distinct))
        with connected(client) as cluster:
            if cluster is None:
                images = self._images(self._jobs(pending), lambda share: advance(done + share, len(distinct)))
            else:
                if pending and not cluster.nthreads():
                    report("waiting for a worker to join the scheduler")
                images = images_from_cluster(cluster, self._imager.parameters, self._jobs(pending))
            for key, image in images:
                store[key] = image
                done += 1
                advance(done, len(distinct))
        return self._series(store)

    def phased_sum(self, place: int) -> Array:
        """Return delay-and-sum of the first selected wavelength, in the frame at this place of the selection."""
        return self._imager.phased_sum(self._study.recording.traces.read(self._frames[place], self._wavelengths[0]))

    def _jobs(self, pending: dict[str, tuple[int, int]]) -> Iterator[tuple[str, Job]]:
        traces = self._study.recording.traces
        for frame, places in itertools.groupby(pending.items(), lambda item: item[1][0]):
            whole = [traces.read(frame, wavelength) for wavelength in self._needed] if self._shares_guides else None
            mean = None if whole is None else self._imager.frame_mean(whole)
            for key, (_, wavelength) in places:
                sinogram = traces.read(frame, wavelength) if whole is None else whole[wavelength]
                try:
                    kept = self._imager.kept(sinogram)
                except ValueError as error:
                    raise ValueError(f"frame {frame}, wavelength {wavelength}: {error}") from None
                yield key, Job(kept, mean)

    def _images(
        self, jobs: Iterator[tuple[str, Job]], advance: Callable[[float], object]
    ) -> Iterator[tuple[str, Array]]:
        """Image the jobs here. `advance` is given the share of the next image that is done."""

        def imaged(group: dict[str, Job], tick: Tick = lambda: None) -> Iterable[tuple[str, Array]]:
            return zip(group, self._imager.together(list(group.values()), tick), strict=True)

        threads = self._imager.frames_at_once
        if threads > 1 and len(self._frames) > 1:
            frames = _groups(jobs, len(self._wavelengths) if self._shares_guides else 1)
            for images in side_by_side((functools.partial(imaged, frame) for frame in frames), threads):
                yield from images
            return
        iterations = self._imager.parameters.solver.iterations
        for group in _groups(jobs, self._imager.group_size):
            shares = (n / (max(n, iterations) + 1) for n in itertools.count(1))
            yield from imaged(group, lambda: advance(next(shares)))  # noqa: B023

    def _series(self, store: Checkpoint | dict[str, Array]) -> Series:
        optical = self._study.recording.wavelengths
        setup = self._imager.parameters.setup
        speeds = np.broadcast_to(setup.medium.sound_speed, setup.view.grid.shape).reshape(setup.view.volume.shape)
        has_map = np.ndim(setup.medium.sound_speed) or self._study.settings.speed_map not in (None, "none")
        settings, arrays = self.record.stored()
        times, water = self._study.recording.times, self._study.recording.water_transmission
        places = self._study.recording.slice_positions
        if places is not None and np.ptp(places[self._frames]) > SAME_SLICE:
            settings["frames_are_slices"] = True
        if water is not None and optical is not None:
            settings["water_transmission"] = np.column_stack([optical, water]).tolist()
        return Series(
            setup.view.volume,
            self._frames,
            np.full(len(self._wavelengths), np.nan) if optical is None else optical[self._wavelengths],
            settings | {"data": self._study.name, "wavelength_indices": self._wavelengths},
            arrays,
            self.identity,
            lambda frame, wavelength: store[self._keys[self._frames[frame], self._wavelengths[wavelength]]],
            speeds.astype(np.float32) if has_map else None,
            times=None if times is None else times[self._frames][:, self._wavelengths],
        )


def _groups(jobs: Iterator[tuple[str, Job]], size: int) -> Iterator[dict[str, Job]]:
    """Yield the jobs `size` at a time. Those before a broken one are still done, so that a second run keeps them."""
    group: dict[str, Job] = {}
    try:
        for key, job in jobs:
            group[key] = job
            if len(group) == size:
                yield group
                group = {}
    except ValueError:
        if group:
            yield group
        raise
    if group:
        yield group
