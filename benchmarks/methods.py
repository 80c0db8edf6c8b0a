"""Compare the reconstruction methods by error and time: python -m benchmarks.methods"""

import argparse
import time

import numpy as np

import patops as pat
from benchmarks.timing import print_heading, print_row
from patops.workflows.experiments.reconstruction import VesselProblem
from patops.workflows.noise import with_noise
from tests.closed_forms import relative_error

VIEWS = {
    "Full: 256 on a ring": pat.Receivers.ring(256, 9e-3),
    "Sparse: 32 on a ring": pat.Receivers.ring(32, 9e-3),
    "Limited: 128 over 180°": pat.Receivers.arc(128, 9e-3, np.pi),
}
METHODS = [
    {"method": name} for name in ("fista", "lbfgsb", "lsqr", "projected_gradient", "time_reversal", "backprojection")
]
METHODS += [{"tv": 0.003}, {"iterations": 60}, {"iterations": 60, "tv": 0.003}]


def table() -> None:
    fine, grid, axis = pat.Grid((512, 512), 43e-6), pat.Grid((320, 320), 50e-6), pat.TimeAxis(830, 15e-9)
    water, truth, problems = pat.Medium(1500.0), pat.phantoms.vessels(grid, radius=7.5e-3), []
    for receivers in VIEWS.values():
        simulator = pat.PhotoacousticOperator(fine, water, receivers, axis, engine="stepping")
        data = with_noise(simulator.forward(pat.phantoms.vessels(fine, radius=7.5e-3)), snr=30)
        problems.append((pat.PhotoacousticOperator(grid, water, receivers, axis), data))
    print_heading("Method", *VIEWS)
    for options in METHODS:
        pat.reconstruct(*problems[1], **options | {"iterations": 1})
        cells = []
        for problem in problems:
            started = time.perf_counter()
            image = pat.reconstruct(*problem, **options).image
            cells.append(f"{relative_error(image, truth):.0%}, {time.perf_counter() - started:.1f} s")
        extras = (f"`{name}={value}`" for name, value in options.items() if name != "method")
        print_row(", ".join([options.get("method", "fista"), *extras]), *cells)


def paper() -> None:
    """Count what the default method needs to match 25 projected-gradient iterations."""
    problem, applications = VesselProblem.make(), []
    for name in ("_matvec", "_rmatvec"):
        apply = getattr(problem.operator, name)
        setattr(problem.operator, name, lambda x, apply=apply: (applications.append(1), apply(x))[1])
    goal = problem.percent_error(pat.reconstruct(problem.operator, problem.data, method="projected_gradient").image)
    print(f"projected gradient: {goal:.1f} % after {len(applications)} applications")
    applications.clear()

    def stop_at_goal(image: np.ndarray) -> None:
        if problem.percent_error(image) <= goal:
            raise StopIteration

    reached = problem.percent_error(pat.reconstruct(problem.operator, problem.data, callback=stop_at_goal).image)
    print(f"the default method: {reached:.1f} % after {len(applications)} applications")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true", help=paper.__doc__)
    paper() if parser.parse_args().paper else table()
