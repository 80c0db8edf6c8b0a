"""The hybrid engine under distant receivers: python -m benchmarks.distant [large]"""

import functools
import sys
import time
from dataclasses import replace

import patops as pat
from benchmarks import cases
from benchmarks.timing import median_of_processes, peak_bytes, print_heading, print_row, ratio
from tests.closed_forms import relative_error


def cost_of_sphere(side: int) -> tuple[float, float, int, int]:
    """Return the seconds of the set-up and of a forward, the peak bytes, and those after a transpose too."""
    case = cases.distant_sphere(side)
    image, started = case.image(), time.perf_counter()
    operator = case.operator(engine="hybrid")
    built = time.perf_counter()
    data = operator.forward(image)
    forward, peak = time.perf_counter() - built, peak_bytes()
    operator.backward(data)
    return built - started, forward, peak, peak_bytes()


def main() -> None:
    print_heading("Measure", "Result")
    ring = cases.distant_ring()
    image = ring.image()
    hybrid, stepping = (functools.partial(ring.operator(engine=name).forward, image) for name in ("hybrid", "stepping"))
    print_row("300² in a ring of 40 mm: error against stepping", f"{relative_error(hybrid(), stepping()):.1e}")
    print_row("Its time over stepping's", f"{ratio(hybrid, stepping, 3):.2f}")
    farther = functools.partial(cases.distant_ring(0.16).operator(engine="hybrid").forward, image)
    print_row("A ring of 160 mm against that of 40 mm", f"{ratio(farther, hybrid, 3):.2f}")

    sphere = cases.distant_sphere()
    image = sphere.image()
    water = replace(sphere, medium=pat.Medium(1500))
    error = relative_error(*(water.operator(engine=name).forward(image) for name in ("hybrid", "green")))
    print_row("96³ of water in a sphere of 60 mm: error against Green's functions", f"{error:.1e}")
    alone = replace(sphere, receivers=pat.Receivers.hemisphere(256, 4e-3), time=pat.TimeAxis(600, 25e-9))
    hybrid = functools.partial(sphere.operator(engine="hybrid").forward, image)
    stepping = functools.partial(alone.operator(engine="stepping").forward, image)
    print_row("With a map: its time over that of stepping the image alone", f"{ratio(hybrid, stepping, 3):.2f}")
    for side in (96, 207)[: 1 + ("large" in sys.argv)]:
        set_up, forward, size, with_transpose = median_of_processes(cost_of_sphere, side)
        print_row(f"{side}³: set-up, forward and memory", f"{set_up:.1f} s, {forward:.1f} s, {size / 1e9:.2f} GB")
        print_row("Its memory with a transpose too", f"{with_transpose / 1e9:.2f} GB")

    scan = pat.Grid((120, 120, 1), 1e-4), pat.Medium(1500), pat.Receivers.ring(256, 25e-3), pat.TimeAxis(1000, 25e-9)
    thin = cases.Case(*scan)
    error = relative_error(*(thin.operator(engine=name).forward(thin.image()) for name in ("hybrid", "green")))
    print_row("A slice of 120² in a ring of 25 mm: error against Green's functions", f"{error:.1e}")


if __name__ == "__main__":
    main()
