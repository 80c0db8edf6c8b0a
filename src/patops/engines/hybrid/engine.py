"""Putting the hybrid engine together."""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from patops.engines import accuracy, cost
from patops.engines.accuracy import WAVENUMBERS, Pulse, tolerance_of
from patops.engines.hybrid import faces, reduction
from patops.engines.hybrid.kirchhoff import RINGING, Band, KirchhoffIntegral
from patops.engines.hybrid.kirchhoff_kernel import ROWS_A_CELL
from patops.engines.hybrid.ringing import ringing_time
from patops.engines.hybrid.rows import ByRows, RowProduct
from patops.engines.hybrid.water import uneven_reason, unevenness, water_of
from patops.engines.leapfrog.loop import InitialPressure, Propagation
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.engines.leapfrog.stencil.engine import StencilEngine
from patops.engines.leapfrog.transducers import Transducers
from patops.engines.protocol import Problem, Stages
from patops.engines.uniform import in_crossings
from patops.maps.linear import Chain, LinearMap, Reshape
from patops.maps.reception import reception_matrix
from patops.maps.time import ExactTime
from patops.model.checks import Array
from patops.model.grid import Grid, distance_range, thin_axis
from patops.model.medium import Medium, has_high_contrast, is_absorbing, water_speed
from patops.model.nodes import Nodes
from patops.model.time_axis import TimeAxis

# Nearer to the faces than this many cells, their nodes are too coarse, and a receiver is read from the grid instead.
_NEAREST = 6
# The normal derivative's largest taps stay this far clear of the PML.
_CLEARANCE = 3
# The share of the tolerance that goes to the box, and to the sound that is left in it at the end.
_FOR_THE_BOX = 0.8
_FOR_RINGING = 0.3
_USUAL_TOLERANCE = 0.01
# The record is sampled twice a crossing, and fades over this many crossings.
_SAMPLING = 0.5
_FADE = 20
# A slice's receiver may lie so far off its plane that the path grows by this many cells.
_OFF_THE_PLANE = 0.01


def hybrid_refusal(grid: Grid, medium: Medium, positions: Array) -> str | None:
    """Say why a box cannot serve these nodes, if it cannot."""
    across = thin_axis(grid)
    if across is None:
        return uneven_reason(medium, grid)
    flat, medium = reduction.flattened(grid, medium, across)
    outside = faces.cells_outside(flat, np.delete(positions, across, axis=1))
    heights = (positions[:, across] - grid.center[across]) / grid.spacing
    if outside.min() < _NEAREST or (heights**2 > 2 * _OFF_THE_PLANE * outside).any():
        return (
            "needs the receivers of a thin slice in its plane, and outside the image; "
            'give the image some thickness, or use engine="stepping" or engine="rays"'
        )
    return uneven_reason(medium, flat)


