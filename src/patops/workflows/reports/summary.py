"""A study and its plan in words for the user."""

import numpy as np

from patops.model.checks import Array
from patops.model.medium import is_absorbing
from patops.operator import PhotoacousticOperator
from patops.solvers.reconstruct import DIRECT_METHODS
from patops.workflows.planning.decide import Decisions
from patops.workflows.planning.plausibility import check_range
from patops.workflows.planning.study import Study


def describe_contents(study: Study) -> list[str]:
    """Say what the file holds."""
    recording = study.recording
    counts = zip(recording.traces.shape, ("frame", "wavelength", "receiver", "sample"), strict=True)
    lines = [
        f"{study.path.name}: {recording.format}, " + ", ".join(f"{n} {word}{'s' * (n != 1)}" for n, word in counts)
    ]
    if recording.wavelengths is not None:
        lines.append("wavelengths: " + ", ".join(f"{nm:g}" for nm in recording.wavelengths * 1e9) + " nm")
    return lines


def describe_metadata(study: Study) -> list[str]:
    """Say what is known about the scan before any choice is made, and what is not."""
    recording, settings, lines, missing = study.recording, study.settings, [], study.missing
    if rate := settings.sampling_rate or recording.sampling_rate:
        try:
            check_range("sampling rate", rate)
            lines.append(f"sampling rate: {rate / 1e6:g} MHz")
        except ValueError as error:
            missing.append(f"a usable sampling rate, as {error}")
    if speed := settings.sound_speed or recording.sound_speed:
        lines.append(f"sound speed: {speed:g} m/s" if isinstance(speed, float) else f"sound speed: {speed}")
    if study.layout is not None:
        lines.append(
            f"receivers: {_extent(np.array([study.layout.positions.min(axis=0), study.layout.positions.max(axis=0)]))}"
        )
    if recording.elements is not None:
        lines.append(f"element shape: {recording.elements.kind.lower()}")
    if recording.impulse_response is not None or recording.frequency_responses is not None:
        lines.append(f"response: a stored {'frequency' if recording.impulse_response is None else 'impulse'} response")
    if recording.field_of_view is not None:
        lines.append(f"field of view: {_extent(recording.field_of_view.T)}")
    return [*lines, *study.notes, "missing: " + ("; ".join(missing) or "nothing")]


def describe_choices(study: Study, decisions: Decisions, operator: PhotoacousticOperator) -> list[str]:
    """Say how the images will be made."""
    plan, settings = decisions.plan, study.settings
    volume, steps, medium = plan.view.volume, plan.preprocessing, plan.medium
    speed = (
        "a map"
        if np.ndim(medium.sound_speed)
        else f"{medium.sound_speed:g} m/s" + " by autofocus" * (decisions.focus is not None)
    )
    if medium.body is not None:
        speed += f", and {medium.body.sound_speed:g} m/s in the body" + " along straight rays" * (
            operator.engine == "green"
        )
    band = "none" if steps.band is None else f"{steps.band[0] / 1e6:g} to {steps.band[1] / 1e6:g} MHz"
    polarity = ("inverted" if steps.sign < 0 else "normal") + " (guessed; --polarity sets it)" * (
        settings.polarity == "auto"
    )
    method = settings.method + f", up to {settings.iterations} iterations" * (settings.method not in DIRECT_METHODS)
    return [
        f"image: {' x '.join(map(str, volume.shape))} cells of {volume.spacing * 1e3:g} mm; {_extent(volume.bounds)}",
        f"sound speed: {speed}; {'cylindrical' if plan.view.cylindrical else 'spherical'} waves"
        + "; absorbing" * is_absorbing(medium),
        f"receivers: {decisions.shapes}, sampled at {1e-6 / plan.time.dt:g} MHz; impulse response: "
        f"{decisions.response}",
        f"window: {operator.time.start * 1e6:.4g} to {operator.time.end * 1e6:.4g} us; band: {band}; "
        f"offset {'removed' if steps.remove_offset else 'kept'}",
        f"dead channels: {', '.join(map(str, steps.dead_channels)) or 'none'}; polarity: {polarity}",
        f"method: {method}; {operator.engine} engine",
    ]


def _extent(bounds: Array) -> str:
    spans = (
        f"{low:.4g} to {high:.4g}" if low != high else f"{low:.4g}" for low, high in (bounds.T * 1e3).round(6) + 0.0
    )
    return ", ".join(f"{axis} {span}" for axis, span in zip("xyz", spans, strict=True)) + " mm"
