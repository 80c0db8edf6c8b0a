"""Measure patops against itself: python -m benchmarks.scaling"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

import patops as pat
from benchmarks import cases, steps, studies
from benchmarks.timing import laps, median_of_processes, peak_bytes, print_heading, print_row, ratio, stopwatch
from patops.engines.leapfrog.loop import Propagation
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.operator import problem_of

Operator = pat.PhotoacousticOperator
Rows = Iterator[tuple[str, str]]


def forward_of(case: cases.Case, **options: object) -> Callable[[], np.ndarray]:
    return functools.partial(case.operator(**{"threads": 2} | options).forward, case.image())


def threads(rounds: int) -> Rows:
    for size, samples in (("480²", 600), ("128³", 60)):
        case = steps.padded_case(size, samples)[0]
        serial, shared = forward_of(case, threads=1), forward_of(case)
        contenders = (serial, shared, functools.partial(twice_at_once, serial))
        one, two, pair = laps([stopwatch(contender) for contender in contenders], 2 * rounds)
        yield (
            f"Two threads against one, {size}",
            f"{np.median(one / two):.2f} times as fast; two separate runs gain {np.median(2 * one / pair):.2f}",
        )


def twice_at_once(action: Callable[[], object]) -> None:
    """Two runs that share nothing show what the machine's second core is worth."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: action(), range(2)))


def transposes(rounds: int) -> Rows:
    for name, case in (("440²", cases.ring()), ("108³", cases.scan(108, 3, 150))):
        operator, image = case.operator(threads=2), case.image()
        backward = functools.partial(operator.backward, operator.forward(image))
        yield (
            f"Transpose against forward, {name}",
            f"{ratio(backward, functools.partial(operator.forward, image), rounds):.2f}",
        )


def dipoles(rounds: int) -> Rows:
    nodes = forward_of(cases.paper_dipoles(), quantity="dipole", channels="node")
    yield "The paper's 4096 dipole nodes against 256 points", f"{ratio(nodes, forward_of(cases.ring()), rounds):.2f}"


def awkward_sizes(rounds: int) -> Rows:
    for awkward, fast in ((296, 320), (552, 576), (499, 512)):
        pair = (forward_of(cases.scan(side - 44, 2, 400)) for side in (awkward, fast))
        yield f"A padded side of {awkward} against {fast}", f"{ratio(*pair, rounds):.2f}"


def after_blas(rounds: int) -> Rows:
    vector = np.ones(10**6)
    for name, case in (("stepping", cases.ring()), ("green", cases.ring(uniform=True))):
        timed = stopwatch(forward_of(case))
        woken, rested = laps(
            [lambda t=timed: (vector @ vector, t())[1], lambda t=timed: (time.sleep(0.3), t())[1]], rounds
        )
        yield f"Just after a threaded BLAS call against at rest, {name}", f"{np.median(woken / rested):.2f}"


def set_up(_: int) -> Rows:
    paper = {"quantity": "dipole", "channels": "node", "threshold": 0.005, "pml": 20}
    for name, case, options in (
        ("the paper's reconstruction", cases.paper_dipoles(), paper),
        ("512 discs on a hemisphere at 128³", cases.discs(), {}),
        ("Green's functions at 440²", cases.ring(uniform=True), {}),
    ):
        yield f"Set-up of {name}", f"{laps([stopwatch(functools.partial(case.operator, **options))], 3).min():.2f} s"


def bytes_added(warm: cases.Case, make_case: Callable[[], cases.Case], **options: object) -> tuple[int, Operator]:
    """Return the bytes that a case's maps, set-up, forward and transpose add to the process, and its operator."""

    def used(case: cases.Case) -> Operator:
        operator = case.operator(threads=2, **options)
        operator.backward(operator.forward(np.ones(case.grid.shape, np.float32)))
        return operator

    used(warm)
    before = peak_bytes()
    operator = used(make_case())
    return peak_bytes() - before, operator


def growth(side: int, ndim: int, samples: int, count: int, dense: bool = False) -> tuple[int, int]:
    """Return the bytes that lossless tissue adds to the process, and the padded cells."""

    def make_case() -> cases.Case:
        case = cases.scan(side, ndim, samples, count=count)
        speed = case.medium.sound_speed
        return replace(case, medium=pat.Medium(speed, speed - 500)) if dense else case

    added, operator = bytes_added(cases.scan(16, ndim, 4), make_case)
    return added, int(np.prod(SteppingEngine(problem_of(operator)).domain.shape))


def memory(_: int) -> Rows:
    for name, dense in (("speed", False), ("speed and density", True)):
        added, cells = median_of_processes(growth, 236, 3, 4, 256, dense)
        yield f"Peak memory at 256³ with maps of {name}, everything counted", f"{added / cells:.0f} bytes a padded cell"


def bytes_in_real_tissue(side: int) -> float:
    """Return the bytes that real tissue adds to the process, for each cell that is stepped."""
    make_case = functools.partial(cases.real_tissue, 3, side, 40)
    added, operator = bytes_added(cases.real_tissue(3, 16, 4), make_case, engine="stencil")
    return added / np.prod(operator.propagation.scheme.layout.shape)


def volumes(rounds: int) -> Rows:
    """Both sizes get the README's record, and so the same reach. Only its first steps are timed."""
    contenders = []
    for side in (108, 256):
        case = cases.real_tissue(3, side)
        operator = case.operator(threads=2)
        whole = operator.propagation
        start = Propagation(whole.scheme, whole.source, whole.sensor, 96)
        timed = stopwatch(functools.partial(start.forward, operator.source.forward(np.ones(case.grid.shape))))
        count = start.steps * np.prod(whole.scheme.layout.shape)
        contenders.append(lambda timed=timed, count=count: 1e9 * timed() / count)
    small, large = np.median(laps(contenders, rounds), axis=1)
    yield "Real tissue at 108³ and at 256³: a cell and a step", f"{small:.1f} and {large:.1f} ns"
    small, large = (median_of_processes(bytes_in_real_tissue, side) for side in (108, 256))
    yield "The same: peak memory for a cell, everything counted", f"{small:.0f} and {large:.0f} bytes"


def tenfold(rounds: int) -> Rows:
    small = {"side": 276, "ndim": 2, "samples": 400, "count": 256}
    small_bytes = median_of_processes(growth, *small.values())[0]
    for name, change in (("cells", {"side": 873}), ("receivers", {"count": 2560}), ("samples", {"samples": 4000})):
        slower = ratio(forward_of(cases.scan(**small | change)), forward_of(cases.scan(**small)), rounds)
        larger = median_of_processes(growth, *(small | change).values())[0] / small_bytes
        yield f"Ten times the {name}", f"{slower:.1f} times the time, {larger:.1f} times the memory"


def batches(_: int) -> Rows:
    slower, larger = np.divide(*(median_of_processes(studies.run_batch, frames) for frames in (200, 20)))
    yield "A batch of 200 frames against 20", f"{slower:.1f} times the time, {larger:.2f} times the memory"


def main() -> None:
    parts = {
        f.__name__: f
        for f in (threads, transposes, dipoles, awkward_sizes, after_blas, set_up, memory, volumes, tenfold, batches)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(parts)}; all by default")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print_heading("Measure", "Result")
    for name in arguments.parts or parts:
        for row in parts[name](arguments.rounds):
            print_row(*row)


if __name__ == "__main__":
    main()
