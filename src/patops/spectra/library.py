"""The built-in spectra, by name. Each table's header credits its source."""

import functools
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from patops.model.checks import Array
from patops.spectra.chromophores import checked_nanometres, sampled

Spectra = Mapping[str, ArrayLike] | Sequence[str | Mapping[str, ArrayLike]] | str
BLOOD = ("Hb", "HbO2")
# Each one's table, and its column there. Melanin has a formula.
_TABLES = {
    "Hb": ("haemoglobin", 1),
    "HbO2": ("haemoglobin", 2),
    "ICG": ("icg", 1),
    "ICG in plasma": ("icg_plasma", 1),
    "methylene blue": ("methylene_blue", 1),
    "water": ("water", 1),
    "lipid": ("lipid", 1),
}
NAMES = (*_TABLES, "melanin")
_SYNONYMS = {"hhb": "Hb", "hbr": "Hb", "hbo": "HbO2", "icgplasma": "ICG in plasma", "mb": "methylene blue"} | {
    "h2o": "water",
    "fat": "lipid",
    "lipids": "lipid",
}
# In nm: where Prahl's table ends.
_LAST_OF_PRAHL = 1000


def absorption_spectra(names: Sequence[str] | str, wavelengths: ArrayLike) -> Array:
    """Return built-in spectra, as (wavelengths, names).

    `"Hb"`, `"HbO2"`, `"ICG"`, `"ICG in plasma"` and `"methylene blue"` are molar extinction coefficients, in 1/(cm M).
    `"water"`, `"lipid"` and `"melanin"` are the absorption coefficients of the pure substance, in 1/cm.

    Args:
        names: In any case.
        wavelengths: In metres or in nanometres.

    Returns:
        The values, interpolated linearly.

    Raises:
        ValueError: If a name is unknown, or a wavelength lies outside its table.

    Examples:
        >>> pat.absorption_spectra(["Hb", "HbO2"], [700, 850]).round()
        array([[1794.,  290.],
               [ 691., 1058.]])
    """
    nanometres = checked_nanometres(np.atleast_1d(wavelengths))
    listed = [names] if isinstance(names, str) else names
    return np.column_stack([sampled(name, _built_in(_known(name)), nanometres) for name in listed])


def proper_name(name: str) -> str | None:
    """Return a built-in spectrum's own spelling; None if there is no such spectrum."""
    bare = re.sub(r"[\s_-]", "", name.lower().replace("₂", "2"))
    return ({each.lower().replace(" ", ""): each for each in NAMES} | _SYNONYMS).get(bare)


def gathered(spectra: Spectra | None) -> dict[str, ArrayLike]:
    """Return a spectrum for each name, from a mixture of built-in names and the user's own."""
    items = spectra.split(",") if isinstance(spectra, str) else [spectra] if isinstance(spectra, Mapping) else spectra
    found: dict[str, ArrayLike] = {}
    for item in BLOOD if items is None else items:
        if not isinstance(item, str | Mapping):
            raise TypeError("spectra must list built-in names, or map each chromophore's name to its spectrum")
        more = {_known(item): _built_in(_known(item))} if isinstance(item, str) else item
        if twice := found.keys() & more.keys():
            raise ValueError(f"the spectrum of {twice.pop()} is given twice; keep one")
        found |= more
    return found


def doubt_about(spectra: Mapping[str, ArrayLike], nanometres: Array) -> str | None:
    """Return what must be said of the built-in spectra at these wavelengths, if anything."""
    if nanometres.max() > _LAST_OF_PRAHL + 0.5 and any(spectra.get(name) is _built_in(name) for name in BLOOD):
        return (
            f"beyond {_LAST_OF_PRAHL} nm the spectra of blood are of another compilation, whose Hb is over twice "
            "Prahl's where they meet; a low sO2 is unsure"
        )
    return None


def _known(name: str) -> str:
    if (proper := proper_name(str(name))) is None:
        raise ValueError(f"no spectrum is named {name!r}; the built-in ones are {', '.join(NAMES)}")
    return proper


@functools.cache
def _built_in(name: str) -> Array:
    """Return rows of a wavelength in nm and a value."""
    if name == "melanin":  # The inside of a melanosome: S. L. Jacques and D. J. McAuliffe, Photochem. Photobiol. 1991.
        nanometres = np.arange(450.0, 1101)
        return np.column_stack([nanometres, 1.70e12 * nanometres**-3.48])
    table, column = _TABLES[name]
    lines = files(__package__).joinpath(f"tables/{table}.csv").read_text("utf-8").splitlines()
    return np.loadtxt(lines, delimiter=",")[:, [0, column]]
