"""Speed at any absorption, on a busy machine, on a sparse image, and against Devito: python -m benchmarks.cliffs"""

import argparse
import functools
import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np

from benchmarks import cases, devito_peer
from benchmarks.compare import best_peer
from benchmarks.timing import laps, print_heading, print_row, ratio, stopwatch

ABSORPTIONS = (0.1, 0.5, 2.0)
POWERS = (1.1, 1.5, 1.9)
PARTS = ("sweep", "volume", "lossless", "busy", "sparse", "devito")


def absorbing(case: cases.Case, absorption: float, power: float) -> cases.Case:
    """The body absorbs this much, and its organ half as much again. Speeds are those at 1 MHz."""
    law = {"absorption": case.medium.absorption * (absorption / 0.5), "absorption_power": power}
    return replace(case, medium=replace(case.medium, **law, reference_frequency=1e6 if power < 1.2 else None))


def against_peer(case: cases.Case, variants: dict[str, cases.Case], smoothings: tuple, rounds: int) -> None:
    """The peer's time does not depend on the law or the smoothing, so one run of it in each round serves them all."""
    image, peer = case.image(), best_peer(case, (20, 36) if case.grid.ndim == 2 else (10,), 2)
    settings = list(itertools.product(variants, smoothings, (None, 0.1)))
    operators = [variants[name].operator(smoothing=s, accuracy=a, threads=2) for name, s, a in settings]
    ours = [stopwatch(functools.partial(operator.forward, image)) for operator in operators]
    theirs, *seconds = laps([lambda: peer(image, time=case.time).seconds, *ours], rounds).min(axis=1)
    print_heading(f"The peer takes {theirs:.1f} s", "Smoothing", "Default", "`accuracy=0.1`")
    cells = [f"{theirs / t:.1f} ({A.engine}, {A.estimated_error:.0e})" for t, A in zip(seconds, operators, strict=True)]
    for (name, smoothing, _), default, loose in zip(settings[::2], cells[::2], cells[1::2], strict=True):
        print_row(name, smoothing, default, loose)


def sweep(rounds: int) -> None:
    case = cases.real_tissue(2)
    variants = {f"{a} dB, power {y}": absorbing(case, a, y) for a in ABSORPTIONS for y in POWERS}
    against_peer(case, variants, ("blackman", None), rounds)


def volume(rounds: int) -> None:
    case = cases.real_tissue(3)
    variants = {f"{a} dB, power {y}": absorbing(case, a, y) for a, y in ((0.5, 1.5), (2.0, 1.9))}
    against_peer(case, variants, ("blackman", None), rounds)


def lossless(rounds: int) -> None:
    case = cases.real_tissue(2)
    case = replace(case, medium=replace(case.medium, absorption=0.0))
    against_peer(case, {"lossless": case}, ("blackman",), rounds)


def busy(rounds: int) -> None:
    case = cases.real_tissue(2, samples=700)
    image = case.image()
    print_heading("With one core busy", "Two threads' time over one's")
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as neighbour:
        try:
            for engine in ("stepping", "stencil"):
                two, one = (functools.partial(case.operator(engine=engine, threads=n).forward, image) for n in (2, 1))
                print_row(engine, f"{ratio(two, one, 2 * rounds + 1):.2f}")
        finally:
            neighbour.kill()


def sparse(rounds: int) -> None:
    print_heading("Green's functions on 3 % of the cells", "Forward: times as fast", "Transposed, with `support`")
    for name, case in {"128³ under 512 points": cases.far_bowl(), "333² under 256": cases.slice_scan()}.items():
        full = np.ones(case.grid.shape, np.float32)
        few = np.random.default_rng(0).random(case.grid.shape) < 0.03
        whole, masked = case.operator(engine="green"), case.operator(engine="green", support=few)
        data = whole.forward(full)
        pairs = (whole.forward, full, whole.forward, full * few), (whole.backward, data, masked.backward, data)
        gains = (ratio(functools.partial(f, x), functools.partial(g, y), 2 * rounds + 1) for f, x, g, y in pairs)
        print_row(name, *(f"{gain:.1f}" for gain in gains))


def devito(rounds: int) -> None:
    """A lossless step on the same cells: with the same reach, and with the reach that gives the same accuracy."""
    if not devito_peer.python():
        print("\nDEVITO_PYTHON is not set, so Devito is left out.")
        return
    print_heading("ns a cell and step", "Reach", "Devito", "patops", "Phase error of one cell: Devito / patops")
    for case in (cases.scan(440, 2, 1000), cases.scan(108, 3, 300)):
        for accuracy in (0.1, 0.02):
            operator, image = case.operator(engine="stencil", accuracy=accuracy, threads=2), case.image()
            source, propagation = operator.source.forward(image), operator.propagation
            shape, reach = propagation.scheme.layout.shape, len(propagation.scheme.tables.coefficients)
            ours = stopwatch(functools.partial(propagation.forward, source))
            for order in sorted({2 * reach, devito_peer.order_for(operator, accuracy)}):
                peer = functools.partial(devito_peer.seconds, shape, order, propagation.steps)
                theirs, own = 1e9 * laps([peer, ours], rounds).min(axis=1) / (np.prod(shape) * propagation.steps)
                errors = f"{devito_peer.error(operator, order):.2g} / {operator.estimated_error:.2g}"
                print_row(" × ".join(map(str, shape)), f"{order // 2} / {reach}", f"{theirs:.2f}", f"{own:.2f}", errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(PARTS)}, which is all by default")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        if part not in PARTS:
            parser.error(f"there is no part {part}")
        globals()[part](arguments.rounds)


if __name__ == "__main__":
    main()
