"""The analytic backprojection of one band of frequencies, and how well its opposite views agree."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from patops.calibration.backprojector import agreement_sums
from patops.calibration.sinogram import Sinogram, tukey
from patops.calibration.speed_map.kernels import PARTS, backproject, scratch_for
from patops.engines.kernels.threads import launch
from patops.model.checks import Array
from patops.model.grid import Grid

# The square of the image must not alias onto its mean, and a trace is read between samples along straight lines.
_PIXELS_A_WAVE = 2.2
_SAMPLES_A_WAVE = 12


class Band:
    """One or two sinograms of a scene, tilted by f and cut at `top`, over the square of `lattice`.

    A path is `stretch` times its straight length plus `delays`, in steps of the lattice, travelled at `speed`.
    """

    def __init__(self, sinograms: Sequence[Sinogram], lattice: Grid, speed: float, top: float, threads: int) -> None:
        time = sinograms[0].time
        self._threads = threads
        length = fft.next_fast_len(time.samples + 64)
        share = fft.rfftfreq(length, time.dt) / top
        taper = tukey(time.samples, 0.04).astype(np.float32)
        spectra = fft.rfft(np.stack([each.traces * taper for each in sinograms], 1), length)
        spectra *= share * np.cos(np.pi / 2 * np.clip(2.5 * share - 1.5, 0, 1)) ** 2
        samples = fft.next_fast_len(math.ceil(_SAMPLES_A_WAVE * top * length * time.dt))
        analytic = fft.ifft(spectra, samples, norm="forward")[:, :, : samples * time.samples // length]
        padded = np.zeros((len(analytic), analytic.shape[2], PARTS // 2), np.complex64)
        padded[:, 2:-2, : len(sinograms)] = analytic.swapaxes(1, 2)[:, 2:-2]
        self._traces = padded.view(np.float32)
        dt = length * time.dt / samples
        stride = math.ceil(_PIXELS_A_WAVE * top * lattice.spacing / speed)
        self._positions = (sinograms[0].positions - lattice.bounds[0]) / lattice.spacing
        self._timing = (lattice.spacing / speed / dt, time.start / dt, stride)
        self.lattice = lattice
        self.speed = speed
        self.wavelength = speed / top
        self.receivers = len(analytic)
        shape = (np.array(lattice.shape) - 1) * stride
        spacing = lattice.spacing / stride
        self.pixels = Grid(shape.tolist(), spacing, lattice.bounds[0] + shape // 2 * spacing)
        # A body leaves the corners empty. What shows there is the housing, which must not steer the map.
        self._is_inner = np.hypot(*np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"))[..., None] < 1

    def image(self, stretch: float, delays: Array | None = None) -> Array:
        """Return the complex image, as (x, y, sinograms), with zeros in its corners."""
        return self._spread(self._traces, stretch, delays).view(np.complex64).astype(complex) * self._is_inner

    def powers(self, stretch: float, delays: Array | None = None) -> Array:
        """Return what the image's power would be if the receivers added up by chance."""
        return self._spread(self._traces**2, stretch, delays).sum(axis=2)

    def disagreement(self, stretch: float, delays: Array) -> tuple[float, float, Array]:
        """Return minus the logarithm of the agreement, and its derivatives in the stretch and in the delays."""
        image = self.image(stretch, delays)
        geometry = self._geometry(stretch, delays)
        agreeing, energy = agreement_sums(image)
        pulls = 2 * image / energy - 2 * np.conj(image / agreeing)
        slopes = np.zeros(geometry[1].shape)
        sums = np.zeros(len(self._traces))
        weights = pulls.astype(np.complex64).view(np.float32)
        outputs = slopes, sums, scratch_for(image, self._threads)
        launch(backproject, self._threads, geometry, self._traces, weights, outputs)
        return -math.log(abs(agreeing) / energy), self._timing[0] * float(sums.sum()), self._timing[0] * slopes.ravel()

    def _spread(self, traces: Array, stretch: float, delays: Array | None) -> Array:
        image = np.zeros((*self.pixels.shape, traces.shape[2]), np.float32)
        outputs = np.empty((0, 0, 0)), np.empty(0), scratch_for(image, self._threads)
        launch(backproject, self._threads, self._geometry(stretch, delays), traces, image, outputs)
        return image

    def _geometry(self, stretch: float, delays: Array | None) -> tuple[Array, Array, float, float, float, int]:
        shape = (len(self._traces), *self.lattice.shape)
        shaped = np.zeros(shape, np.float32) if delays is None else delays.astype(np.float32).reshape(shape)
        return (self._positions, shaped, float(stretch), *self._timing)
