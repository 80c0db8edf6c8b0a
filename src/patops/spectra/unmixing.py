"""Non-negative linear unmixing."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.checks import Array
from patops.spectra.chromophores import blood_columns, checked_nanometres, mixing_matrix
from patops.spectra.library import Spectra, doubt_about, gathered
from patops.spectra.non_negative import non_negative_amounts

# 20 dB below the brightest vessels, where the artefacts of a reconstruction begin.
BLOOD_THRESHOLD = 0.1
_PIXELS_AT_ONCE = 2**16
# One bad pixel spreads to its neighbours, and anything real is larger.
_MOST_HOT_PIXELS = 9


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
    spectra: Spectra | None = None,
    *,
    fluence: ArrayLike | None = None,
    threshold: float = BLOOD_THRESHOLD,
) -> Unmixing:
    """Find in each pixel the non-negative amounts of some chromophores that best explain its spectrum.

    Tissue dims some wavelengths more than others. **That is not corrected** unless `fluence` is given, so the
    saturation is biased at depth. The function `fluence` models it.

    Args:
        images: (wavelengths, ...); or a result's (frames, wavelengths, x, y, z), whose frames then lead in the answer.
        wavelengths: In metres or in nanometres.
        spectra: A list of the names that `absorption_spectra` knows; `["Hb", "HbO2"]` by default. Your own are a
            dictionary, alone or in that list, of one value a wavelength, or of rows of a wavelength and a value.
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

    def __init__(self, wavelengths: ArrayLike, spectra: Spectra | None, threshold: float) -> None:
        self.nanometres = checked_nanometres(wavelengths)
        if not 0 <= checks.finite("threshold", threshold) < 1:
            raise ValueError(f"threshold must be a share from 0 to 1, such as 0.1, not {threshold}")
        named = gathered(spectra)
        self.names = tuple(named)
        self._threshold = threshold
        self.matrix, alike = mixing_matrix(named, self.nanometres)
        self.warning = "; ".join(filter(None, (alike, doubt_about(named, self.nanometres))))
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
            amounts[:, some] = non_negative_amounts(self.matrix, pixels[:, some])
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
