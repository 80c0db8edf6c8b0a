"""A study and its plan in words for the user."""

import numpy as np

from patops.calibration.channels import flat_channels
from patops.model.checks import Array
from patops.model.layer import Layer
from patops.model.medium import is_absorbing, water_speed
from patops.operator import PhotoacousticOperator
from patops.settings.values import as_ranges
from patops.solvers.iterative.fit import ITERATIVE_METHODS
from patops.solvers.solver import SolverParameters
from patops.workflows.planning.decide import Choices
from patops.workflows.plausibility import check_range
from patops.workflows.reading.study import Study


def describe_contents(study: Study) -> list[str]:
    """Say what the file holds."""
    recording = study.recording
    counts = zip(recording.traces.shape, ("frame", "wavelength", "receiver", "sample"), strict=True)
    lines = [f"{study.name}: {recording.format}, " + ", ".join(f"{n} {word}{'s' * (n != 1)}" for n, word in counts)]
    if recording.wavelengths is not None:
        lines.append("wavelengths: " + ", ".join(f"{nm:g}" for nm in recording.wavelengths * 1e9) + " nm")
    return lines


def describe_metadata(study: Study) -> list[str]:
    """Say what is known about the scan before any choice is made, and what is not."""
    recording = study.recording
    settings = study.settings
    lines = []
    missing = study.missing
    if rate := settings.sampling_rate or recording.sampling_rate:
        try:
            check_range("sampling rate", rate)
            lines.append(f"sampling rate: {rate / 1e6:g} MHz")
        except ValueError as error:
            missing.append(f"a usable sampling rate, as {error}")
        start = settings.delay if isinstance(settings.delay, float) else recording.start
        first = (start or 0.0) * 1e6
        length = (recording.traces.shape[3] - 1) / rate * 1e6
        lines.append(
            f"times: {first:.4g} to {first + length:.4g} us after the pulse"
            + (" (no delay is stated)" if start is None else "")
        )
    if recording.times is not None and len(recording.times) > 1:
        lines.append(f"the frames span {np.nanmax(recording.times):.4g} s")
    traces = recording.traces.read(0, 0)
    finite = traces[np.isfinite(traces)]
    lines.append(
        (
            f"first sinogram: values from {finite.min():.4g} to {finite.max():.4g}"
            if finite.size
            else "first sinogram: no numbers"
        )
        + f"; flat or empty channels: {_briefly(tuple(flat_channels(traces)))}"
    )
    if speed := settings.sound_speed or recording.sound_speed:
        lines.append(
            f"sound speed: {speed:g} m/s"
            if isinstance(speed, float)
            else f"sound speed: {getattr(speed, 'name', speed)}"
        )
    if study.layout is not None:
        lines.append(
            f"receivers: {_extent(np.array([study.layout.positions.min(axis=0), study.layout.positions.max(axis=0)]))}"
        )
        ends = (_extent(study.layout.positions[[end, end]]) for end in (0, -1))
        lines.append("the first is at {}, and the last at {}".format(*ends))
    if recording.elements is not None:
        lines.append(f"element shape: {recording.elements.kind.lower()}")
    if recording.impulse_response is not None or recording.frequency_responses is not None:
        lines.append(f"response: a stored {'frequency' if recording.impulse_response is None else 'impulse'} response")
    if recording.field_of_view is not None:
        lines.append(f"field of view: {_extent(recording.field_of_view.T)}")
    return [*lines, *study.notes, "missing: " + ("; ".join(missing) or "nothing")]


