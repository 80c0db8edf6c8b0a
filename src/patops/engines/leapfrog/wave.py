"""A scheme holds the tables of a step, which never change. A wave holds the fields of one run of it."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from patops.engines.kernels.sharing import task_counters
from patops.engines.kernels.simd import aligned_zeros
from patops.engines.leapfrog.cell_kernel import Work
from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.relaxation import Relaxations
from patops.model.checks import Array

Box = tuple[slice, ...]

# With fewer, a thread spends longer at the barriers than at work.
_CELLS_WORTH_A_THREAD = 2**14
# Workers' scratch rows lie whole pages apart, so that one's prefetcher never takes another's lines.
_SCRATCH_GAP = 2048


class Layout(Protocol):
    """How a field of `size` items lies in memory."""

    size: int

    def shaped(self, field: Array) -> Array:
        """View a flat field with the domain's shape."""

    def index(self, cells: Array) -> Array:
        """Return where a field keeps these cells, given in C order."""


class Places(NamedTuple):
    """Where a wave holds some columns of a reception matrix, and the gains for reading and for writing them.

    The pressure is read, and the inflow written. But `in_velocity`, both are a velocity's change over a step.
    """

    index_of: Array
    reading: Array
    writing: Array
    in_velocity: bool = False


class Scheme:
    """The tables of a step. Each way of taking the derivatives has a subclass."""

    def __init__(self, materials: Materials, layout: Layout, law: Relaxations, threads: int) -> None:
        self.materials = materials
        self.layout = layout
        self.dtype: np.dtype[Any] = materials.dtype
        self.threads = max(min(threads, math.prod(materials.domain.shape) // _CELLS_WORTH_A_THREAD), 1)
        self.decays = law.decays.astype(self.dtype)
        self.gains = law.gains.astype(self.dtype)

    def start(self, *, transposed: bool = False, driven: bool = False) -> "Wave":
        """Return a wave at rest. Its inflow is looked at only if it is `driven`."""
        raise NotImplementedError

    def places(self, columns: Array) -> Places:
        """Find these cells of the domain, given in C order."""
        return Places(self.layout.index(columns), np.ones(len(columns)), np.ones(len(columns)))

    def stiffnesses(self, box: Box) -> list[Array]:
        """Return B(∞) in part of the domain, and then the relaxations' maps, as the kernel has rounded them."""
        raise NotImplementedError

    def memories_in(self, memories: Array, box: Box) -> Iterable[Array]:
        """Return each relaxation's memory in part of the domain."""
        return [self.layout.shaped(field)[box] for field in memories]

    def compliances(self, box: Box) -> list[Array]:
        """Return what multiplies the pressure, and each memory, to give the compression."""
        instant, *maps = self.stiffnesses(box)
        weights = [gain * maps[which % len(maps)] for which, gain in enumerate(self.gains)]
        at_rest = 1 / (instant - sum(weights) if weights else instant)
        return [at_rest, *(at_rest * weight / (1 - decay) for weight, decay in zip(weights, self.decays, strict=True))]


class Wave:
    """The fields of one run, each flat in the scheme's layout. Lengths are in cells, and times in steps.

    Attributes:
        pressure: At the cells, and at whole steps.
        velocity: One field for each axis, half a cell further along it, and half a step earlier.
        inflow: The volume that enters each cell during the next step, which empties it.
        memories: A field's room for each relaxation. The scheme says how they lie in it.
        layer_memories: Those of the PML's filters, for its cells alone.
    """

    def __init__(
        self, scheme: Scheme, velocities: int, layer_room: int, scratch_room: int, *, transposed: bool, driven: bool
    ) -> None:
        self.scheme = scheme
        self.transposed = transposed
        self.driven = driven
        size, dtype = scheme.layout.size, scheme.dtype
        fields = aligned_zeros((2 + velocities + len(scheme.decays), size), dtype)
        self.inflow, self.pressure = fields[:2]
        self.velocity = fields[2 : 2 + velocities]
        self.memories = fields[2 + velocities :]
        self.layer_memories = aligned_zeros(layer_room, dtype)
        # All that one step hands on to the next.
        self.state = [fields[1:], self.layer_memories]
        scratch = aligned_zeros((scheme.threads, scratch_room + _SCRATCH_GAP), dtype)
        counters = task_counters(scheme.threads)
        self._work = Work(self.inflow, self.velocity, self.memories, self.layer_memories, scratch, counters)

    def step(self) -> None:
        """Advance the velocity, and then the pressure."""
        raise NotImplementedError

    def add_pressure(self, box: Box, values: Array) -> None:
        """Add to the pressure in part of the domain."""
        self.scheme.layout.shaped(self.pressure)[box] += values

    def compression(self, box: Box) -> Array:
        """Return all the volume that has entered each cell. In a transposed run, it is the pressure's adjoint."""
        return self._compression_of(self.pressure, box)

    def _compression_of(self, pressure: Array, box: Box) -> Array:
        first, *others = self.scheme.compliances(box)
        total = first * self.scheme.layout.shaped(pressure)[box]
        for compliance, memory in zip(others, self.scheme.memories_in(self.memories, box), strict=True):
            total += compliance * memory
        return total
