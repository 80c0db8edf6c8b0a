"""A plan as the values that a result stores."""

import hashlib
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from patops.model.checks import Array
from patops.operator import PhotoacousticOperator, problem_of
from patops.workflows.planning.decide import Decisions
from patops.workflows.planning.study import Study


def record_of(
    study: Study, decisions: Decisions, operator: PhotoacousticOperator
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return every value and array that decides the images. The values include a digest of each array."""
    plan = decisions.plan
    medium, steps, nodes = plan.medium, plan.preprocessing, problem_of(operator).nodes
    values: dict[str, Any] = {
        "patops_version": version("patops"),
        "sampling_rate": float(f"{1 / plan.time.dt:.15g}"),
        "delay": plan.time.start,
        "spacing": plan.view.volume.spacing,
        "shape": plan.view.volume.shape,
        "center": plan.view.volume.center,
        "propagation": "cylindrical" if plan.view.cylindrical else "spherical",
        **{name: value for name, value in vars(medium).items() if name != "body"},
        **({} if medium.body is None else {f"body_{name}": value for name, value in asdict(medium.body).items()}),
        "positions": None if study.layout is None else study.layout.positions,
        "elements": decisions.shapes,
        "node_positions": nodes.positions,
        "node_weights": nodes.weights,
        "impulse_response": plan.response,
        "window": (operator.time.start, operator.time.end),
        "fade_samples": steps.fade,
        "band": steps.band,
        "remove_offset": steps.remove_offset,
        "dead_channels": steps.dead_channels,
        "polarity": "inverted" if steps.sign < 0 else "normal",
        "engine": operator.engine,
        **plan.solver,
    }
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return values | {name: f"array {digest(array.tobytes())}" for name, array in arrays.items()}, arrays


def digest(*parts: bytes) -> str:
    """Return a short name that only these bytes have."""
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]
