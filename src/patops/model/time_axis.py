"""When the samples are taken."""

from dataclasses import dataclass

import numpy as np

from patops.model import checks
from patops.model.checks import Array


@dataclass(frozen=True)
class TimeAxis:
    """Sample `i` is taken at `start + i * dt`; the laser fires at time zero.

    Args:
        samples: The length of a trace.
        dt: Seconds between samples.
        start: The time of the first sample. There is no sound before time zero.

    Raises:
        ValueError: If `samples` is no whole number above zero, or `dt` is not positive.

    Examples:
        >>> pat.TimeAxis(3, dt=1 / 40e6, start=2e-6).times * 1e6
        array([2.   , 2.025, 2.05 ])
    """

    samples: int
    dt: float
    start: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            samples=checks.whole("samples", self.samples),
            dt=checks.positive("dt", self.dt),
            start=checks.finite("start", self.start),
        )

    @property
    def times(self) -> Array:
        """The time of every sample, in seconds."""
        return self.start + self.dt * np.arange(self.samples)

    @property
    def end(self) -> float:
        """The time of the last sample, in seconds."""
        return self.start + self.dt * (self.samples - 1)


def samples_before(time: TimeAxis, instant: float) -> int:
    """Count the samples taken before `instant`, allowing for rounding."""
    return int(np.clip(np.ceil((instant - time.start) / time.dt - 1e-6), 0, time.samples))


def excerpt(time: TimeAxis, first: int, stop: int) -> TimeAxis:
    """Return the axis of samples `first` to `stop`, which may lie beyond either end."""
    return TimeAxis(stop - first, time.dt, time.start + first * time.dt)
