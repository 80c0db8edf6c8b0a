"""From a scan file to an IPASC file."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from patops import phantoms
from patops.files import PathLike
from patops.io.containers.stored import Stored
from patops.io.recording import Recording
from patops.io.traces import Traces
from patops.io.writers.atomic import check_output, claimed, replacing
from patops.io.writers.ipasc import write_ipasc
from patops.messages import collecting
from patops.model.checks import Array
from patops.model.grid import distance_range
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator
from patops.settings.table import Settings, named_files
from patops.workflows import plausibility
from patops.workflows.geometry import layout as layouts
from patops.workflows.geometry.array_geometry import array_geometry
from patops.workflows.geometry.elements import choose_receivers, uniform_elements
from patops.workflows.geometry.field_of_view import SourceExtent, choose_view
from patops.workflows.noise import with_noise
from patops.workflows.planning.response import stated_response
from patops.workflows.planning.tissue import choose_medium, covering_shape, framed_by, given_maps, on_grid
from patops.workflows.reading.named_files import read_named_files
from patops.workflows.reading.repeating import gather_settings

# IPASC asks for an optical wavelength, which no simulation of sound depends on.
_NOMINAL_WAVELENGTH = 800e-9


def simulate_file(scan: PathLike, output: PathLike, *, overwrite: bool = False, **given: Any) -> list[str]:
    """Simulate the scan, write it, and return lines that say what was done."""
    settings = gather_settings(scan, given)
    output = Path(output)
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise ValueError(f"a simulation is written as IPASC; end {output.name} in .hdf5")
    check_output(output, [Path(scan), *named_files(settings)])
    with claimed(output, overwrite=overwrite), collecting() as notes:
        done = _simulate(read_named_files(settings), Path(scan), output, overwrite)
    return [*notes, done, f"wrote {output}"]


def _simulate(settings: Settings, scan: Path, output: Path, overwrite: bool) -> str:
    listed = layouts.listed_layout(settings)
    count = settings.count if listed is None else len(listed.positions)
    layout = layouts.choose_layout(settings, listed, count, None) if count else None
    rate = settings.sampling_rate
    speed = settings.sound_speed
    if layout is None or rate is None or speed is None or isinstance(speed, str):
        raise ValueError(
            f"{scan.name} must give sampling_rate, a sound_speed, and positions or a count with ring_radius or pitch"
        )
    plausibility.check_range("sampling rate", rate)

    maps = given_maps(settings, "p0")
    settings = framed_by(maps, settings)
    geometry = array_geometry(layout, None, len(settings.size or ()) == 3)
    view = choose_view(settings, geometry, None, SourceExtent.unseen(rate, geometry, settings), covering_shape(maps))
    view = replace(view, cylindrical=settings.propagation == "cylindrical")
    medium = choose_medium(settings, maps, view, speed if isinstance(speed, float) else 0.0, geometry)
    receivers, shapes = choose_receivers(settings, layout, view, None)
    crossing = distance_range(view.grid, receivers.positions)[1].max() / np.min(medium.sound_speed)
    start = settings.delay or 0.0
    if isinstance(start, str):
        raise ValueError("a simulation cannot find its own delay; give --delay a time")
    plausibility.check_range("trigger delay", start)
    time = TimeAxis(settings.samples or max(math.ceil((1.2 * crossing - start) * rate), 1), 1 / rate, start)
    plausibility.check_record(
        view.grid, receivers.positions, time, np.min(medium.sound_speed), np.max(medium.sound_speed)
    )
    response = stated_response(settings, None, time, len(receivers)).kernel
    engine: Any = settings.engine
    operator = PhotoacousticOperator(
        view.grid,
        medium,
        receivers,
        time,
        impulse_response=response,
        engine=engine,
        threads=settings.threads,
        accuracy=settings.accuracy,
    )
    data = operator.forward(
        on_grid("p0", maps["p0"], view) if "p0" in maps else phantoms.vessels(view.grid, seed=settings.seed)
    )
    data = data if settings.snr is None else with_noise(data, settings.snr, settings.seed)

    half_size = np.array([n * (n > 1) for n in view.volume.shape]) * view.volume.spacing / 2
    recording = Recording(
        "IPASC",
        Traces(output.name, Stored.of(data), ("receivers", "samples")),
        sampling_rate=rate,
        sound_speed=float(np.mean(medium.sound_speed)),
        start=start,
        propagation="cylindrical" if view.cylindrical else "spherical",
        wavelengths=np.array([_NOMINAL_WAVELENGTH]),
        positions=layout.positions,
        normals=layout.normals,
        elements=uniform_elements(settings.element_width or 0.0, view, len(receivers)),
        frequency_responses=None if response is None else _gain_curves(response, time, len(receivers)),
        field_of_view=np.column_stack([view.volume.center - half_size, view.volume.center + half_size]),
    )
    with replacing(output, overwrite=overwrite) as stream:
        write_ipasc(stream, recording)
    cells = " x ".join(map(str, view.volume.shape))
    done = (
        f"simulated {cells} cells with the {operator.engine} engine, with an estimated error of "
        f"{operator.estimated_error:.2g}; {len(receivers)} {shapes}, {time.samples} samples"
    )
    return done


def _gain_curves(response: Array, time: TimeAxis, count: int) -> list[Array]:
    gains = np.broadcast_to(abs(np.fft.rfft(response)), (count, response.shape[-1] // 2 + 1))
    return [np.array([np.fft.rfftfreq(response.shape[-1], time.dt), row]) for row in gains]
