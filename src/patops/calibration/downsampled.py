"""Quick trial fits on a coarse grid, which judge a guess about the waves and the receivers."""

import math

import numpy as np
from scipy import fft, ndimage

from patops.calibration.sinogram import Sinogram
from patops.calibration.spectrum import Spectrum
from patops.maps.linear import Chain
from patops.model.arrangement import is_one_sided
from patops.model.body import Body
from patops.model.checks import Array
from patops.model.grid import Grid, thin_axis
from patops.model.medium import Medium, carrying_speed, water_speed
from patops.model.receivers import Receivers
from patops.model.response import Gains
from patops.operator import PhotoacousticOperator
from patops.solvers.conditioning import Conditioning, pass_band
from patops.solvers.iterative.fit import Fit, Options
from patops.solvers.iterative.problem import inner
from patops.solvers.weighting import frequency_weights, nearness_scale, undone

# For a plane and for a volume: the most receivers, and the usual and the most cells.
_LIMITS = {2: (128, 1.4e4, 6e4), 3: (192, 1e5, 4e5)}
# A coarse grid holds a sharp absorber only with negative ripples. A Gaussian this wide, in cells, leaves none.
_BLUR = 0.7
# With a true model the misfit has all but stopped falling by then, in a plane and in a volume.
_ITERATIONS_TO_JUDGE = {2: 8, 3: 12}
# Where there is more noise than this, its estimate is too uncertain to take away.
_MOST_NOISE = 0.8


class DownsampledProblem:
    """A small copy of the problem. `volume` has three axes, and so have the sinogram's positions."""

    def __init__(
        self, sinogram: Sinogram, volume: Grid, medium: Medium, spectrum: Spectrum, cylindrical: bool, threads: int
    ) -> None:
        self.cylindrical = cylindrical
        self._threads = threads
        self._speed = speed = water_speed(medium)
        sides = np.array([n for n in volume.shape if n > 1]) * volume.spacing
        receivers, *limits = _LIMITS[max(len(sides), 2)]
        usual, finest = ((sides.prod() / cells) ** (1 / len(sides)) for cells in limits)
        spacing = max(min(usual, speed / (4 * spectrum.peak)), finest, min(volume.spacing, sides.max() / 32))
        self._sinogram = sinogram = sinogram.thinned(receivers).below(speed / (2 * spacing))
        axes = [axis for axis in range(3) if not (cylindrical and axis == thin_axis(volume))]
        shape = [
            math.ceil(volume.shape[axis] * volume.spacing / spacing) | 1 if volume.shape[axis] > 1 else 1
            for axis in axes
        ]
        self.grid = Grid(shape, spacing, volume.bounds.mean(axis=0)[axes])
        points = Receivers.points(sinogram.positions[:, axes])
        self._operator = PhotoacousticOperator(
            self.grid,
            coarsened(medium, self.grid),
            points,
            sinogram.time,
            smoothing=None,
            engine="rays",
            threads=threads,
        )
        self._scale = nearness_scale(self._operator)
        self._weights = frequency_weights(self._operator)
        self._spectrum = spectrum
        self.is_volume = min(volume.shape) > 1
        self.is_one_sided = is_one_sided(sinogram.positions, volume.center)

    def misfit(
        self,
        phase: float,
        magnitude: Gains = np.ones_like,
        *,
        curve: Gains = np.zeros_like,
        iterations: int = 5,
    ) -> float:
        """Return the share of the sound's power that a short fit leaves, under this response."""
        turns, remainder = divmod(round(math.degrees(phase)), 180)
        # A half turn is an exact change of sign, so inverted traces give exactly the mirrored findings.
        undo = (-1) ** turns * np.exp(-1j * math.radians(remainder))
        data = self._filter(lambda f: undone(magnitude(f)) * undo * np.exp(-1j * curve(f)) * self._blurred(f)).forward(
            self._sinogram.traces
        )
        model = Chain(self._operator, self._filter(lambda f: undone(magnitude(f)) * magnitude(f)))
        image = (
            Fit(model, data, np.ones(len(data)), self.grid.shape, scale=self._scale)
            .run(Options(True, 0.0, iterations))
            .result()
        )
        # Guesses are compared without their own emphasis.
        plain = 1 / undone(magnitude(fft.rfftfreq(data.shape[1], self._sinogram.time.dt)))
        left, whole = (abs(fft.rfft(traces)) * plain for traces in (model.forward(image) - data, data))
        return inner(left, left) / (inner(whole, whole) or 1)

    def unexplained(self, phase: float, magnitude: Gains, curve: Gains) -> tuple[float, float]:
        """Return the `misfit` of a longer fit; and that without the noise, which is near 0 if the model is true."""
        spectrum = self._spectrum
        f = spectrum.frequencies
        gains = self._blurred(f) * self._weights(f) * pass_band(f, *self._band)
        noise, sound = (np.sum(power * gains**2 * f) for power in (spectrum.noise, spectrum.sound))
        share = min(noise / (noise + sound), _MOST_NOISE) if noise else 0.0
        left = self.misfit(phase, magnitude, curve=curve, iterations=_ITERATIONS_TO_JUDGE[2 + self.is_volume])
        return left, max(left - share, 0) / (1 - share)

    @property
    def _band(self) -> tuple[float, float]:
        highest = self._speed / (2 * self.grid.spacing)
        return highest / max(self.grid.shape), highest

    def _blurred(self, frequencies: Array) -> Array:
        return np.exp(-0.5 * (2 * np.pi * _BLUR * self.grid.spacing / self._speed * frequencies) ** 2)

    def _filter(self, gains: Gains) -> Conditioning:
        time = self._sinogram.time
        fade = min(math.ceil(4 * self.grid.spacing / self._speed / time.dt), time.samples // 8)
        return Conditioning(
            time,
            np.ones(len(self._sinogram.traces), bool),
            remove_offset=True,
            fade=(fade, fade),
            band=self._band,
            gains=lambda frequencies: gains(frequencies) * self._weights(frequencies),
            dtype=np.float32,
            threads=self._threads,
        )


def coarsened(medium: Medium, grid: Grid) -> Medium:
    """Keep what delays the sound. Absorption is one more filter, which the trials do not need to tell apart."""

    def zoomed(values: Array) -> Array:
        cells = np.squeeze(values)
        zoom = np.array([n for n in grid.shape if n > 1]) / cells.shape
        return ndimage.zoom(cells, zoom, order=0).reshape(grid.shape)

    body = medium.body
    speed = medium.sound_speed
    if body is not None and body.mask is not None:
        body = Body.from_mask(zoomed(body.mask), body.sound_speed)
    return Medium(speed if isinstance(speed, float) else zoomed(np.maximum(speed, carrying_speed(medium))), body=body)
