"""Time measured studies against a plain Numba sum: python -m benchmarks.scanner_rate"""

import argparse
import functools
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

import patops as pat
from benchmarks import patato_peer
from benchmarks.plain_sum import plain_sum
from benchmarks.timing import laps, median_of_processes, peak_bytes, print_heading, print_row, stopwatch
from patops.engines.kernels.simd import LANES
from tests import yardstick
from tests.strangers import public_folder

CELLS, SPACING = 333, 75e-6
VIEW = {"size": CELLS * SPACING, "spacing": SPACING, "center": (0, 0, 0)}
# OpenBLAS's idle threads spin this long after a call, on the cores that the next contender needs.
SETTLING_SECONDS = 0.2


def write_study(path: Path, frames: int, wavelengths: int = 2) -> Path:
    """Repeat the measured mouse, with its last bit changed at random: identical sinograms would be imaged once."""
    rng = np.random.default_rng(0)
    with h5py.File(public_folder() / "mouse_msot.hdf5") as mouse, h5py.File(path, "w") as study:
        frame = mouse["raw_data"][0, :wavelengths]
        study.update(
            GEOMETRY=mouse["GEOMETRY"][()], irf=mouse["irf"][()], wavelengths=mouse["wavelengths"][:wavelengths]
        )
        study.attrs.update(mouse.attrs)
        traces = study.create_dataset("raw_data", (frames, *frame.shape), frame.dtype)
        traces.attrs.update(mouse["raw_data"].attrs)
        for index in range(frames):
            traces[index] = frame ^ rng.integers(0, 2, frame.shape, frame.dtype)
    return path


def print_work(title: str, seconds: Callable[[], float], A: pat.PhotoacousticOperator, rounds: int) -> None:
    """Print the median time, and the median of its ratios to each sum's."""
    contenders = [seconds, *(each_of(plain_sum(A, tuned=tuned), 1, 5) for tuned in (False, True))]
    laps(contenders, 1)
    time.sleep(SETTLING_SECONDS)
    ours, *units = laps(contenders, rounds)
    print_row(title, f"{1e3 * np.median(ours):.3g} ms", *(f"{np.median(ours / unit):.2g}" for unit in units))


def each_of(action: Callable[[], object], images: int, repeats: int = 1) -> Callable[[], float]:
    """Make a contender that gives the seconds for each of an action's images."""
    return lambda: float(np.median(laps([stopwatch(action)], repeats))) / images


