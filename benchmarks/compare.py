"""Compare patops with k-Wave's C++ solver, in turns and at equal threads: python -m benchmarks.compare"""

import argparse
import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy import ndimage

import patops as pat
from benchmarks import baseline, cases, kwave, steps
from benchmarks.timing import laps, median_of_processes, peak_bytes, print_heading, print_row, stopwatch
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.operator import problem_of
from tests import closed_forms
from tests.closed_forms import relative_error

# Each case, with the PMLs that give the peer a fast size.
WHOLE_RUNS = {
    "real-ring": (functools.partial(cases.real_tissue, 2), (20, 36)),
    "real-volume": (functools.partial(cases.real_tissue, 3), (10,)),
    "ring": (cases.ring, (20, 36)),
    "volume": (cases.volume, (10,)),
    "uniform-ring": (functools.partial(cases.ring, uniform=True), (20, 36)),
    "small": (functools.partial(cases.scan, 88, 2, 300), (20,)),
}
PARTS = ("real-ring", "real-volume", "ring", "volume", "uniform-ring", "far-bowl", "steps", "errors")
Peer = Callable[..., kwave.Run]


def nearest_cells(case: cases.Case) -> np.ndarray:
    return np.rint((case.receivers.positions - case.grid.bounds[0]) / case.grid.spacing).astype(int)


def best_peer(case: cases.Case, pmls: tuple[int, ...], threads: int) -> Peer:
    """Try each grid size and thread setting on a short run, and keep the quickest."""
    scan = {"grid": case.grid, "medium": case.medium, "cells": nearest_cells(case), "threads": threads}
    if not kwave.binary():
        return functools.partial(baseline.run, pml=pmls[0], **scan)
    rivals = [functools.partial(kwave.run, pml=p, settings=s, **scan) for p in pmls for s in kwave.THREAD_SETTINGS]
    # On shared cores its barriers can cost more than a second thread gains.
    rivals += [functools.partial(kwave.run, pml=p, settings={}, **scan | {"threads": 1}) for p in pmls]
    short, image = replace(case.time, samples=int(np.clip(6e7 / case.grid.size, 4, 600))), case.image()
    seconds = laps([lambda rival=rival: rival(image, time=short).seconds for rival in rivals], 2)
    return rivals[seconds.min(axis=1).argmin()]


def memory_of(make_case: Callable[[], cases.Case], threads: int) -> int:
    """Return the whole process's peak bytes, with Python and its libraries."""
    case = make_case()
    operator = case.operator(threads=threads)
    operator.backward(operator.forward(case.image()))
    return peak_bytes()


def whole_run(name: str, threads: int, rounds: int) -> None:
    make_case, pmls = WHOLE_RUNS[name]
    case = make_case()
    image = ndimage.gaussian_filter(case.image(), 1.5)
    operator, peer, runs = case.operator(threads=threads), best_peer(case, pmls, threads), []
    data = operator.forward(image)
    operator.backward(data)

    def peer_seconds() -> float:
        runs.append(peer(image, time=case.time))
        return runs[-1].seconds

    ours = [stopwatch(lambda: operator.forward(image)), stopwatch(lambda: operator.backward(data))]
    theirs, forward, transpose = laps([peer_seconds, *ours], rounds)
    # The peer reads whole cells and does not smooth, so the errors are those of that scan.
    on_cells = replace(
        case, receivers=pat.Receivers.points(case.grid.bounds[0] + nearest_cells(case) * case.grid.spacing)
    )
    # Absorbing runs are slow, and their errors lie far above single precision's.
    exact = np.float32 if operator.engine == "stencil" else np.float64
    truth = on_cells.operator(smoothing=None, pml=2 * pmls[0], dtype=exact, engine="stepping").forward(image)
    ours_on_cells = on_cells.operator(smoothing=None, engine=operator.engine).forward(image)
    errors = [relative_error(x, truth) for x in (runs[0].traces, ours_on_cells)]
    memory = np.median([run.peak_bytes for run in runs]) / 1e6, median_of_processes(memory_of, make_case, threads) / 1e6
    print_row(
        f"{name} ({operator.engine})",
        *(f"{seconds.min():.3g} s" for seconds in (theirs, forward, transpose)),
        f"{theirs.min() / forward.min():.1f} ({np.median(theirs / forward):.1f})",
        "{:.0f} / {:.0f} MB".format(*memory).replace("nan", "-"),
        "{:.1e} / {:.1e}".format(*errors),
    )


def far_bowl(threads: int, rounds: int) -> None:
    """No stepping solver can hold this one: its grid would reach the receivers."""
    case, sigma = cases.far_bowl(), 2.5e-4
    operator, image = case.operator(threads=threads, smoothing=None), pat.phantoms.gaussian(case.grid, sigma)
    data = operator.forward(image)
    seconds = laps([stopwatch(lambda: operator.forward(image)), stopwatch(lambda: operator.backward(data))], rounds)
    error = relative_error(data, closed_forms.pressure(case.receivers.positions, case.time.times, sigma, (0, 0, 0)))
    memory = median_of_processes(memory_of, cases.far_bowl, threads) / 1e6
    print_row(
        "far-bowl (green)",
        "too large",
        *(f"{x:.3g} s" for x in seconds.min(axis=1)),
        "",
        f"- / {memory:.0f} MB",
        f"- / {error:.1e}",
    )


