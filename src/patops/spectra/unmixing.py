"""Non-negative linear unmixing."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from patops.model import checks
from patops.model.checks import Array
from patops.spectra.chromophores import blood_columns, haemoglobin, in_nanometres, mixing_matrix

# 20 dB below the brightest vessels, where the artefacts of a reconstruction begin.
BLOOD_THRESHOLD = 0.1
_PIXELS_AT_ONCE = 2**16
# One bad pixel spreads to its neighbours, and anything real is larger.
_MOST_HOT_PIXELS = 9
# Up to here, trying every subset of the chromophores on all pixels is quicker than solving pixel by pixel.
_MOST_FOR_SUBSETS = 6


@dataclass(frozen=True, eq=False)
class Unmixing:
    """What `unmix` returns.

    Attributes:
        concentration: (chromophores, ...), in the images' unit over the spectra's. It is relative unless the
            fluence was given.
        so2: Oxygen saturation from 0 to 1. It is NaN where there is too little blood to tell, and everywhere if the
            spectra hold no Hb and HbO2.
        names: The chromophores.
    """

    concentration: Array
    so2: Array
    names: tuple[str, ...]


def unmix(
    images: ArrayLike,
    wavelengths: ArrayLike,
    spectra: Mapping[str, ArrayLike] | None = None,
    *,
    fluence: ArrayLike | None = None,
    threshold: float = BLOOD_THRESHOLD,
) -> Unmixing:
    """Find in each pixel the non-negative amounts of some chromophores that best explain its spectrum.

    Tissue dims some wavelengths more than others. **That is not corrected** unless `fluence` is given, so the
    saturation is biased at depth.

    Args:
        images: (wavelengths, ...); or a result's (frames, wavelengths, x, y, z), whose frames then lead in the answer.
        wavelengths: In metres or in nanometres.
        spectra: By name, either one value a wavelength, or rows of a wavelength and a value. By default they are
            Prahl's `"Hb"` and `"HbO2"`, from 650 to 1000 nm.
        fluence: The light that reached each pixel, as (wavelengths, ...), or one number a wavelength.
        threshold: The saturation is given where there is at least this share of the blood in the brightest vessels.

    Returns:
        Each chromophore's amount, and the oxygen saturation.

    Raises:
        ValueError: If the wavelengths are too few, lie outside the spectra, or cannot tell them apart.

    Examples:
        >>> vein = [0.7 * 1794.28 + 0.3 * 290, 0.7 * 691.32 + 0.3 * 1058]
        >>> print(pat.unmix(vein, [700, 850]).so2.round(2))
        0.3
    """
    values = checks.finite_array("images", images)
    unmixer = Unmixer(wavelengths, spectra, threshold)
    if unmixer.warning:
        warnings.warn(unmixer.warning, stacklevel=2)
    if values.ndim != 5:
        return unmixer(values, fluence)
    frames = [unmixer(frame, fluence) for frame in values]
    return Unmixing(np.stack([f.concentration for f in frames]), np.stack([f.so2 for f in frames]), unmixer.names)


class Unmixer:
    """Checked spectra, for any number of frames."""

    def __init__(self, wavelengths: ArrayLike, spectra: Mapping[str, ArrayLike] | None, threshold: float) -> None:
        given = np.asarray(wavelengths, float)
        if given.ndim != 1 or not given.size or not (np.isfinite(given) & (given > 0)).all():
            raise ValueError("the wavelengths are unknown; give one for each image, in metres or nanometres")
        if not 0 <= checks.finite("threshold", threshold) < 1:
            raise ValueError(f"threshold must be a share from 0 to 1, such as 0.1, not {threshold}")
        if spectra is not None and not isinstance(spectra, Mapping):
            raise TypeError("spectra must map each chromophore's name to its spectrum")
        spectra = haemoglobin() if spectra is None else spectra
        self.nanometres = in_nanometres(given)
        self.names = tuple(spectra)
        self._threshold = threshold
        self.matrix, self.warning = mixing_matrix(spectra, self.nanometres)
        self.blood = blood_columns(self.names)

    def __call__(self, images: Array, fluence: ArrayLike | None = None) -> Unmixing:
        """Unmix one frame, as (wavelengths, ...)."""
        if images.shape[:1] != self.nanometres.shape:
            raise ValueError(
                f"the images have the shape {images.shape}, "
                f"but their first axis must hold the {len(self.nanometres)} wavelengths"
            )
        lit = images if fluence is None else _per_light(images, fluence)
        pixels = lit.reshape(len(lit), -1)
        amounts = np.empty((len(self.names), pixels.shape[1]), np.result_type(images.dtype, np.float32))
        for first in range(0, pixels.shape[1], _PIXELS_AT_ONCE):
            some = slice(first, first + _PIXELS_AT_ONCE)
            amounts[:, some] = _non_negative(self.matrix, pixels[:, some].astype(float))
        so2 = np.full(pixels.shape[1], np.nan, amounts.dtype)
        if self.blood is not None:
            total = amounts[list(self.blood)].sum(axis=0)
            # Dividing by a dim fluence lifts the noise too, so blood is judged by the sound that it made.
            heard = total if fluence is None else total * _light(images, fluence).mean(axis=0).ravel()
            np.divide(amounts[self.blood[1]], total, out=so2, where=heard > self._threshold * brightest(heard))
        return Unmixing(amounts.reshape(-1, *images.shape[1:]), so2.reshape(images.shape[1:]), self.names)


def brightest(values: Array) -> float:
    """Return the level of the brightest things, which a few hot pixels do not set."""
    lit = values[values > 0]
    if not lit.size:
        return 0.0
    hot = min(_MOST_HOT_PIXELS, lit.size // 20)
    top = np.partition(lit, -1 - hot)[-1 - hot]
    return float(np.percentile(np.minimum(lit[lit > 0.05 * top], top), 99))


def _light(images: Array, fluence: ArrayLike) -> Array:
    light = checks.finite_array("fluence", fluence)
    if light.shape == images.shape[:1]:
        return np.broadcast_to(light.reshape(-1, *[1] * (images.ndim - 1)), images.shape)
    if np.squeeze(light).shape != np.squeeze(images).shape:
        raise ValueError(
            f"the fluence has the shape {light.shape}, but must have {np.squeeze(images).shape}, with the "
            "wavelengths first, or one number for each wavelength"
        )
    return light.reshape(images.shape)


def _per_light(images: Array, fluence: ArrayLike) -> Array:
    light = _light(images, fluence)
    if light.min() < 0 or not light.any():
        raise ValueError("the fluence must be positive somewhere, and negative nowhere")
    return np.divide(images, light, out=np.zeros(images.shape), where=(light > 0).all(axis=0))


def _non_negative(matrix: Array, pixels: Array) -> Array:
    """The constrained optimum is the best of the plain fits, on subsets of the columns, that are not negative."""
    count = matrix.shape[1]
    sizes = np.linalg.norm(matrix, axis=0)
    matrix = matrix / sizes
    if count > _MOST_FOR_SUBSETS:
        return np.column_stack([nnls(matrix, pixel, maxiter=50 * count)[0] for pixel in pixels.T]) / sizes[:, None]
    best = np.zeros((count, pixels.shape[1]))
    explained = np.zeros(pixels.shape[1])
    projections = matrix.T @ pixels
    for size in range(1, count + 1):
        for subset in map(list, itertools.combinations(range(count), size)):
            amounts = np.linalg.pinv(matrix[:, subset]) @ pixels
            gain = np.sum(amounts * projections[subset], axis=0)
            better = (amounts >= 0).all(axis=0) & (gain >= explained)
            best[:, better] = 0
            explained[better] = gain[better]
            best[np.ix_(subset, better)] = amounts[:, better]
    return best / sizes[:, None]
