"""A body that is lit by Monte Carlo photons, which owe nothing to the diffusion equation, and its images."""

import numba
import numpy as np
from scipy.ndimage import gaussian_filter

import patops as pat

NANOMETRES = np.array([700, 760, 800, 850])
# In 1/m: whole blood without and with oxygen, from Prahl's table, and water.
DEOXY, OXY = 0.5355 * np.array([[1794.28, 1548.52, 761.72, 691.32], [290, 586, 816, 1058]])
WATER = np.array([0.6, 2.7, 2.1, 4.3])
GRID = pat.Grid((280, 280, 1), 0.1e-3)
SEMI_AXES = (12e-3, 11e-3)
# Each one's place and saturation. The first is 8 mm below the skin.
VESSELS = (((0.0, 3e-3), 0.6), ((-10e-3, 0.0), 0.95), ((3e-3, -8e-3), 0.4))
VESSEL_RADIUS = 0.3e-3
TISSUE = {"blood": 0.05, "saturation": 0.4, "scattering": 1000.0}
X, Y = np.meshgrid(*GRID.axes[:2], indexing="ij")
BODY = np.hypot(X / SEMI_AXES[0], Y / SEMI_AXES[1]) < 1


def near(place, radius):
    return np.hypot(X - place[0], Y - place[1]) < radius


@numba.njit
def _track_lengths(absorption, scattering, step, a, b, photons):
    """Beams fall squarely on an endless elliptic cylinder, evenly along its skin, and scatter forwards with g = 0.8."""
    np.random.seed(0)  # noqa: NPY002
    rand, g = np.random.random, 0.8
    lengths, middle = np.zeros(absorption.shape), absorption.shape[0] // 2 + 0.5
    for _ in range(photons):
        angle = 2 * np.pi * rand()
        x, y, u, v, w = a * np.cos(angle), b * np.sin(angle), -b * np.cos(angle), -a * np.sin(angle), 0.0
        size = np.hypot(u, v)
        u, v, weight = u / size, v / size, size / a
        while weight > 1e-3:
            path = -np.log(1 - rand()) * (1 - g) / scattering
            x, y = x + u * path, y + v * path
            if (x / a) ** 2 + (y / b) ** 2 > 1:
                break
            i, j = int(x / step + middle), int(y / step + middle)
            weight /= 1 + absorption[i, j] * (1 - g) / scattering
            lengths[i, j] += weight * (1 - g) / scattering
            cosine = (1 + g * g - ((1 - g * g) / (1 - g + 2 * g * rand())) ** 2) / (2 * g)
            sine, turn = np.sqrt(max(1 - cosine**2, 0)), 2 * np.pi * rand()
            flat, up, aside = max(np.sqrt(max(1 - w * w, 0)), 1e-6), sine * np.cos(turn), sine * np.sin(turn)
            u, v, w = (
                u * cosine + (u * w * up - v * aside) / flat,
                v * cosine + (v * w * up + u * aside) / flat,
                w * cosine - up * flat,
            )
    return lengths


def initial_pressures(photons=500_000):
    def blood(saturation):
        return DEOXY * (1 - saturation) + OXY * saturation

    absorption = BODY * (TISSUE["blood"] * blood(TISSUE["saturation"]) + 0.7 * WATER)[:, None, None]
    for place, saturation in VESSELS:
        absorption[:, near(place, VESSEL_RADIUS)] = blood(saturation)[:, None]
    scattering = TISSUE["scattering"] * (NANOMETRES / 800) ** -1.3
    light = [
        _track_lengths(*each, GRID.spacing, *SEMI_AXES, photons) for each in zip(absorption, scattering, strict=True)
    ]
    return absorption * [gaussian_filter(each, 1) / np.maximum(gaussian_filter(BODY * 1.0, 1), 0.1) for each in light]


def images(**settings):
    ring, time = pat.Receivers.ring(256, 30e-3, center=(0, 0, 0)), pat.TimeAxis(1300, 25e-9)
    A = pat.PhotoacousticOperator(GRID, pat.Medium(1500), ring, time)
    traces = np.array([A.forward(p0[..., None]) for p0 in initial_pressures()])
    traces += np.random.default_rng(0).normal(0, 0.01 * traces.std(), traces.shape)
    scan = pat.Scan(traces, ring, time, 1500, wavelengths=NANOMETRES)
    return pat.reconstruct_scan(scan, size="28mm", spacing="0.1mm", center=(0, 0, 0), **settings)


def saturation_errors(so2):
    return np.array([np.mean(so2[0, ..., 0][near(place, 0.7 * VESSEL_RADIUS)]) - truth for place, truth in VESSELS])


def tissue_flags(**factors):
    return [
        word for name, value in TISSUE.items() for word in (f"--tissue-{name}", f"{value * factors.get(name, 1):g}")
    ]