def single_steps(threads: int, rounds: int) -> None:
    print_heading(
        "One step", "Peer", "patops", "Speed-up: best (median)", "patops's own grid", "Its FFTs alone, on one thread"
    )
    for size, samples in zip(steps.SIZES, (1000, 250, 100, 12), strict=True):
        case, pml = steps.padded_case(size, samples)
        image, peer = case.image(), best_peer(case, (pml,), threads)
        operator, serial = (case.operator(threads=n) for n in (threads, 1))
        shape = SteppingEngine(problem_of(operator)).domain.shape
        contenders = [lambda p=peer, i=image, t=case.time: p(i, time=t).seconds / t.samples]
        contenders += [
            steps.seconds_a_step(operator, image),
            steps.seconds_a_step(serial, image),
            steps.transforms_alone(shape),
        ]
        theirs, ours, one_thread, transforms = laps(contenders, rounds)
        print_row(
            size,
            *(f"{1e3 * seconds.min():.3g} ms" for seconds in (theirs, ours)),
            f"{theirs.min() / ours.min():.1f} ({np.median(theirs / ours):.1f})",
            " × ".join(map(str, shape)),
            f"{np.median(transforms / one_thread):.0%} of a step",
        )


def error_against_time(threads: int, rounds: int, path: Path) -> None:
    """The peer shortens its step to gain accuracy. The truth is the peer's own limit at a step of zero."""
    case = cases.scan(216, 2, 900, 0.3 * cases.SPACING / 1560)
    image, peer = ndimage.gaussian_filter(case.image(), 1.5), best_peer(case, (20,), threads)
    on_cells = replace(
        case, receivers=pat.Receivers.points(case.grid.bounds[0] + nearest_cells(case) * case.grid.spacing)
    )
    operator, divisions, traces = on_cells.operator(smoothing=None, threads=threads), (1, 2, 4, 8), {}

    def peer_seconds(division: int) -> float:
        run = peer(image, time=pat.TimeAxis(case.time.samples * division, case.time.dt / division))
        traces[division] = run.traces[:, ::division]
        return run.seconds

    contenders = [functools.partial(peer_seconds, division) for division in divisions]
    *theirs, ours = laps([*contenders, stopwatch(lambda: operator.forward(image))], max(rounds, 2)).min(axis=1)
    truth = (4 * traces[8].astype(float) - traces[4]) / 3
    errors, our_error = (
        [relative_error(traces[d], truth) for d in divisions],
        relative_error(operator.forward(image), truth),
    )
    figure = Figure((6, 4), layout="constrained")
    ax = figure.add_subplot(
        xlabel="time (s)", ylabel="relative error", title=f"216² of soft tissue, up to {threads} threads"
    )
    ax.loglog(theirs, errors, "o-", label="k-Wave" if kwave.binary() else "Algorithm 1 in NumPy")
    ax.loglog(ours, our_error, "*", markersize=14, label="patops, default settings")
    for division, point in zip(divisions, zip(theirs, errors, strict=True), strict=True):
        ax.annotate(f"CFL {0.3 / division:.2g}", point, xytext=(-8, -3), textcoords="offset points", ha="right")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    figure.savefig(path, dpi=110)
    print(f"\nwrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(PARTS)}, which is all by default; or small")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--plot", type=Path, default=Path("error-against-time.png"))
    arguments = parser.parse_args()
    parts, effort = arguments.parts or PARTS, (arguments.threads, arguments.rounds)
    if unknown := set(parts) - {*PARTS, "small"}:
        parser.error(f"there is no part {unknown.pop()}")
    if kwave.binary() and not Path(kwave.binary()).is_file():
        parser.error(f"KWAVE_BINARY names {kwave.binary()}, which is not a file")
    print(
        "The peer is k-Wave."
        if kwave.binary()
        else "KWAVE_BINARY is not set, so the peer is Algorithm 1 in NumPy and scipy.fft."
    )
    if set(parts) - {"steps", "errors"}:
        print_heading(
            "Case",
            "Peer",
            "Forward",
            "Transpose",
            "Speed-up: best (median)",
            "Memory: peer / patops",
            "Error: peer / patops",
        )
    for part in parts:
        if part in WHOLE_RUNS:
            whole_run(part, *effort)
    if "far-bowl" in parts:
        far_bowl(*effort)
    if "steps" in parts:
        single_steps(*effort)
    if "errors" in parts:
        error_against_time(*effort, arguments.plot)


if __name__ == "__main__":
    main()
