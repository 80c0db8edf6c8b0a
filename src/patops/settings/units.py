"""Quantities as people type them."""

import math
import re
import unicodedata
from typing import Any

UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "MS/s": 1e6, "MSps": 1e6},
    "speed": {"m/s": 1.0, "km/s": 1e3, "mm/us": 1e3},
    "density": {"kg/m3": 1.0, "g/cm3": 1e3},
    "angle": {"rad": 1.0, "deg": math.pi / 180, "°": math.pi / 180},
    "level": {"dB": 1.0},
    "coefficient": {"/m": 1.0, "/cm": 1e2, "/mm": 1e3},
    "number": {"%": 0.01},
}
_QUANTITY = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII)


def tidy(text: str) -> str:
    """Replace typographic spaces, minus signs and micro signs by what a keyboard types."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("μ", "u").strip()


def unit_scale(unit: str, kind: str) -> float | None:
    """Return a unit's size in SI, whatever its case; None if it is not one of this kind."""
    return {name.lower(): size for name, size in UNITS[kind].items()}.get(re.sub(r"[\s^]", "", tidy(unit)).lower())


def quantity(value: Any, kind: str) -> float:
    """Return `value` in SI units. A bare number already is."""
    if isinstance(value, bool):
        raise ValueError(f"{value} is not a number")
    match = _QUANTITY.fullmatch(tidy(str(value)))
    scale = match and (unit_scale(match[2], kind) if match[2] else 1.0)
    if not match or not scale:
        units = "" if kind == "number" else f" with one of the units {', '.join(UNITS[kind])}"
        raise ValueError(f"{value!r} is not a {kind}; write a number{units}")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", match[1]):
        raise ValueError(f"the comma in {value!r} could mark decimals or thousands; use a point, or leave it out")
    # Rounded, so that "0.1mm" and "100um" are the same number.
    number = float(f"{float(match[1].replace(',', '.')) * scale:.15g}")
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is too large")
    return number
