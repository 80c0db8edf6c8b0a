"""What an engine is given, and what it gives."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from patops.engines.cost import Work
from patops.maps.linear import LinearMap
from patops.model.checks import Array
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.nodes import Nodes
from patops.model.time_axis import TimeAxis


@dataclass(frozen=True)
class Problem:
    """A checked request. `time` starts at or after the laser pulse.

    `direct_nodes` are the fewer nodes that serve an engine in which all sound comes straight from the image.
    `filters` lists what the traces will go through, each as frequencies in Hz and gains. It only shapes the error.
    Outside `support` the image is zero, and an engine need not work out the transpose.
    With `emitters`, the source is their signals at `time`, and no image.
    Without `counts_band_edge`, an engine's `band_edge_error` is neither reported nor worked against.
    """

    grid: Grid
    medium: Medium
    nodes: Nodes
    direct_nodes: Nodes
    time: TimeAxis
    quantity: str
    smoothing: str | None
    threshold: float | None
    time_correction: str
    pml: int | None
    threads: int
    dtype: np.dtype[Any]
    accuracy: float | None = None
    filters: tuple[tuple[Array, Array], ...] = ()
    support: Array | None = None
    acceptance_angle: float | None = None
    emitters: Nodes | None = None
    counts_band_edge: bool = True

    @property
    def hears_gradient(self) -> bool:
        """Whether the receivers are dipoles. A velocity is -2/ρ times the integral of a dipole's trace."""
        return self.quantity != "pressure"

    @property
    def positions(self) -> Array:
        """Those of all the nodes, of the receivers and of any emitters."""
        return np.vstack([each.positions for each in (self.nodes, self.emitters) if each is not None])


@dataclass(frozen=True)
class Stages:
    """The three maps that take an image to traces, in order."""

    source: LinearMap
    propagation: LinearMap
    temporal: LinearMap


class Engine(Protocol):
    """Making an engine is cheap: it allocates nothing large until `build`.

    `covers_receivers` says whether its cost grows with their distance from the image. `is_exact` says whether
    it solves the problem without an approximation, and so may be taken where no `accuracy` is given.
    """

    covers_receivers: bool

    @property
    def is_exact(self) -> bool: ...

    def __init__(self, problem: Problem) -> None: ...

    def unsupported_reason(self) -> str | None:
        """Say why this engine cannot honour the problem, if it cannot."""

    def estimated_error(self) -> float:
        """Estimate the relative error in the traces of one cell, as `engines/accuracy.py` defines it."""

    def band_edge_error(self) -> float:
        """Estimate what the waves near the grid's limit add to that. Smoothing or a response leaves few of them."""

    def work(self) -> Work:
        """Count the operations of one application, by their names in `engines/cost.py`."""

    def memory(self) -> float:
        """Estimate the peak number of bytes."""

    def build(self) -> Stages:
        """Precompute the stages."""
