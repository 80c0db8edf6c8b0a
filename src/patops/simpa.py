"""An acoustic step for SIMPA that needs no MATLAB. Needs the `simpa` extra."""

from patops.adapters.simpa_acoustics import PatopsAdapter

__all__ = ["PatopsAdapter"]
