"""Absorption spectra, at the wavelengths of a scan."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from patops.model import checks
from patops.model.checks import Array

# Beyond this condition number, an error of one per cent in the images is as large as the answer.
_MOST_ALIKE = 100.0
_ALIKE = 25.0


def checked_nanometres(wavelengths: ArrayLike) -> Array:
    """Return a list of optical wavelengths in nm, if all are known."""
    given = np.asarray(wavelengths, float)
    if given.ndim != 1 or not given.size or not (np.isfinite(given) & (given > 0)).all():
        raise ValueError("the wavelengths are unknown; give one for each image, in metres or nanometres")
    return in_nanometres(given)


def in_nanometres(wavelengths: Array) -> Array:
    """Return optical wavelengths that were given in metres, micrometres or nanometres."""
    largest = np.max(wavelengths)
    return np.round(wavelengths * (1e9 if largest < 1e-3 else 1e3 if largest < 20 else 1.0), 6)


def blood_columns(names: tuple[str, ...]) -> tuple[int, int] | None:
    """Return which chromophores are haemoglobin without and with oxygen, by their usual names."""
    bare = [re.sub(r"[(\[].*|[\W_]", "", name.lower().replace("₂", "2")).replace("haem", "hem") for name in names]
    usual = ("hb|hhb|hbr|deoxy(hb|hemoglobin)?|hemoglobin", "hbo2?|hb02|o2hb|oxy(hb|hemoglobin)?")
    found = [[column for column, name in enumerate(bare) if re.fullmatch(pattern, name)] for pattern in usual]
    return (found[0][0], found[1][0]) if all(len(columns) == 1 for columns in found) else None


def mixing_matrix(spectra: Mapping[str, ArrayLike], nanometres: Array) -> tuple[Array, str | None]:
    """Return each chromophore's absorption as a column, and a warning if they are hard to tell apart."""
    names = " and ".join(spectra)
    distinct = len(np.unique(nanometres))
    if distinct < len(spectra) or not spectra:
        raise ValueError(
            f"telling {names} apart needs at least {len(spectra)} different wavelengths, but there "
            f"{'is' if distinct == 1 else 'are'} {distinct}; reconstruct more of them, or use fewer spectra"
        )
    matrix = np.column_stack([sampled(name, spectrum, nanometres) for name, spectrum in spectra.items()])
    for name, column in zip(spectra, matrix.T, strict=True):
        if column.min() < 0 or not column.any():
            raise ValueError(
                f"the spectrum of {name} must be positive somewhere, and negative nowhere, at these wavelengths"
            )
    condition = np.linalg.cond(matrix / np.linalg.norm(matrix, axis=0))
    alike = f"the spectra of {names} are too alike at {', '.join(f'{nm:g}' for nm in nanometres)} nm"
    if not condition < _MOST_ALIKE:
        raise ValueError(
            f"{alike} to be told apart; use wavelengths at which they differ, for blood on both sides of 800 nm"
        )
    return matrix, f"{alike} for a sure answer: errors grow about {condition:.0f} times" if condition > _ALIKE else None


def sampled(name: str, spectrum: ArrayLike, nanometres: Array) -> Array:
    """Return a spectrum's value at each wavelength."""
    values = checks.finite_array(f"the spectrum of {name}", spectrum).astype(float)
    if values.ndim == 2 and values.shape[1] == 2 and len(values):
        known = in_nanometres(values[:, 0])
        values = values[:, 1]
        if len(np.unique(known)) < len(known):
            raise ValueError(f"the spectrum of {name} lists a wavelength twice; keep one")
        outside = nanometres[(nanometres < known.min() - 0.5) | (nanometres > known.max() + 0.5)]
        if outside.size:
            raise ValueError(
                f"the spectrum of {name} is known from {known.min():g} to {known.max():g} nm, and not at "
                f"{outside[0]:g} nm; leave that wavelength out, or give spectra that cover it"
            )
        values = np.interp(nanometres, np.sort(known), values[np.argsort(known)])
    if values.shape != nanometres.shape:
        raise ValueError(
            f"the spectrum of {name} must have a value for each wavelength, or rows of a wavelength and a value"
        )
    return values
