"""The ultrasound operator: from the signals that drive emitters to the traces that receivers record."""

import warnings
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from patops.engines import request
from patops.maps.driven_time import FLAT_SHARE, SignalBand
from patops.maps.linear import Window
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers, nodes_of
from patops.model.response import GaussianResponse
from patops.model.time_axis import TimeAxis
from patops.wave_operator import WaveOperator

# The share of the signals' norm that the band may take without a word.
_LOST_QUIETLY = 0.01


class UltrasoundOperator(WaveOperator):
    r"""Maps the signals that drive emitters to the traces that receivers record, with the exact transpose.

    It is a `scipy.sparse.linalg.LinearOperator` on flat C-ordered arrays. `forward` and `backward` are the same two
    maps on (emitters, samples) signals and (channels, samples) data. All emitters fire in one run.

    Args:
        grid: The cells of the medium's maps. Its spacing limits the frequencies. Transducers may lie outside it.
        medium: What the sound travels through.
        emitters: Where it is made. They may be the receivers themselves, for pulse-echo.
        receivers: Where it is recorded.
        time: When the signals and the traces are sampled. All is at rest before its start.
        quantity: `"pressure"`, `"dipole"` or `"velocity"`. This and the options below are as for
            `PhotoacousticOperator`.
        channels: `"receiver"` or `"node"`, for the receivers. An emitter always has one signal.
        threshold: Selects the paper's plain sinc.
        engine: `"stepping"`, `"stencil"`, `"reference"`, `"green"` for a uniform medium, or `"auto"`.
        impulse_response: That of the receivers.
        pml: Cells of the paper's PML on each side.
        threads: All the available cores by default.
        dtype: `np.float32` or `np.float64`.
        accuracy: The relative error allowed in the traces of an impulse, after the response and `spectrum`.
        spectrum: Rows of a frequency in Hz and a gain. Give that of the signals, and the error is judged on them.

    Attributes:
        engine: The name of the engine in use.
        grid: As given; `medium`, `emitters`, `receivers`, `time` and `quantity` are kept too.
        input_shape: (emitters, samples).
        output_shape: (channels, samples).
        highest_frequency: In Hz, the top of the band that is carried whole. It is three quarters of what the grid
            and the samples can hold, and nothing is left of what lies beyond those.

    Raises:
        ValueError: If a map does not fit the grid, the named engine cannot honour an option, or memory is short.
        TypeError: If one of the first five is not of its class.

    Notes:
        A signal is the volume velocity $Q$ of one emitter, in m³/s (m²/s in 2D), spread over its aperture. It enters
        as $\partial_t p = \rho c^2 (Q\,\delta - \nabla\cdot u)$, so in water a point gives
        $p = \rho\,Q'(t - r/c) / 4\pi r$. An aperture radiates to both sides: a baffled piston of area $S$ that moves
        at $v$ is $Q = 2 S v$.

    Examples:
        >>> grid, time = pat.Grid((48, 48), 0.1e-3), pat.TimeAxis(200, 25e-9)
        >>> emitter, ring = pat.Receivers.points([(0, 0)]), pat.Receivers.ring(8, 2e-3)
        >>> U = pat.UltrasoundOperator(grid, pat.Medium(1500), emitter, ring, time)
        >>> U.forward([1e-6 * np.exp(-(((time.times - 1e-6) / 0.2e-6) ** 2))]).shape
        (8, 200)
    """

    _input_name = "signals"

    def __init__(
        self,
        grid: Grid,
        medium: Medium,
        emitters: Receivers,
        receivers: Receivers,
        time: TimeAxis,
        *,
        quantity: Literal["pressure", "dipole", "velocity"] = "pressure",
        channels: Literal["receiver", "node"] = "receiver",
        threshold: float | None = None,
        engine: str = "auto",
        impulse_response: ArrayLike | GaussianResponse | None = None,
        pml: int | None = None,
        threads: int | None = None,
        dtype: DTypeLike = np.float32,
        accuracy: float | None = None,
        spectrum: ArrayLike | None = None,
    ) -> None:
        if not isinstance(emitters, Receivers):
            raise TypeError(f"emitters must be a patops.Receivers, not {type(emitters).__name__}")
        problem = self._described(
            grid,
            medium,
            receivers,
            time,
            quantity=quantity,
            channels=channels,
            threshold=threshold,
            impulse_response=impulse_response,
            pml=pml,
            threads=threads,
            dtype=dtype,
            accuracy=accuracy,
            spectrum=spectrum,
        )
        self.emitters = self._options["emitters"] = emitters
        self._band = SignalBand.carried(grid, medium, time)
        self.highest_frequency = FLAT_SHARE * self._band.top / (2 * np.pi)
        frequencies, sources = np.linspace(0, self._band.top, 129), nodes_of(emitters, grid)[0]
        filters = (frequencies / (2 * np.pi), self._band.gains(frequencies) ** 2), *problem.filters
        # The medium does not change, so only differences of time count.
        needed = replace(problem.time, start=0.0)
        self._problem = replace(problem, direct_nodes=problem.nodes, emitters=sources, time=needed, filters=filters)
        self.engine, self._chosen = request.engine_for(engine, self._problem)
        stages = self._chosen.build()
        padding = Window((sources.channels, time.samples), stages.source.input_shape, (0, -self._before), dtype)
        super().__init__(*self._then_response([padding, stages.source, stages.propagation, stages.temporal]))

    def forward(self, signals: ArrayLike) -> Array:
        """Return the traces, and warn if over a hundredth of the signals lies beyond `highest_frequency`.

        Args:
            signals: (emitters, samples) volume velocities, in m³/s, or m²/s in 2D.

        Returns:
            (channels, samples), in Pa, Pa/m or m/s.

        Raises:
            ValueError: If the shape is wrong, or a value is not finite.
        """
        self._warn_of_loss(checks.shaped("signals", signals, self.input_shape, kinds="biufc"))
        return super().forward(signals)

    def _warn_of_loss(self, signals: Array) -> None:
        length = 2 * self.time.samples
        spectra = abs(fft.fft(signals / (abs(signals).max() or 1), length))
        lost = 1 - self._band.gains(2 * np.pi * abs(fft.fftfreq(length, self.time.dt))) ** 2
        if (share := np.linalg.norm(spectra * lost) / (np.linalg.norm(spectra) or 1)) > _LOST_QUIETLY:
            limit = "a shorter dt" if np.isclose(self._band.top * self.time.dt, np.pi) else "a finer spacing"
            warnings.warn(
                f"{share:.0%} of the signals lies above {self.highest_frequency / 1e6:.3g} MHz, which the grid and the "
                f"samples cannot carry, and is left out; use {limit}, or a pulse that starts and ends more gently",
                stacklevel=3,
            )
