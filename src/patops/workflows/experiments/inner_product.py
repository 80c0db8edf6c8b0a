"""The paper's two tests of the adjoint."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from patops import plots
from patops.model.grid import Grid
from patops.model.medium import Medium
from patops.model.receivers import Receivers
from patops.model.time_axis import TimeAxis
from patops.operator import PhotoacousticOperator
from patops.workflows.experiments.masks import draw_delta_mask
from patops.workflows.reports import pictures

GRID = Grid((256, 256), 0.4e-3)
TIME = TimeAxis(1207, 0.08e-6)
PUBLISHED_PERCENT = {"adjoint-on-grid": 9.32e-4, "adjoint-off-grid": 2.07e-5}
_SOURCE_RADIUS = 36e-3


def inner_product(
    name: str, folder: Path, progress: Callable[[float, int], object], time_correction: Any = None, draws: int = 10
) -> list[str]:
    """Compare ⟨Ap, y⟩ with ⟨p, A*y⟩ for random p and y, in the paper's weighted inner products."""
    receivers = _three_sides() if name == "adjoint-on-grid" else Receivers.ring(64, 45e-3, width=4e-3, nodes=40)
    operator = PhotoacousticOperator(
        GRID,
        Medium(1500.0),
        receivers,
        TIME,
        quantity="dipole",
        channels="node",
        threshold=0.01,
        time_correction=time_correction or "kspace",
        pml=20,
        dtype=np.float64,
    )
    rng = np.random.default_rng(0)
    percents = []
    disc = np.hypot(*np.meshgrid(*GRID.axes, indexing="ij")) <= _SOURCE_RADIUS
    for draw in range(draws):
        p0 = rng.random(GRID.shape) * disc
        data = rng.standard_normal(operator.output_shape)
        left = TIME.dt * np.sum(operator.weights[:, None] * operator.forward(p0) * data)
        right = GRID.spacing**2 * np.sum(p0 * operator.weighted_adjoint(data))
        percents.append(100 * abs(left - right) / abs(left))
        progress(draw + 1, draws)

    figure, axes = pictures.sheet(3)
    plots.setup(operator, p0, ax=axes[0])
    plots.sinogram(data, TIME, ax=axes[1])
    draw_delta_mask(operator, axes[2], "Delta mask")
    axes[0].set_title("Random initial pressure and receivers")
    axes[1].set_title("Random data")
    return [
        f"mean RD over {draws} draws: {np.mean(percents):.2e} % (published: {PUBLISHED_PERCENT[name]:.2e} %)",
        f"wrote {pictures.save(figure, folder / f'{name}.png')}",
    ]


def _three_sides() -> Receivers:
    """Segments between neighbouring cells, one cell in from the left, bottom and right edges."""
    line = GRID.axes[0][1:-1]
    middles = (line[1:] + line[:-1]) / 2
    low, high = np.full_like(middles, line[0]), np.full_like(middles, line[-1])
    centers = np.vstack([np.column_stack(side) for side in ((low, middles[::-1]), (middles, low), (high, middles))])
    return Receivers.segments(
        centers, np.repeat([(1, 0), (0, 1), (-1, 0)], len(middles), axis=0), GRID.spacing, nodes=2
    )
