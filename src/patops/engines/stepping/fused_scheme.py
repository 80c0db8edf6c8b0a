"""The step of a lossless medium with no k-space factor: one sweep does everything."""

from patops.engines.leapfrog.materials import Materials
from patops.engines.leapfrog.scheme import Box, TapPlaces
from patops.engines.stepping.sweeps import Fields, Sweeps
from patops.model.checks import Array


class FusedScheme:
    """`p += K M p`, where M is the sweep and K the stiffness.

    The transpose steps K times the adjoint pressure, which obeys the same update with the sweep transposed.
    """

    tape_fields = 1

    def __init__(self, materials: Materials, step: float, threads: int) -> None:
        self.sweeps = sweeps = Sweeps(materials, step, threads)
        self.dtype = sweeps.dtype
        self.threads = sweeps.threads
        self.stiffness = sweeps.coefficient(materials.stiffness(step))
        self.one = sweeps.coefficient(1.0)
        self.minus_one = sweeps.coefficient(-1.0)

    def start(self) -> "FusedWave":
        """Return a wave at rest."""
        return FusedWave(self)

    def tap(self, columns: Array, *, dipole: bool) -> TapPlaces:
        """Find these columns of the reception matrix in the state."""
        return self.sweeps.tap(columns, self.stiffness, dipole=dipole)


class FusedWave(Fields):
    """One run of a `FusedScheme`."""

    def __init__(self, scheme: FusedScheme) -> None:
        super().__init__(scheme.sweeps)
        self._scheme = scheme
        self.carried = [self.state]

    def advance(self, tape: Array | None = None) -> None:
        """Take a step. `tape` receives what the gradient needs of it: the pressure's change."""
        if tape is not None:
            self.multiply(tape[0], self._scheme.minus_one, self.pressure)
        self.sweep(self.pressure, self.pressure, self._scheme.stiffness, transposed=False)
        if tape is not None:
            self.multiply(tape[0], self._scheme.one, self.pressure, add=True)

    def retreat(self, tape: Array | None = None, total: Array | None = None) -> None:
        """Apply the transpose of `advance`, and add that step's share of the gradient to `total`."""
        if tape is not None and total is not None:
            self.multiply(total, self.pressure, tape[0], add=True)
        self.sweep(self.pressure, self.pressure, self._scheme.stiffness, transposed=True)

    def extract(self, box: Box) -> Array:
        """Apply the transpose of `advance` and then `inject`, and return the source's part."""
        source = self.within(self.pressure, box) / self.within(self._scheme.stiffness, box)
        self.retreat()
        return source

    def log_speed_gradient(self, total: Array) -> Array:
        """Turn the sum that `retreat` made into the gradient in the logarithm of each cell's speed."""
        return 2 * self.within(total, ()) / self.within(self._scheme.stiffness, ())
