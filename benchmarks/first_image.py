"""Compare the default image with delay-and-sum and universal backprojection: python -m benchmarks.first_image"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import patops as pat
from benchmarks.timing import print_heading, print_row
from tests import strangers
from tests.strangers import Scan, band, ring_scan, scaled_error

SIMULATED: dict[str, Callable[[], Scan]] = {
    "Discs and vessels, ideal receivers": lambda: ring_scan(strangers.discs() + strangers.vessels()),
    "Vessels, noise at 10 % of the peak": lambda: ring_scan(strangers.vessels(2), noise=0.1),
    "Discs, a response turned by 90°": lambda: ring_scan(strangers.discs(), band(2e6, 1.5, 90), 0.005),
    "A diffuse body, a high-pass response": lambda: ring_scan(strangers.diffuse_body(), strangers.high_pass, 0.005),
    "Vessels under a 5 MHz probe": strangers.probe_scan,
}


def row(scan: pat.Scan, truth: Scan) -> list[str]:
    """Return the default's method, each method's error, and the default's time for its choices and for each image."""
    started = time.perf_counter()
    plan = pat.plan(scan)
    planned = time.perf_counter()
    results = [plan.run()]
    times = planned - started, time.perf_counter() - planned
    results += [pat.reconstruct_scan(scan, method=method) for method in ("das", "backprojection")]
    errors = [scaled_error(result.image[0, 0], truth.truth_on(result)) for result in results]
    return [plan.settings["method"], *(f"{error:.2f}" for error in errors), *(f"{spent:.1f} s" for spent in times)]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print_heading("Scan", "Method", "Default", "Delay-and-sum", "Backprojection", "Choices", "Each image")
    cases = {title: make() for title, make in SIMULATED.items()}
    if (path := strangers.public_folder() / "half_ring_2d/clean_180_data.npy").exists():
        cases[f"`{path.name}`"] = strangers.half_ring_scan(path)
    with tempfile.TemporaryDirectory() as folder:
        for title, case in cases.items():
            np.save(Path(folder, "scan.npy"), case.traces)
            with pat.load_scan(Path(folder, "scan.npy"), **case.settings) as scan:
                print_row(title, *row(scan, case))


if __name__ == "__main__":
    main()