def mouse(folder: Path, rounds: int) -> None:
    for wavelengths in (1, 2):
        study = write_study(folder / f"study{wavelengths}.hdf5", 64 // wavelengths, wavelengths)
        with pat.load_scan(study) as scan:
            plan = pat.plan(scan, **VIEW)
            title = f"The mouse, 333², each of a study of 64, at {wavelengths} wavelength(s)"
            print_work(title, each_of(plan.run, 64), plan.operator, rounds)
            sinogram = scan.traces[0, 0]
    A = plan.operator
    print_work("The same, one sinogram alone", each_of(lambda: plan.image(sinogram), 1, 9), A, rounds)
    print_work("The plain sum itself", each_of(plain_sum(A), 1, 5), A, rounds)
    with patato_peer.contender(study, CELLS, CELLS * SPACING) as patato:
        if patato is not None:
            print_work("PATATO's backprojection, with no filter", patato, A, rounds)


def applications(rounds: int) -> None:
    scan = pat.Grid((544, 544, 1), 55e-6), pat.Medium(1500), pat.Receivers.arc(256, 40.5e-3, 1.5 * np.pi)
    warnings.filterwarnings("ignore", "no engine meets")  # Not in the shortest waves of an unsmoothed image.
    for accuracy in (0.01, None):
        A = pat.PhotoacousticOperator(*scan, pat.TimeAxis(1200, 25e-9, 12e-6), smoothing=None, accuracy=accuracy)
        for name, operator in (("forward", A), ("transpose", A.T)):
            stack = np.random.default_rng(0).standard_normal((16, operator.shape[1]), np.float32)
            title = f'544² under 256 receivers, `"{A.engine}"`: the {name}'
            print_work(title, each_of(functools.partial(operator.matvec, stack[0]), 1, 9), A, rounds)
            print_work(
                "The same, each of 16 frames", each_of(functools.partial(operator.matmat, stack.T), 16), A, rounds
            )


def hairs(rounds: int) -> None:
    probe = yardstick.hairs_probe(public_folder() / "hairs_probe.lom")
    frames = probe.traces ^ np.random.default_rng(0).integers(0, 2, (32, 1, *probe.traces.shape), np.int16)
    scan = pat.Scan(
        frames,
        np.insert(probe.places, 1, 0, axis=1) * 1e-3,
        pat.TimeAxis(frames.shape[-1], 1 / probe.rate),
        probe.speed,
    )
    for title, options in {"the single pass": {"iterations": 0}, "the default": {}}.items():
        plan = pat.plan(scan, spacing="0.1mm", **options)
        print_work(f"The hairs at 0.1 mm, each of a study of 32: {title}", each_of(plan.run, 32), plan.operator, rounds)


def tall_elements(rounds: int) -> None:
    line, ring = pat.Receivers.line(128, 0.4e-3, center=(0, 0, 0)), pat.Receivers.ring(128, 20e-3, center=(0, 0, 0))
    arrays = {
        "on a line": (pat.Grid((512, 1, 400), 1e-4, (0, 0, 20e-3)), line),
        "on a ring": (pat.Grid((200, 200, 1), 1e-4), ring),
    }
    print_heading("128 elements of 0.35 x 5 mm, focused at 20 mm", "Forward", "Over the time for points")
    for title, (grid, points) in arrays.items():
        tall = pat.Receivers.cylinders(points.positions, points.normals, 0.35e-3, 5e-3, 20e-3)
        image = np.random.default_rng(0).standard_normal(grid.shape, np.float32)
        operators = [
            pat.PhotoacousticOperator(grid, pat.Medium(1500), each, pat.TimeAxis(1200, 33e-9), accuracy=0.02)
            for each in (tall, points)
        ]
        time.sleep(SETTLING_SECONDS)
        ours, unit = laps([each_of(functools.partial(A.forward, image), 1, 5) for A in operators], rounds)
        print_row(title, f"{1e3 * np.median(ours):.3g} ms", f"{np.median(ours / unit):.2g}")


def wide_elements(rounds: int) -> None:
    scan = pat.Grid((544, 544, 1), 55e-6), pat.Medium(1500)
    image = np.random.default_rng(0).standard_normal(scan[0].shape, np.float32)
    operators = [
        pat.PhotoacousticOperator(*scan, receivers, pat.TimeAxis(1200, 25e-9, 14e-6), accuracy=0.02)
        for receivers in (pat.Receivers.ring(256, 44e-3, 13e-3), pat.Receivers.ring(256, 44e-3))
    ]
    time.sleep(SETTLING_SECONDS)
    ours, unit = laps([each_of(functools.partial(A.forward, image), 1, 5) for A in operators], rounds)
    print_heading("A scanned element, 13 mm wide", "Forward", "Over the time for points")
    print_row("at 256 places on a ring", f"{1e3 * np.median(ours):.3g} ms", f"{np.median(ours / unit):.2g}")


def file_to_file(study: Path) -> tuple[float, int]:
    """Return the seconds of the whole command, with its choices and its preview, and the process's peak bytes."""
    started = time.perf_counter()
    pat.reconstruct_file(study, study.with_name("images.h5"), overwrite=True, report=str, **VIEW)
    return time.perf_counter() - started, peak_bytes()


def whole_studies(folder: Path) -> None:
    print_heading("Sinograms of the mouse, file to file", "Time", "Peak memory")
    for count in (64, 200, 2000):
        seconds, memory = median_of_processes(file_to_file, write_study(folder / "long.hdf5", count // 2))
        print_row(count, f"{seconds:.1f} s", f"{memory / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--files", action="store_true", help="time whole files instead; this needs 4 GB of disk")
    arguments = parser.parse_args()
    if not all((public_folder() / name).exists() for name in ("mouse_msot.hdf5", "hairs_probe.lom")):
        parser.error("mouse_msot.hdf5 and hairs_probe.lom must be in the folder that PATOPS_TEST_DATA names")
    warnings.filterwarnings("ignore", ".*clipped")
    print(f"Vectors have {LANES} lanes.")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.files:
            whole_studies(Path(folder))
            return
        print_heading("Work", "Time", "In plain sums", "In tuned sums")
        mouse(Path(folder), arguments.rounds)
    applications(arguments.rounds)
    hairs(arguments.rounds)
    tall_elements(arguments.rounds)
    wide_elements(arguments.rounds)


if __name__ == "__main__":
    main()