def describe_choices(study: Study, choices: Choices, operator: PhotoacousticOperator) -> list[str]:
    """Say how the images will be made, and which flag overrides each choice."""
    plan = choices.parameters
    setup = choices.parameters.setup
    volume = setup.view.volume
    steps = setup.preprocessing
    acoustics = setup.acoustics
    band = "none" if steps.band is None else f"{steps.band[0] / 1e6:g} to {steps.band[1] / 1e6:g} MHz"
    is_guessed = study.settings.polarity == "auto" and not isinstance(study.settings.response_phase, float)
    polarity = ("inverted" if acoustics.sign < 0 else "normal") + f" ({'guessed; ' * is_guessed}--polarity)"
    response = choices.response
    if acoustics.magnitude is not None:
        corner = acoustics.magnitude.corner
        response = "estimated from the traces" + (f", halved below {corner / 1e6:.2g} MHz" if corner else "")
    phase = f"{np.degrees(acoustics.phase):.0f} deg"
    if acoustics.curve is not None:
        low, high = np.degrees(acoustics.phases(acoustics.curve.frequencies[[0, -1]]))
        phase += f" on average, from {low:.0f} at low frequencies to {high:.0f} at high ones"
    thickness = f"; {plan.slice_thickness * 1e3:g} mm thick (--slice-thickness)" if plan.slice_thickness else ""
    shared = "" if steps.shared is None else "; what all channels share is removed (--remove-shared)"
    return [
        f"image: {' x '.join(map(str, volume.shape))} cells of {volume.spacing * 1e3:g} mm (--spacing); "
        f"{_extent(volume.bounds)} (--size, --center){thickness}",
        f"sound speed: {_speed(choices, operator.engine)} (--sound-speed, --speed-map); "
        f"{'cylindrical' if setup.view.cylindrical else 'spherical'} waves (--propagation)"
        + ("; absorbing" if is_absorbing(setup.medium) else ""),
        f"receivers: {choices.shapes} (--element-width), sampled at {1e-6 / setup.time.dt:g} MHz",
        f"impulse response: {response} (--impulse-response); phase {phase} (--response-phase)",
        f"window: {operator.time.start * 1e6:.4g} to {operator.time.end * 1e6:.4g} us (--window); "
        f"band: {band} (--band); offset {'removed' if steps.remove_offset else 'kept'} (--remove-offset){shared}",
        f"dead channels: {_briefly(steps.dead_channels)} (--dead-channels); polarity: {polarity}",
        f"method: {_method(plan.solver)}; {operator.engine} engine (--engine), "
        f"with an estimated error of {operator.estimated_error:.2g} (--accuracy)",
        f"envelope: {'on' if plan.envelope else 'off'} (--envelope)",
    ]


def _speed(choices: Choices, engine: str) -> str:
    medium = choices.parameters.setup.medium
    if np.ndim(medium.sound_speed):
        low, high = np.min(medium.sound_speed), np.max(medium.sound_speed)
        speed = f"a map of {low:.0f} to {high:.0f} m/s, in water of {water_speed(medium):.0f} m/s"
    else:
        speed = f"{medium.sound_speed:g} m/s" + (
            " by autofocus" if choices.focus and choices.focus.sound_speed == medium.sound_speed else ""
        )
    if isinstance(medium.body, Layer):
        return f"{speed}, behind a layer of {medium.body.sound_speed:g} m/s that refracts"
    if medium.body is not None:
        speed += f", and {medium.body.sound_speed:g} m/s in the body"
    bends_no_ray = engine in ("green", "planar", "ring", "rays")
    return speed + (" along straight rays" if bends_no_ray and bool(medium.body or np.ndim(medium.sound_speed)) else "")


def _method(solver: SolverParameters) -> str:
    if solver.method == "restored":
        fit = f"a fit of {solver.iterations} steps" if solver.iterations else "a single pass"
        return f"restored (--method), with {fit}"
    if solver.method not in ITERATIVE_METHODS:
        return (
            f"{solver.method} (--method)"
            + ", times the coherence factor (--coherence-factor)" * solver.coherence_factor
        )
    sign = "non-negative" if solver.nonnegative and solver.method != "lsqr" else "signed"
    return (
        f"{solver.method} (--method), up to {solver.iterations} iterations (--iterations), {sign} (--nonnegative)"
        + (f", total variation {solver.tv:g} (--tv)" if solver.method == "fista" else "")
    )


def _briefly(channels: tuple[int, ...]) -> str:
    listed = as_ranges(channels) or "none"
    return listed if len(listed) < 80 else f"{listed[: listed.rindex(',', 0, 70)]},... ({len(channels)} in all)"


def _extent(bounds: Array) -> str:
    spans = (
        f"{low:.4g} to {high:.4g}" if low != high else f"{low:.4g}" for low, high in (bounds.T * 1e3).round(6) + 0.0
    )
    return ", ".join(f"{axis} {span}" for axis, span in zip("xyz", spans, strict=True)) + " mm"
