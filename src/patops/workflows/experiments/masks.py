"""Pictures of where a set of receivers reads the grid."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from patops import plots
from patops.maps.reception import reception_matrix
from patops.operator import PhotoacousticOperator, problem_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_delta_mask(operator: PhotoacousticOperator, ax: Axes, title: str) -> None:
    """Draw the summed size of every node's delta, over the image."""
    problem = problem_of(operator)
    deltas = reception_matrix(problem.grid, problem.nodes, "pressure", problem.threshold)
    plots.image(
        np.sqrt(abs(deltas).sum(axis=0)).reshape(problem.grid.shape), problem.grid, ax=ax, title=f"{title}, √Σ|δ|"
    )
