"""What a file says about its pulses and its timing: used, or else told."""

from dataclasses import replace

import numpy as np

from patops.io.recording import Recording
from patops.messages import tell, warn
from patops.model.checks import Array
from patops.settings.table import Settings


def corrected(recording: Recording, settings: Settings) -> Recording:
    """Divide the traces by each pulse's energy, relative to the file's mean, and by the gains that it lists."""
    tell(*_contradictions(recording, settings), *_movements(recording))
    energies = _relative_energies(recording.energies, settings.laser_energy)
    gains = recording.gains if settings.undo_gains else None
    if gains is not None:
        tell("undid the gains that the file lists; --undo-gains off does not")
    elif recording.gains is not None:
        tell("not used: the file's gains")
    return replace(recording, traces=recording.traces.divided(energies, gains))


def _relative_energies(energies: Array | None, are_wanted: bool) -> Array | None:
    if energies is None:
        return None
    known = np.isfinite(energies) & (energies > 0)
    if not known.any():
        return None
    relative = np.where(known, energies / energies[known].mean(), 1.0)
    spread = f"{relative.min():.2f} to {relative.max():.2f} of the mean"
    if np.ptp(relative) and are_wanted:
        tell(f"divided by each pulse's laser energy, {spread}; --laser-energy off does not")
    elif np.ptp(relative):
        tell(f"not used: the laser energies, {spread}")
    if not known.all():
        warn(f"{np.sum(~known)} pulse(s) have no laser energy, and stay as they are")
    return relative if np.ptp(relative) and are_wanted else None


def _contradictions(recording: Recording, settings: Settings) -> list[str]:
    notes = []
    rate = recording.sampling_rate
    start = recording.start
    if rate and settings.sampling_rate and abs(settings.sampling_rate / rate - 1) > 1e-3:
        notes.append(
            f"warning: --sampling-rate {settings.sampling_rate / 1e6:g}MHz is used, "
            f"but the file says {rate / 1e6:g} MHz"
        )
    if rate and start and isinstance(settings.delay, float) and abs(settings.delay - start) * rate > 0.5:
        notes.append(
            f"warning: --delay {settings.delay * 1e6:g}us is used, but the file's times start at {start * 1e6:g} us"
        )
    return notes


def _movements(recording: Recording) -> list[str]:
    notes = []
    places = recording.slice_positions
    if places is not None and np.isfinite(places).all() and np.ptp(places) > 1e-6:
        notes.append(
            f"the frames are slices from {places.min() * 1e3:g} to {places.max() * 1e3:g} mm; "
            "each is imaged in its own plane, and the result keeps their places as slice_positions"
        )
    if recording.poses is not None and np.nan_to_num(recording.poses).any():
        notes.append(
            "warning: the file gives poses, by which the array moves; they are not applied, so each image is in the "
            "array's own coordinates, and the result keeps them as poses"
        )
    return notes
