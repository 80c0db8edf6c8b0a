"""What each step costs after imaging, on a study of the measured mouse: python -m benchmarks.whole_study [FRAMES]"""

import contextlib
import io
import shutil
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from benchmarks.scanner_rate import CELLS, SPACING, write_study
from benchmarks.timing import median_of_processes, peak_bytes, print_heading, print_row
from patops.cli import commands

SLICES = 10
STEPS = (
    "align images.h5 -o out.h5",
    "stack images.h5 -o volume.h5",
    "stack one_sweep.h5 --step 0.1mm -o out.h5",
    "convert images.h5 -o out.gif",
    "unmix images.h5 -o so2.h5",
    "unmix images.h5 --fluence auto -o out.h5",
    "unmix volume.h5 --fluence auto -o out.h5",
    "measure so2.h5 --regions regions.npy -o out.csv",
)


def cost_of(line: str) -> tuple[float, int]:
    """Run a command, and return its seconds and the process's peak bytes."""
    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        assert commands.run([*line.split(), "--overwrite"]) == 0, errors.getvalue()
    return time.perf_counter() - started, peak_bytes()


def main(frames: int = 1000) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with h5py.File(write_study(Path("study.hdf5"), frames), "r+") as study:
            study["Z-POS"] = np.arange(frames) % SLICES * 0.5
        view = f"--size {CELLS * SPACING} --spacing {SPACING} --center 0,0,0"
        imaging, peak = median_of_processes(cost_of, f"reconstruct study.hdf5 {view} -o images.h5")
        with h5py.File("images.h5", "r+") as result:  # Every third frame is a breath.
            for frame in range(0, frames, 3):
                result["image"][frame] = np.roll(result["image"][frame], (2, 7), (1, 2))
        with h5py.File(shutil.copyfile("images.h5", "one_sweep.h5"), "r+") as result:
            del result["arrays/slice_positions"]
        np.save("regions.npy", np.add.outer(np.arange(CELLS) // 170, np.arange(CELLS) // 170))
        print_heading(f"{frames} frames at two wavelengths", "Time", "Over imaging's", "Peak memory")
        print_row("`reconstruct`", f"{imaging:.3g} s", 1, f"{peak / 1e6:.0f} MB")
        for line in STEPS:
            seconds, peak = median_of_processes(cost_of, line)
            print_row(f"`{line}`", f"{seconds:.3g} s", f"{seconds / imaging:.2f}", f"{peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
