"""What a heading or a variable's name says: its quantity, and its unit."""

import re

from patops.settings.units import UNITS, tidy, unit_scale

WAVELENGTH = {"wavelength", "wavelengths", "lambda", "lambdas", "λ", "wl", "nm"}
FREQUENCY = {"f", "freq", "freqs", "frequency", "frequencies", "frequenz", "fréquence", "hz", "khz", "mhz"}
_TIME = re.compile(r"t|times?|timestamp|tvec|taxis|zeit|temps|tiempo|tempo|secs?|(micro|nano)?seconds?|[mun]?s")
_PREFIXES = {"": "", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "kilo": "k", "mega": "m"}
_NAMES = {"m": ("metre", "meter"), "s": ("second", "sec"), "hz": ("hertz",), "deg": ("degree",), "rad": ("radian",)}
_SPELT = {"micron": "um", "microns": "um"} | {
    f"{prefix}{name}{plural}": short + symbol
    for long, short in _PREFIXES.items()
    for prefix in (long, short)
    for symbol, names in _NAMES.items()
    for name in names
    for plural in ("", "s")
}
_FOREIGN = {"inch", "inches", "px", "pixel", "pixels", "voxel", "voxels", "ft"}


def words_of(name: str) -> list[str]:
    """Split a heading into lower-case words and numbers."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", tidy(name)).lower()
    # A unit keeps its prefix, even as "(k Hz)".
    return re.findall(r"[^\W\d_]+|\d+|°", re.sub(r"(?<=[(\[][a-z]) (?=[a-z]{1,2}[)\]])", "", parted))


def names_time(name: str) -> bool:
    """Say whether a heading or a variable's name means time."""
    words = words_of(name)
    return any(map(_TIME.fullmatch, words)) and not any(word.isdigit() or word == "samples" for word in words)


def named_unit(heading: str, kind: str) -> float | None:
    """Return the size in SI of the last unit of this kind in a heading."""
    sizes = [size for word in words_of(heading) if (size := unit_scale(_SPELT.get(word, word), kind))]
    return sizes[-1] if sizes else None


def unit_in(heading: str, kind: str, file: str) -> float | None:
    """Return `named_unit`, unless the heading plainly has some other unit."""
    size = named_unit(heading, kind)
    if _FOREIGN & {*words_of(heading)} or (size is None and heading.rstrip().endswith((")", "]"))):
        raise ValueError(f"{file}: the unit of {heading!r} is unknown; use one of {', '.join(UNITS[kind])}")
    return size
