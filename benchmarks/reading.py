"""Print what reading a table costs: python -m benchmarks.reading"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np

from benchmarks.timing import laps, print_heading, print_row, stopwatch
from patops.io.readers.formats import open_recording
from patops.settings.table import Settings


def _read(path: Path) -> None:
    with open_recording(path, Settings(), 256) as recording:
        recording.traces.read(0, 0)


def table_costs(megabytes: int) -> tuple[float, float, float]:
    """Return the seconds, those over `numpy.loadtxt`'s, and the peak memory over the file's size."""
    with tempfile.TemporaryDirectory() as folder:
        path, heading = Path(folder, "scan.csv"), ",".join(f"ch{n}" for n in range(256))
        values = np.random.default_rng(0).standard_normal((megabytes * 290, 256))
        np.savetxt(path, values, "%.6e", ",", header=heading, comments="")
        contenders = [stopwatch(lambda: _read(path)), stopwatch(lambda: np.loadtxt(path, delimiter=",", skiprows=1))]
        ours, numpys = laps(contenders, 3).min(axis=1)
        tracemalloc.start()
        _read(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return ours, ours / numpys, peak / path.stat().st_size


def frames_costs(frames: int) -> tuple[float, float]:
    """Return the seconds and the peak bytes of reading every frame, from compressed chunks that span them all."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.h5")
        with h5py.File(path, "w") as file:
            data = file.create_dataset("rf", (frames, 64, 1024), np.int16, chunks=(frames, 1, 1024), compression=1)
            for channel in range(64):
                data[:, channel] = np.random.default_rng(channel).integers(-99, 99, (frames, 1024))
        tracemalloc.start()
        started = time.perf_counter()
        with open_recording(path, Settings(layout=("frames", "receivers", "samples")), 64) as recording:
            for frame in range(frames):
                recording.traces.read(frame, 0)
        seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak


def main() -> None:
    print_heading("Frames in chunks that span them", "Time", "Peak memory")
    for frames in (200, 2000):
        seconds, peak = frames_costs(frames)
        print_row(frames, f"{seconds:.2f} s", f"{peak / 1e6:.0f} MB")
    print_heading("A CSV of", "Time", "Against `numpy.loadtxt`", "Memory against its size")
    for megabytes in (20, 200):
        print_row(f"{megabytes} MB", *"{:.2f} s|{:.1f}|{:.1f}".format(*table_costs(megabytes)).split("|"))


if __name__ == "__main__":
    main()
