"""Print what maps of speed cost: python -m benchmarks.calibration"""

import numpy as np

import patops as pat
from benchmarks import cases
from benchmarks.timing import laps, median_of_processes, peak_bytes, print_heading, print_row, ratio, stopwatch
from patops.io.readers.formats import open_recording
from patops.settings.table import Settings
from tests import bodies
from tests.strangers import public_folder


def rays_over_green(ndim: int) -> float:
    grid = pat.Grid((333, 333, 1) if ndim == 2 else (96,) * 3, 75e-6)
    receivers = pat.Receivers.ring(256, 40e-3) if ndim == 2 else pat.Receivers.hemisphere(256, 40e-3)
    image, axis = pat.phantoms.vessels(grid), pat.TimeAxis(2030, 25e-9)
    rays, green = (
        pat.PhotoacousticOperator(grid, medium, receivers, axis, engine=engine)
        for medium, engine in ((cases.tissue(grid), "rays"), (pat.Medium(1500.0), "green"))
    )
    return ratio(lambda: rays.backward(rays.forward(image)), lambda: green.backward(green.forward(image)), 7)


def gradient_over_forward(ndim: int) -> float:
    case = cases.scan(*{2: (440, 2, 1200), 3: (76, 3, 300)}[ndim])
    A, image = case.operator(), case.image()
    data = A.forward(image)
    return ratio(lambda: A.sound_speed_gradient(image, data), lambda: A.forward(image), 3)


def gradient_bytes(samples: int) -> int:
    """Return what a gradient adds to the peak memory of a forward and a transpose."""
    case = cases.scan(440, 2, samples, count=8)
    A, image = case.operator(), case.image()
    data = A.forward(image)
    A.backward(data)
    before = peak_bytes()
    A.sound_speed_gradient(image, data)
    return peak_bytes() - before


def gradient_memory_growth() -> float:
    """Return the growth for four times the steps."""
    return float(median_of_processes(gradient_bytes, 4000) / median_of_processes(gradient_bytes, 1000))


def map_seconds(scan: str) -> float:
    """Return the quickest of three searches; NaN for a scan that is absent."""
    grid, receivers, axis, data = bodies.GRID, bodies.RING, bodies.TIME, bodies.reference().traces
    if scan == "mouse":
        if not (public_folder() / "mouse_msot.hdf5").exists():
            return np.nan
        with open_recording(public_folder() / "mouse_msot.hdf5", Settings()) as recording:
            data = np.array([recording.traces.read(0, wavelength) for wavelength in range(2)])
        grid, receivers = pat.Grid((333, 333, 1), 75e-6), pat.Receivers.points(recording.positions)
        axis = pat.TimeAxis(data.shape[-1], 1 / recording.sampling_rate)
    A = pat.PhotoacousticOperator(grid, pat.Medium(1500.0), receivers, axis)
    return float(laps([stopwatch(lambda: pat.calibrate(A, data))], 3).min())


def main() -> None:
    print_heading("Measure", "Result")
    for scan in ("body", "mouse"):
        print_row(f"Finding the {scan}'s map", f"{map_seconds(scan):.1f} s")
    for ndim in (2, 3):
        print_row(f'`"rays"` against `"green"`, {ndim}D', f"{rays_over_green(ndim):.2f}")
        print_row(f"A gradient against a forward, {ndim}D", f"{gradient_over_forward(ndim):.2f}")
    print_row("A gradient's memory for four times the steps", f"{gradient_memory_growth():.2f}")


if __name__ == "__main__":
    main()
