"""Small scenes that strain one term of the model of error each, with the true error of any engine in them."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

import patops as pat
from tests.closed_forms import relative_error

DX = 1e-4
SHAPES = {"2D": (48, 48), "slice": (24, 24, 1), "3D": (16, 16, 16)}
# Speed, density and absorption.
TISSUES = {
    "water": (1500, 1000, 0),
    "muscle": (1580, 1050, 0.5),
    "fast": (1600, 1000, 0),
    "dense": (1500, 1900, 0),
    "bone": (2800, 1900, 0),
    "gas": (343, 1.2, 0),
}
HEARD = {
    "smoothed": {},
    "unsmoothed": {"smoothing": None},
    "response": {"smoothing": None, "impulse_response": pat.GaussianResponse(3e6, 1.0)},
}


@dataclass(frozen=True)
class Scene:
    """A lump of one tissue in water, at a random place, with single cells as sources in it and beside it."""

    shape: str
    tissue: str
    heard: str = "smoothed"
    seed: int = 0

    @functools.cached_property
    def scan(self) -> tuple:
        rng = np.random.default_rng(self.seed)
        grid = pat.Grid(SHAPES[self.shape], DX)
        side, ndim = grid.shape[0], 3 if self.shape == "3D" else 2
        offsets = np.meshgrid(*(np.arange(side) - side / 2 - rng.uniform(-1, 1) for _ in range(ndim)), indexing="ij")
        inside = (np.linalg.norm(offsets, axis=0) < rng.uniform(0.2, 0.3) * side).reshape(grid.shape)
        filled = inside if self.tissue in ("bone", "gas") else ndimage.gaussian_filter(1.0 * inside, 0.6, truncate=2)
        maps = (
            water + (own - water) * filled for water, own in zip(TISSUES["water"], TISSUES[self.tissue], strict=True)
        )
        radius = DX * (0.71 * side + rng.uniform(10, 12))
        ring = pat.Receivers.hemisphere(12, radius) if ndim == 3 else pat.Receivers.ring(12, radius)
        return grid, pat.Medium(*maps), ring, pat.TimeAxis(round((radius / DX + side) * DX / 1500 / 25e-9), 25e-9)

    @functools.cached_property
    def images(self) -> np.ndarray:
        """One cell on the image's edge, and one in the lump unless that is gas."""
        shape = np.array(self.scan[0].shape)
        images = np.zeros((1 if self.tissue == "gas" else 2, *shape))
        for image, cell in zip(images, ([0, *shape[1:] // 2], shape // 2), strict=False):
            image[tuple(cell)] = 1
        return images

    def takes(self, engine: str) -> bool:
        if engine == "ring":
            return self.tissue == "water" and self.shape != "3D"
        return engine != "rays" or not np.any(self.scan[1].absorption)

    def operator(self, engine: str, **options: object) -> pat.PhotoacousticOperator:
        return pat.PhotoacousticOperator(*self.scan, engine=engine, **HEARD[self.heard] | options)

    def traces(self, operator: pat.PhotoacousticOperator) -> list[np.ndarray]:
        return [operator.forward(image) for image in self.images]

    @functools.cached_property
    def truth(self) -> list[np.ndarray]:
        """The PML is so thick, and starts so gently, that nothing comes back within the record."""
        return self.traces(self.operator("stepping", pml=160 if self.shape == "2D" else 40, accuracy=1e-3))

    def true_error(self, operator: pat.PhotoacousticOperator) -> float:
        return max(map(relative_error, self.traces(operator), self.truth))
