"""Print the errors against outside truth: python -m benchmarks.accuracy"""

import numpy as np

import patops as pat
from benchmarks.timing import print_heading, print_row
from tests import closed_forms
from tests.closed_forms import relative_error
from tests.scans import DX, disc_error, kwave_start, reference_error, rough_medium

REFERENCES = ("uniform_2d", "tissue_2d", "tissue_3d", "bone_2d", "absorbing_2d")
ENGINES = ("stepping", "green")


def scattered_scan(ndim: int, medium: pat.Medium | None = None) -> tuple:
    outward = np.random.default_rng(0).normal(size=(12, ndim))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    receivers = pat.Receivers.points(outward * 22.3 * DX, -outward)
    return pat.Grid((32,) * ndim, DX), medium or pat.Medium(1500), receivers, pat.TimeAxis(200, 17e-9)


def gaussian_error(engine: str, ndim: int, quantity: str = "pressure") -> float:
    A = pat.PhotoacousticOperator(*scattered_scan(ndim), engine=engine, quantity=quantity, smoothing=None)
    where = (A.receivers.positions, A.receivers.normals)[: 1 + (quantity == "dipole")]
    truth = getattr(closed_forms, quantity)(*where, A.time.times, 2 * DX, (0,) * ndim)
    return relative_error(A.forward(pat.phantoms.gaussian(A.grid, 2 * DX)), truth)


def ray_errors(body_speed: float) -> tuple[float, float]:
    """Return the errors of straight rays, and of ignoring the body, against stepping."""
    grid, receivers, time = pat.Grid((100, 100), DX), pat.Receivers.ring(16, 6e-3), pat.TimeAxis(300, 2e-8)
    with_body = pat.Medium(1500, body=pat.Body.ellipse((0, 2e-4), (4.2e-3, 3.2e-3), body_speed))
    exact, rays, water = (
        pat.PhotoacousticOperator(grid, medium, receivers, time, engine=engine).forward(
            pat.phantoms.gaussian(grid, 2 * DX, (1e-3, -0.6e-3))
        )
        for medium, engine in ((with_body, "stepping"), (with_body, "rays"), (pat.Medium(1500), "green"))
    )
    return relative_error(rays, exact), relative_error(water, exact)


def main() -> None:
    print_heading("Reference", "Stepping", 'With `time_correction="kspace"`')
    for name in REFERENCES:
        errors = (reference_error(name, engine="stepping", time_correction=c) for c in ("exact", "kspace"))
        print_row(f"`{name}`", *(f"{error:.1e}" for error in errors))
    print_row(
        "`absorbing_2d`, from k-Wave's own start", f"{reference_error('absorbing_2d', start=kwave_start):.1e}", ""
    )
    print_heading("Disc", "Sampled at the cells", "`Medium.from_fine`, 8 times finer", "16 times finer")
    for name in ("disc_tissue", "disc_bone"):
        print_row(f"`{name}`", *(f"{disc_error(name, fineness):.1e}" for fineness in (None, 8, 16)))
    print_heading("Case", "Stepping", "Green's functions", "The two engines, on smoothed noise")
    for ndim, quantity in [(n, q) for n in (2, 3) for q in ("pressure", "dipole")]:
        noise = np.random.default_rng(0).standard_normal((32,) * ndim)
        both = (
            pat.PhotoacousticOperator(*scattered_scan(ndim), engine=e, quantity=quantity).forward(noise)
            for e in ENGINES
        )
        errors = *(gaussian_error(engine, ndim, quantity) for engine in ENGINES), relative_error(*both)
        print_row(f"{ndim}D {quantity}", *(f"{error:.1e}" for error in errors))
    print_heading("Dot test", "Stepping", "Green's functions")
    for dtype in ("float32", "float64"):
        media = {"stepping": rough_medium((32, 32), absorption=0.7), "green": pat.Medium(1500, absorption=0.7)}
        options = {"dtype": dtype, "quantity": "dipole", "impulse_response": pat.GaussianResponse(4e6, 1.0)}
        made = (pat.PhotoacousticOperator(*scattered_scan(2, media[e]), engine=e, **options) for e in ENGINES)
        print_row(dtype, *(f"{max(pat.dot_test(A, seed=seed) for seed in range(5)):.0e}" for A in made))
    print_heading("The body's speed", "Straight rays", "Ignoring the body")
    for speed in (1440, 1530, 1560, 1620):
        print_row(f"{speed} m/s", *(f"{error:.1%}" for error in ray_errors(speed)))


if __name__ == "__main__":
    main()
