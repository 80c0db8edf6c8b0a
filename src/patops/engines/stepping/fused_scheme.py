"""The step of a lossless medium with no k-space factor: one sweep does everything."""

from patops.engines.stepping.materials import Materials
from patops.engines.stepping.sweeps import Fields, Sweeps
from patops.model.checks import Array


class FusedScheme:
    """`p += K M p`, where M is the sweep and K the stiffness.

    The transpose steps K times the adjoint pressure, which obeys the same update with the sweep transposed.
    """

    def __init__(self, materials: Materials, step: float, threads: int) -> None:
        self.sweeps = Sweeps(materials, step, threads)
        self.stiffness = self.sweeps.coefficient(materials.stiffness(step))

    def start(self) -> "FusedWave":
        """Return a wave at rest."""
        return FusedWave(self)

    def emission_gain(self, index: Array) -> Array:
        """Return what scales an adjoint source at these items of the pressure."""
        return self.stiffness.take(index, mode="clip")


class FusedWave(Fields):
    """One run of a `FusedScheme`."""

    def __init__(self, scheme: FusedScheme) -> None:
        super().__init__(scheme.sweeps)
        self._stiffness = scheme.stiffness

    def advance(self, box: tuple[slice, ...] = (), source: Array | None = None) -> None:
        """Take a step, adding `source` to the pressure in `box`."""
        self.sweep(self.pressure, self.pressure, self._stiffness, transposed=False)
        if source is not None:
            self.within(self.pressure, box)[...] += source

    def retreat(self, box: tuple[slice, ...] = (), source: Array | None = None) -> None:
        """Apply the transpose of `advance`, adding to `source`."""
        if source is not None:
            source += self.within(self.pressure, box) / self.within(self._stiffness, box)
        self.sweep(self.pressure, self.pressure, self._stiffness, transposed=True)
