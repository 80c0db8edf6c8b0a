"""Draw the faults that the manual lists by symptom: python -m benchmarks.symptoms"""

import numpy as np
from matplotlib.figure import Figure

import patops as pat

GRID, TIME, RING = pat.Grid((140, 140), 0.075e-3), pat.TimeAxis(600, 25e-9), pat.Receivers.ring(192, 12e-3)


def imaged(data: np.ndarray, speed: float = 1500, time: pat.TimeAxis = TIME, kept: slice = slice(None)) -> np.ndarray:
    A = pat.PhotoacousticOperator(GRID, pat.Medium(speed), pat.Receivers.points(RING.positions[kept]), time)
    return pat.reconstruct(A, data, iterations=8, nonnegative=False).image


def main() -> None:
    p0 = pat.phantoms.vessels(GRID)
    data, filtered = (
        pat.PhotoacousticOperator(GRID, pat.Medium(1500), RING, TIME, impulse_response=response).forward(p0)
        for response in (None, pat.GaussianResponse(5e6, 0.7))
    )
    spiked = data + 4 * data.max() * np.exp(-(((TIME.times - 6.5e-6) / 60e-9) ** 2))
    images = {
        "right": imaged(data),
        "doubled: speed 2 % off": imaged(data, speed=1530),
        "doubled: delay 0.3 µs off": imaged(data, time=pat.TimeAxis(TIME.samples, TIME.dt, 0.3e-6)),
        "mirrored: channels reversed": imaged(data[::-1]),
        "streaks: 16 receivers": imaged(data[::12], kept=slice(None, None, 12)),
        "vessels missing: a view of 90°": imaged(data[:48], kept=slice(48)),
        "dark halos: band-pass receivers": imaged(filtered),
        "a ring: a spike in all channels": imaged(spiked),
    }
    figure = Figure((15, 6.4), layout="constrained")
    for ax, (title, image) in zip(figure.subplots(2, 4).flat, images.items(), strict=True):
        pat.plots.image(image, GRID, ax=ax, title=title)
    figure.savefig("symptoms.png", dpi=70)


if __name__ == "__main__":
    main()
