"""The photoacoustic operator: maps and an engine, put together."""

import functools
import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from patops.engines import request
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.engines.leapfrog.spectral.live import LiveWave, round_the_image
from patops.engines.protocol import Problem
from patops.engines.ring.synthesis import Synthesis
from patops.maps.linear import Chain, Halves, Mask, Splitting, Window
from patops.model import checks
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.response import GaussianResponse
from patops.model.time_axis import TimeAxis, excerpt, samples_before
from patops.wave_operator import WaveOperator


class PhotoacousticOperator(WaveOperator):
    r"""Maps an initial pressure to the traces that receivers record, with the exact transpose.

    It is a `scipy.sparse.linalg.LinearOperator` on flat C-ordered arrays. `forward` and `backward`
    are the same two maps on an image and on (channels, samples) data.

    Args:
        grid: The image.
        medium: What the sound travels through.
        receivers: Where it is recorded.
        time: When it is sampled.
        quantity: `"pressure"` in Pa; `"dipole"`, which is -½ normal·∇p in Pa/m; or `"velocity"`, the particle
            velocity into the face, in m/s.
        channels: `"receiver"` for the mean over each aperture, or `"node"` for one trace a node.
        smoothing: `"blackman"` filters the image by a radial window; `None` leaves it as it is.
        threshold: Selects the paper's plain sinc, cut where its size falls to this fraction of its
            peak. By default the delta is a windowed sinc.
        time_correction: `"exact"` removes the step's error afterwards; `"kspace"` is the paper's.
        engine: `"stepping"`, `"stencil"`, `"hybrid"`, `"green"`, `"planar"`, `"ring"`, `"rays"`, `"reference"`, or
            `"auto"` for the quickest within `accuracy`. One that is named is used whatever its error. `"rays"` and
            `"reference"`, which is `"stepping"` in plain NumPy, are never taken unasked.
        impulse_response: Samples at `time.dt` with zero delay at index `len // 2`, one row for all
            channels or one for each; or a `GaussianResponse`.
        pml: Cells of the paper's PML on each side. By default its thickness and grading are chosen.
        threads: All the available cores by default.
        dtype: `np.float32` or `np.float64`, for the arithmetic and the results.
        accuracy: The relative error allowed in the traces of one cell, after the smoothing and the impulse response,
            over the longest path. Vessels err about five times less. It chooses the engine, a stencil's reach and the
            PML. By default it is 0.02 in an absorbing medium, and a lossless one is solved with no approximation.
        spectrum: Rows of a frequency in Hz and a gain, for a filter that the traces will go through later. It changes
            no trace, but the error is then judged on what the filter passes.
        support: True for the cells that may hold a source. The others are ignored, and are zero in the transpose.
            The Green's-function engine then costs what the support holds.
        acceptance_angle: In radians. A receiver then hears only the cells within this angle of its axis, as a real one
            hardly hears what passes along its face. Only `"green"` and `"rays"` can do that.

    Attributes:
        engine: The name of the engine in use.
        grid: The image, as given; `medium`, `receivers`, `time` and `quantity` are kept too.
        input_shape: The shape of an image.
        output_shape: (channels, samples).
        weights: Each channel's quadrature weight: its length or area, or 1 for a point.
        source: The first stage, from the image to the smoothed source.
        propagation: The second stage, from the source to what each channel picks up.
        temporal: The last stage, from that to the samples. `temporal @ propagation @ source` is the operator.

    Raises:
        ValueError: If a map does not fit the grid, the named engine cannot honour an option, or memory is
            short.
        TypeError: If one of the first four is not of its class.

    Notes:
        The pressure obeys $c^{-2}\partial_t^2 p = \rho\,\nabla\cdot(\rho^{-1}\nabla p)$, with
        $p = S p_0$ and $\partial_t p = 0$ at time zero. Channel $j$ records the mean of $p$ over its
        aperture, convolved with the impulse response.

    Examples:
        >>> grid, ring = pat.Grid((48, 48), 0.1e-3), pat.Receivers.ring(64, 4e-3)
        >>> A = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, pat.TimeAxis(200, 25e-9))
        >>> data = A.forward(pat.phantoms.vessels(grid))
        >>> data.shape, A.backward(data).shape, A.shape
        ((64, 200), (48, 48), (12800, 2304))
    """

    _counts_band_edge = True

    def __init__(
        self,
        grid: Grid,
        medium: Medium,
        receivers: Receivers,
        time: TimeAxis,
        *,
        quantity: Literal["pressure", "dipole", "velocity"] = "pressure",
        channels: Literal["receiver", "node"] = "receiver",
        smoothing: Literal["blackman"] | None = "blackman",
        threshold: float | None = None,
        time_correction: Literal["exact", "kspace"] = "exact",
        engine: str = "auto",
        impulse_response: ArrayLike | GaussianResponse | None = None,
        pml: int | None = None,
        threads: int | None = None,
        dtype: DTypeLike = np.float32,
        accuracy: float | None = None,
        spectrum: ArrayLike | None = None,
        support: ArrayLike | None = None,
        acceptance_angle: float | None = None,
    ) -> None:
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
        if time.end < 0:
            raise ValueError("time ends before the laser fires at zero; check its start")
        own: dict[str, Any] = {
            "smoothing": checks.one_of("smoothing", smoothing, ("blackman", None)),
            "time_correction": checks.one_of("time_correction", time_correction, ("exact", "kspace")),
            "support": None if support is None else checks.shaped("support", support, grid.shape) != 0,
            "acceptance_angle": request.checked_angle(acceptance_angle),
        }
        self._options |= own
        needed, kernel = problem.time, response_of(self)
        silent = min(samples_before(needed, 0.0), needed.samples - 1)
        heard = excerpt(needed, silent, needed.samples)
        self._problem = problem = replace(problem, time=heard, counts_band_edge=self._counts_band_edge, **own)
        self.engine, self._chosen = request.engine_for(engine, problem)
        stages = self._chosen.build()
        if problem.support is not None:
            stages = replace(stages, source=Chain(Mask(problem.support, dtype), stages.source))

        last = [stages.temporal]
        if silent:
            last.append(Window(last[-1].output_shape, (problem.nodes.channels, needed.samples), (0, -silent), dtype))
        if isinstance(stages.temporal, Synthesis) and kernel is not None and kernel.ndim == 1:
            last = [stages.temporal.convolved(kernel, self._before + self._after - silent, time.samples)]
        else:
            last = self._then_response(last)
        self.source: LinearOperator = stages.source
        self.propagation: LinearOperator = stages.propagation
        self.temporal: LinearOperator = Chain(*last)
        super().__init__(stages.source, stages.propagation, *last)
        self.weights = checks.frozen(problem.nodes.channel_weights)

    @functools.cached_property
    def reception(self) -> sparse.csr_array:
        """The stepping engine's CSR matrix from its padded grid, in C order, to the channels.

        For dipoles the columns are each component of the staggered gradient in turn. For velocities they are
        the same, and the matrix gives the rate of change.
        """
        return SteppingEngine(self._problem).reception

    @functools.cached_property
    def emission(self) -> sparse.csr_array:
        """The transpose of `reception`, as CSR."""
        return self.reception.T.tocsr()

    def weighted_adjoint(self, data: ArrayLike) -> Array:
        """Apply the paper's adjoint, `(dt / spacing ** ndim) Aᵀ W data`, where W holds `weights`.

        Args:
            data: (channels, samples).

        Returns:
            An image: the adjoint for inner products that are integrals over space, time and the apertures.

        Raises:
            ValueError: If the shape is wrong, or a value is not finite.
        """
        traces = checks.shaped("data", data, self.output_shape, kinds="biufc")
        largest = float(self.weights.max())
        scale = largest * self.time.dt / self.grid.spacing**self.grid.ndim
        return self.backward(traces * (self.weights / largest)[:, None]) * scale

    def snapshots(self, image: ArrayLike, times: ArrayLike) -> Array:
        """Return the pressure over the image at `times`, in seconds, as (times, *grid.shape).

        They come from the stepping engine with the k-space correction, whichever engine is in use. It steps the
        image alone, wherever the receivers are; a thin slice is stepped in 3D.

        Args:
            image: The initial pressure, with the grid's shape.
            times: One or more, from zero on.

        Returns:
            The pressures, in the image's unit.

        Raises:
            ValueError: If a time is negative, the shape is wrong, or memory is short.
        """
        instants = checks.finite_array("times", times)
        if instants.ndim != 1 or not instants.size or instants.min() < 0:
            raise ValueError("times must list one or more instants from zero on, in seconds")
        source = checks.shaped("image", image, self.input_shape)
        return LiveWave(round_the_image(self._problem)).snapshots(source, instants)

    def sound_speed_gradient(self, image: ArrayLike, weights: ArrayLike) -> Array:
        """Return the gradient of `sum(weights * forward(image))` in each cell's speed, with the image's shape.

        With the residual as `weights`, it is the gradient of half the squared misfit. It comes from the stepping
        engine, whichever is in use, and costs about three applications. A cell on the border counts for the medium
        beyond it too, which has its speed.

        Args:
            image: The initial pressure, with the grid's shape.
            weights: (channels, samples).

        Returns:
            The gradient, in the unit of that sum over m/s.

        Raises:
            ValueError: If a shape is wrong, or memory is short.
        """
        if self.engine != "stepping":
            return self._stepped.sound_speed_gradient(image, weights)
        source = self.source.forward(checks.shaped("image", image, self.input_shape))
        records = self.temporal.backward(checks.shaped("weights", weights, self.output_shape))
        assert isinstance(self._chosen, SteppingEngine)
        return self._chosen.speed_gradient(self.propagation, source, records)

    @functools.cached_property
    def _stepped(self) -> "PhotoacousticOperator":
        return varied(self, engine="stepping")


