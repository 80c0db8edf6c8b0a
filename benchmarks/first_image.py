"""Compare the default image with delay-and-sum and universal backprojection: python -m benchmarks.first_image"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import patops as pat
from benchmarks.timing import print_heading, print_row
from patops.solvers.iterative.held_out import left_out_channels
from patops.workflows.planning.decide import decide
from patops.workflows.planning.study import gather_settings, open_study
from patops.workflows.running.imager import Imager
from tests import strangers
from tests.strangers import Scan, band, ring_scan

METHODS = ("fista", "das", "backprojection")
SIMULATED: dict[str, Callable[[], Scan]] = {
    "Discs and vessels, ideal receivers": lambda: ring_scan(strangers.discs() + strangers.vessels()),
    "Vessels, noise at 10 % of the peak": lambda: ring_scan(strangers.vessels(2), noise=0.1),
    "Discs, a response turned by 90°": lambda: ring_scan(strangers.discs(), band(2e6, 1.5, 90), 0.005),
    "A diffuse body, a high-pass response": lambda: ring_scan(strangers.diffuse_body(), strangers.high_pass, 0.005),
    "Vessels under a 5 MHz probe": strangers.probe_scan,
}


def scaled_error(found: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative error after the best change of scale, since delay-and-sum has no units."""
    found, truth = found.ravel().astype(float), truth.ravel().astype(float)
    return float(np.sqrt(max(1 - (found @ truth) ** 2 / (found @ found) / (truth @ truth), 0)))


def errors_against_truth(path: Path, scan: Scan, folder: Path) -> Iterator[float]:
    for method in METHODS:
        pat.reconstruct_file(path, folder / "image.h5", overwrite=True, report=str, method=method, **scan.settings)
        result = pat.load_result(folder / "image.h5")
        yield scaled_error(result.image[0, 0], scan.truth_on(result))


def errors_left_out(path: Path, settings: dict[str, Any]) -> Iterator[float]:
    """Image without a fifth of the receivers, and predict those through the default's model."""
    with open_study(path, gather_settings(None, settings)) as study:
        whole, traces = decide(study).value, study.recording.traces.read(0, 0)
    judge, volume = whole.model.fit(traces, whole.plan.solver), whole.plan.setup.view.volume
    left_out = left_out_channels(np.ones(len(traces), bool))
    size = [n * volume.spacing for n in volume.shape if n > 1]
    same = {"spacing": volume.spacing, "size": size, "center": volume.center, "envelope": "off"}
    for method in METHODS:
        given = settings | same | {"method": method, "dead_channels": np.flatnonzero(left_out).tolist()}
        with open_study(path, gather_settings(None, given)) as study:
            image = Imager(decide(study).value.plan)(traces)
        predicted = judge.operator.matvec(image.ravel()).reshape(judge.data.shape)
        yield scaled_error(predicted[left_out], judge.data[left_out])


def seconds(path: Path, settings: dict[str, Any]) -> tuple[float, float]:
    """Return the time that the choices take, once a file, and the time of each image."""
    with open_study(path, gather_settings(None, settings)) as study:
        started = time.perf_counter()
        decisions = decide(study).value
        decided = time.perf_counter()
        Imager(decisions.plan, decisions.model)(study.recording.traces.read(0, 0))
        return decided - started, time.perf_counter() - decided


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print_heading("Scan", "Judged on", "Default", "Delay-and-sum", "Backprojection", "Choices", "Each image")
    with tempfile.TemporaryDirectory() as name:
        folder, cases = Path(name), []
        for number, (title, make) in enumerate(SIMULATED.items()):
            scan = make()
            np.save(folder / f"{number}.npy", scan.traces)
            cases.append((title, folder / f"{number}.npy", scan.settings, scan))
        for path in filter(Path.exists, (strangers.public_folder() / name for name in strangers.PUBLIC)):
            scan = strangers.half_ring_scan(path) if "half_ring" in str(path) else None
            cases.append((f"`{path.name}`", path, strangers.public_settings(path), scan))
        for title, path, settings, scan in cases:
            errors = errors_left_out(path, settings) if scan is None else errors_against_truth(path, scan, folder)
            cells = [f"{error:.2f}" for error in errors] + [f"{spent:.1f} s" for spent in seconds(path, settings)]
            print_row(title, "receivers left out" if scan is None else "the truth", *cells)


if __name__ == "__main__":
    main()