class HybridEngine:
    """Steps only a box round the image. Outside it the medium is uniform, with the Green's function G, and

        p(x) = ∮ (p ∂G/∂n - G ∂p/∂n) dS

    over the faces gives the pressure anywhere. The integral is taken for each frequency.
    """

    covers_receivers = False
    is_exact = False

    def __init__(self, problem: Problem) -> None:
        self._given = problem
        self._tolerance = tolerance_of(problem) or _USUAL_TOLERANCE
        self._across = thin_axis(problem.grid)
        problem = reduction.as_pressure(problem)
        self.problem = problem = problem if self._across is None else reduction.in_plane(problem, self._across)
        grid = problem.grid
        outside = faces.cells_outside(grid, problem.direct_nodes.positions)
        self._is_far = np.minimum.reduceat(outside, problem.direct_nodes.starts[:-1]) >= _NEAREST
        self._near = problem.nodes.of_channels(~self._is_far)
        self._far = problem.direct_nodes.of_channels(self._is_far)
        self._crossing = grid.spacing / water_speed(problem.medium)
        self._end = in_crossings(problem).end

    def unsupported_reason(self) -> str | None:
        """Say what a box in uniform water cannot do."""
        given = self._given
        if given.threshold is not None or given.time_correction != "exact":
            return "has neither the paper's threshold nor its k-space factor"
        if not self._is_far.any():
            return "is for receivers outside the image, and none is"
        is_inside = faces.cells_outside(self.problem.grid, self._near.positions) == 0
        if given.quantity == "velocity" and np.ptp(given.medium.density) and is_inside.any():
            return "hears a velocity only well outside the image, where it knows the density"
        reason = hybrid_refusal(given.grid, given.medium, given.direct_nodes.positions)
        return reason or self._inner.unsupported_reason()

    def estimated_error(self) -> float:
        """Estimate the relative error in the traces of one cell."""
        pulse = Pulse.of(self._given)
        return math.hypot(
            self._inner.estimated_error(),
            faces.derivative_taps(pulse)[1],
            pulse.dispersion_error(WAVENUMBERS * (1 + unevenness(self.problem.medium))),
            accuracy.FACES_RULE,
            0.0 if self._across is None else accuracy.slice_error(self.problem, self._span[0] + faces.MARGIN),
        )

    def band_edge_error(self) -> float:
        """Estimate what the waves near the grid's limit add."""
        return math.hypot(
            accuracy.band_error(self._given), accuracy.tails_error(self._given), self._inner.band_edge_error()
        )

    def work(self) -> cost.Work:
        """Count the operations of one application."""
        pairs = faces.node_count(self.problem.grid) * len(self._far.weights)
        frequencies = self._band(self._likely_record).period / 2
        return cost.repeated(self._inner.work(), 1.5) | {"kirchhoff": pairs * frequencies}

    def memory(self) -> float:
        """Estimate the peak number of bytes."""
        count = faces.node_count(self.problem.grid)
        steps = 3 * self._likely_record
        period = self._band(self._likely_record).period
        values = 2 * count * (2 * steps + period) + 2 * ROWS_A_CELL * np.ptp(self._span) * period
        matrices = 40 * period * (steps + self.problem.time.samples)
        return float(self._inner.memory() + self.problem.dtype.itemsize * values + matrices + 3000 * count)

    def build(self) -> Stages:
        """Precompute the stages. The propagation ends at the faces, and the last stage carries the sound on."""
        problem, inner = self.problem, self._inner
        scheme = inner.scheme()
        ringing = ringing_time(inner, scheme, self._longest_record * self._crossing, _FOR_RINGING * self._tolerance)
        record = TimeAxis(math.ceil((ringing / self._crossing + _FADE) / _SAMPLING), _SAMPLING)
        around = faces.Faces.around(problem.grid)
        temporal = self._to_traces(around, record)
        sensor = Transducers(self._reception(around), scheme)
        propagation = Propagation(scheme, InitialPressure(inner.box), sensor, temporal.input_shape[1])
        source = Chain(Reshape(self._given.grid.shape, problem.grid.shape, problem.dtype), inner.source())
        return Stages(source, propagation, temporal)

    def _reception(self, around: faces.Faces) -> sparse.csr_array:
        domain = self._inner.domain
        taps = faces.derivative_taps(Pulse.of(self._given))[0]
        parts = [around.reception(domain.shape, np.array(domain.margins)[:, 0], taps, self.problem.dtype)]
        if self._near.channels:
            parts.append(reception_matrix(domain.grid, self._near, "pressure", None))
        return sparse.vstack(parts, "csr").astype(self.problem.dtype, copy=False)

    def _to_traces(self, around: faces.Faces, record: TimeAxis) -> LinearMap:
        problem = self.problem
        dtype, threads = problem.dtype, problem.threads
        a_step = self._inner.step / self._crossing
        time = in_crossings(problem)
        band = self._band(record.end)
        integral = KirchhoffIntegral(problem, around, self._far, band, self._span)

        def faded(times: Array) -> Array:
            return np.sin(np.pi / 2 * np.clip((record.end - times) / _FADE, 0, 1)) ** 2

        # One matrix removes the step's error, fades the record out and takes its spectrum.
        analysis = band.analysis(record).T * faded(record.times)
        analysis = ExactTime(len(analysis), a_step, record, float, threads).backward(analysis).T
        is_velocity = self._given.quantity == "velocity"
        synthesis = band.synthesis(time.times, of_slice=self._across is not None, integrated=is_velocity)
        far = Chain(
            RowProduct(integral.input_shape[0], analysis, dtype, threads),
            integral,
            RowProduct(self._far.channels, synthesis, dtype, threads),
        )
        if not self._near.channels:
            return far
        early = replace(time, samples=max(int(np.sum(time.times <= record.end)), 1))
        exact = ExactTime(early.samples, a_step, early, float, threads, integrated=is_velocity)
        reading = exact.backward(np.diag(faded(early.times))).T[: len(analysis)]
        reading = np.pad(reading, ((0, len(analysis) - len(reading)), (0, time.samples - early.samples)))
        near = RowProduct(self._near.channels, reading, dtype, threads)
        return ByRows([far, near], [np.flatnonzero(self._is_far), np.flatnonzero(~self._is_far)])

    def _band(self, record: float) -> Band:
        has_wake = self.problem.grid.ndim == 2 or is_absorbing(water_of(self.problem.medium))
        return Band.holding(*self._span, record, self._end, has_wake=has_wake)

    @functools.cached_property
    def _span(self) -> tuple[float, float]:
        """The least and the greatest distance, in cells, from a face to a distant receiver."""
        grid, positions = self.problem.grid, self._far.positions
        farthest = distance_range(grid, positions)[1].max() / grid.spacing + faces.MARGIN * math.sqrt(grid.ndim)
        return float(faces.cells_outside(grid, positions).min()), float(farthest)

    @property
    def _longest_record(self) -> float:
        """In crossings. What leaves the box later reaches no receiver in time."""
        return max(self._end - (0 if self._near.channels else self._span[0]), 0) + RINGING / 2

    @property
    def _likely_record(self) -> float:
        grid = self.problem.grid
        diagonals = (4 if grid.ndim == 2 else 1.1) * (3 if has_high_contrast(self.problem.medium) else 1)
        return min(self._longest_record, diagonals * math.hypot(*grid.shape)) + _FADE

    @functools.cached_property
    def _inner(self) -> SteppingEngine | StencilEngine:
        """What steps the box: the stencil where the tolerance allows it and it is the quicker."""
        problem = self.problem
        grid = problem.grid
        # The domain and its errors are those of receivers on the box's corners and the middles of its edges.
        reach = (faces.MARGIN + _CLEARANCE - (grid.ndim == 3)) * grid.spacing
        lines = np.linspace(grid.bounds[0] - reach, grid.bounds[1] + reach, 3).T
        points = np.stack(np.meshgrid(*lines), -1).reshape(-1, grid.ndim)
        points = grid.bounds[0] + np.rint((points - grid.bounds[0]) / grid.spacing) * grid.spacing
        points = np.vstack([points, self._near.positions])
        nodes = Nodes(points, None, np.ones(len(points)), np.ones(len(points)), np.array([0, len(points)]))
        tolerance = tolerance_of(problem)
        boxed = replace(
            problem,
            nodes=nodes,
            direct_nodes=nodes,
            time=TimeAxis(math.ceil(self._likely_record), self._crossing),
            accuracy=tolerance and _FOR_THE_BOX * tolerance,
            # The faces miss more of the shortest waves than any PML reflects.
            counts_band_edge=False,
            # The derivative reads beyond the faces, so the domain cannot end there.
            pml=None if problem.pml is None else max(problem.pml, faces.REACH),
        )
        stepping = SteppingEngine(boxed)
        if boxed.accuracy is None:
            return stepping
        stencil = StencilEngine(boxed)
        if stencil.unsupported_reason():
            return stepping
        is_better = cost.seconds(stencil.work()) < cost.seconds(stepping.work())
        is_better = is_better and stencil.estimated_error() <= boxed.accuracy
        return stencil if is_better or stepping.unsupported_reason() else stepping