class ImagingOperator(PhotoacousticOperator):
    """An operator that is fitted to measured traces, whose error is judged short of the band's edge.

    Engines end the band of an unsmoothed image differently, and no way is nearer to the tissue than another.
    """

    _counts_band_edge = False


def problem_of(operator: PhotoacousticOperator) -> Problem:
    """Return the checked request that the operator's engine was given."""
    return operator._problem


def response_of(operator: PhotoacousticOperator) -> Array | None:
    """Return the operator's sampled impulse response."""
    return operator._options["impulse_response"]


def transposed_halves(operator: LinearOperator, data: Array, odd: Array) -> Halves:
    """Return, flat, the transpose of the unmarked channels' traces and that of the marked ones'."""
    if isinstance(operator, PhotoacousticOperator) and isinstance(operator.propagation, Splitting):
        sources = operator.propagation.transposed_halves(operator.temporal.backward(data), odd)
        first, second = (operator.source._apply_transpose(source).ravel() for source in sources)
    else:
        first, second = (operator.rmatvec((data * kept[:, None]).ravel()) for kept in (~odd, odd))
    return first, second


def varied(operator: PhotoacousticOperator, **changes: Any) -> PhotoacousticOperator:
    """Return the same operator with some of its arguments changed."""
    return type(operator)(**operator._arguments() | changes)


def dot_test(operator: LinearOperator, *, seed: int = 0) -> float:
    """Return the relative difference between ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ for random x and y.

    The difference is divided by ⟨Ax, y⟩, or by its typical size where chance makes it smaller.

    Args:
        operator: Any real `LinearOperator`.
        seed: Chooses x and y.

    Returns:
        A number near the rounding error if the transpose is exact.

    Examples:
        >>> grid, ring = pat.Grid((48, 48), 0.1e-3), pat.Receivers.ring(64, 4e-3)
        >>> A = pat.PhotoacousticOperator(grid, pat.Medium(1500), ring, pat.TimeAxis(200, 25e-9))
        >>> print(pat.dot_test(A) < 1e-5)
        True
    """
    rng = np.random.default_rng(seed)
    y, x = (rng.standard_normal(n).astype(operator.dtype).astype(float) for n in operator.shape)
    forward = np.asarray(operator.matvec(x), float)
    left, right = float(forward @ y), float(x @ np.asarray(operator.rmatvec(y), float))
    return abs(left - right) / max(abs(left), math.sqrt(forward @ forward), np.finfo(float).tiny)
