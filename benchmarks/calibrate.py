"""Calibrate the models of cost and of error: python -m benchmarks.calibrate [cost] [error]

`cost` times every engine on one thread, and prints the rates for engines/cost.py. `error` prints each engine's true
error beside its estimate, in the scenes that set the constants of engines/accuracy.py.
"""

import argparse
import functools
import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

import patops as pat
from benchmarks import cases, hard_scenes
from benchmarks.timing import laps, print_heading, print_row, stopwatch
from patops.engines import cost as model

# Some operations always come together, so the timings cannot part them. This weight holds those near today's rates.
_PRIOR = 0.15


def timed_operators() -> Iterator[pat.PhotoacousticOperator | pat.UltrasoundOperator]:
    """Yield each engine on small and large scans."""
    for ndim, side, samples in ((2, 48, 300), (2, 200, 400), (2, 440, 300), (3, 24, 100), (3, 64, 60)):
        lossless, absorbing = cases.scan(side, ndim, samples), cases.real_tissue(ndim, side, samples)
        for case, engine in itertools.product((lossless, absorbing), ("stepping", "stencil")):
            yield case.operator(engine=engine, threads=1)
        yield absorbing.operator(engine="stencil", accuracy=0.2, threads=1)
        yield lossless.operator(time_correction="kspace", threads=1)
    water = pat.Medium(1500)
    for shape, count in (
        ((64, 64), 32),
        ((200, 200), 256),
        ((333, 333, 1), 256),
        ((544, 544, 1), 64),
        ((544, 544), 512),
    ):
        scan = pat.Grid(shape, 75e-6), water, pat.Receivers.ring(count, 40e-3), pat.TimeAxis(2000, 25e-9)
        for engine in ("green", "ring", *["hybrid"] * (shape[0] <= 200)):
            yield pat.PhotoacousticOperator(*scan, engine=engine, threads=1)
    for side, count in ((24, 64), (48, 256)):
        for engine in ("green", "hybrid"):
            yield cases.far_bowl(side, count).operator(engine=engine, threads=1)
    for side in (16, 48, 96):
        grid = pat.Grid((side, side, 48), 1e-4, (0, 0, 3e-3))
        scan = grid, water, pat.Receivers.plane((side, side), 1e-4), pat.TimeAxis(300, 25e-9)
        yield pat.PhotoacousticOperator(*scan, engine="planar", threads=1)
    for count in (8, 128):
        rings = pat.Receivers.ring(count, 20e-3), pat.Receivers.ring(count, 40e-3)
        yield pat.UltrasoundOperator(pat.Grid((8, 8), 1e-4), water, *rings, pat.TimeAxis(2000, 25e-9), threads=1)


def cost() -> None:
    operators, names, rng = list(timed_operators()), list(model.RATES), np.random.default_rng(0)
    runs = [stopwatch(functools.partial(A.matvec, rng.random(A.shape[1], np.float32))) for A in operators]
    seconds = laps(runs, 5).min(axis=1)
    counts = np.array([[A._chosen.work().get(name, 0.0) for name in names] for A in operators])
    today = np.log(list(model.RATES.values()))

    def misfit(logs: np.ndarray) -> np.ndarray:
        return np.r_[np.log(counts @ np.exp(logs) / seconds), _PRIOR * (logs - today)]

    rates = np.exp(least_squares(misfit, today).x)
    print_heading("Engine", "Shape", "Seconds", "Today's estimate over that", "The fit's")
    for A, count, taken in zip(operators, counts, seconds, strict=True):
        print_row(
            A.engine,
            str(A.input_shape),
            f"{taken:.2g}",
            *(f"{count @ each / taken:.2f}" for each in (np.exp(today), rates)),
        )
    print_heading("Operation", "Today's rate", "Fitted")
    for name, rate in zip(names, rates, strict=True):
        print_row(name, f"{model.RATES[name]:.2g}", f"{rate:.2g}")


def error() -> None:
    engines = ("stepping", "stencil", "hybrid", "rays", "ring")
    print_heading("Scene: true error / estimate", *engines)
    for case in itertools.product(hard_scenes.SHAPES, hard_scenes.TISSUES, hard_scenes.HEARD):
        scene = hard_scenes.Scene(*case)
        operators = (scene.operator(engine) if scene.takes(engine) else None for engine in engines)
        cells = (f"{scene.true_error(A):.1e} / {A.estimated_error:.1e}" if A else "" for A in operators)
        print_row(", ".join(case), *cells)


def main() -> None:
    parts = {"cost": cost, "error": error}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[[], *parts])
    warnings.filterwarnings("ignore", "no engine meets")
    for part in parser.parse_args().parts or parts:
        parts[part]()


if __name__ == "__main__":
    main()
