"""Print what each engine gains where it applies: python -m benchmarks.engines"""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import patops as pat
from benchmarks import cases
from benchmarks.scaling import bytes_added
from benchmarks.timing import laps, median_of_processes, print_heading, print_row, ratio, stopwatch
from patops.engines.kernels import fftw
from tests.closed_forms import relative_error


def frames_gain(transposed: bool) -> float:
    """Return how much faster sixteen frames go together than one by one."""
    A = cases.slice_scan().operator()
    one, many = (A.rmatvec, A.rmatmat) if transposed else (A.matvec, A.matmat)
    frames = np.random.default_rng(0).random((16, A.shape[not transposed]), np.float32)
    return ratio(lambda: [one(frame) for frame in frames], lambda: many(frames.T), 5)


def command_seconds(frames: int) -> tuple[float, float]:
    """Return the command's seconds an image: all told, and once its choices are made."""
    case, marks = cases.slice_scan(), []
    traces = case.operator().forward(case.image())
    noise = np.random.default_rng(0).standard_normal((frames, *traces.shape), np.float32)
    settings = {
        "ring_radius": "40mm",
        "sampling_rate": "40MHz",
        "sound_speed": 1500,
        "spacing": "75um",
        "size": "24.975mm",
    }
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "study.npy"), traces + 0.05 * traces.std() * noise)
        started = time.perf_counter()
        pat.reconstruct_file(
            Path(folder, "study.npy"),
            Path(folder, "images.h5"),
            report=str,
            progress=lambda *_: marks.append(time.perf_counter()),
            **settings,
        )
    return (time.perf_counter() - started) / frames, (marks[-1] - marks[0]) / frames


def against(case: cases.Case, image: np.ndarray, engine: str, other: str, rounds: int = 3) -> tuple[float, float]:
    """Return an engine's speed-up over another, and the difference of their traces."""
    operators, traces = [case.operator(engine=name) for name in (engine, other)], {}
    contenders = [stopwatch(lambda A=A: traces.update({A.engine: A.forward(image)})) for A in operators]
    ours, theirs = laps(contenders, rounds).min(axis=1)
    return theirs / ours, relative_error(traces[engine], traces[other])


def planar_against_green() -> tuple[float, float]:
    case = cases.raster()
    return against(case, np.random.default_rng(0).standard_normal(case.grid.shape), "planar", "green")


def stencil_against_stepping(ndim: int) -> tuple[float, float]:
    case = cases.real_tissue(ndim)
    return against(case, case.image(), "stencil", "stepping")


def staggered_over_one_field(ndim: int) -> float:
    """Return the cost in real tissue of the stencil that serves beside gas, against the usual one."""
    case = cases.real_tissue(ndim)
    one_field, image = case.operator(engine="stencil"), case.image()
    with mock.patch("patops.engines.leapfrog.stencil.engine._MOST_DENSITY_RATIO", 0):
        staggered = case.operator(engine="stencil")
    return ratio(lambda: staggered.forward(image), lambda: one_field.forward(image), 3)


def bytes_a_cell(engine: str) -> float:
    """Return what real tissue's maps, its operator and their use add to the peak memory, for each cell of the image."""
    warm = cases.real_tissue(3, 12, samples=20)
    added, A = bytes_added(warm, lambda: cases.real_tissue(3, 160, samples=20), engine=engine)
    return added / A.grid.size


def nanoseconds_a_pair(side: int = 256, count: int = 1024) -> np.ndarray:
    """Return the Green's-function engine's time for each pair of cell and receiver, forward and transposed."""
    case = cases.far_bowl(side, count)
    A, image = case.operator(), np.random.default_rng(0).random(case.grid.shape, np.float32)
    data = np.ones(A.output_shape, np.float32)
    seconds = laps([stopwatch(lambda: A.forward(image)), stopwatch(lambda: A.backward(data))], 3).min(axis=1)
    return 1e9 * seconds / (case.grid.size * count)


def hidden_over_direct() -> float:
    """Return the cost of stepping 480² cells through pyFFTW's plan objects, against FFTW's entry points."""
    case = cases.scan(440, 2, 400)
    direct, image = case.operator(pml=20, smoothing=None), case.image()
    fftw.plan.cache_clear()
    with mock.patch.object(fftw, "_library", return_value=None):
        hidden = case.operator(pml=20, smoothing=None)
    fftw.plan.cache_clear()
    return ratio(lambda: hidden.forward(image), lambda: direct.forward(image), 5)


def main() -> None:
    print_heading("Measure", "Result")
    faster = "{:.1f} times as fast, and {:.1e} apart"
    for ndim in (2, 3):
        print_row(f'`"stencil"` against `"stepping"`, {ndim}D', faster.format(*stencil_against_stepping(ndim)))
        print_row("Its staggered scheme against its one field", f"{staggered_over_one_field(ndim):.1f} times as long")
    for engine in ("stencil", "stepping"):
        print_row(f'Memory of `"{engine}"`, 160³', f"{median_of_processes(bytes_a_cell, engine):.0f} bytes a cell")
    print_row('`"planar"` against `"green"`', faster.format(*planar_against_green()))
    print_row("16 frames against one by one", f"{frames_gain(False):.1f} forward, {frames_gain(True):.1f} transposed")
    command_seconds(1)
    for frames in (1, 64):
        print_row(
            f"The command on {frames} frames",
            "{:.2f} s an image, {:.2f} s without the choices".format(*command_seconds(frames)),
        )
    for side, count in ((128, 512), (256, 1024)):
        pair = "{:.2f} ns a pair forward, {:.2f} transposed".format(*nanoseconds_a_pair(side, count))
        print_row(f'`"green"`, {side}³ under {count}', pair)
    print_row("Stepping with FFTW hidden", f"{hidden_over_direct():.1f} times as long")


if __name__ == "__main__":
    main()
