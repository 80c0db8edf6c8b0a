"""The times of samples, from a list of them or from a line of a header."""

import re

import numpy as np

from patops.io.containers.stored import Clock
from patops.model.checks import Array
from patops.settings.units import quantity, tidy, unit_scale

_TIME = re.compile(r"t|times?|timestamp|tvec|taxis|zeit|temps|tiempo|tempo|secs?|(micro|nano)?seconds?|[mun]?s")
_SPELT = {"sec": "s", "secs": "s", "second": "s", "seconds": "s", "usec": "us", "nsec": "ns", "msec": "ms"}
_SPELT |= {"microsecond": "us", "microseconds": "us", "nanosecond": "ns", "nanoseconds": "ns"}
_INTERVAL = re.compile(r"sampl\w* (interval|period)|dt|delta [tx]|x ?increment|time step")
_RATE = re.compile(r"sampl\w* (rate|freq\w*)|fs")


def words_of(name: str) -> list[str]:
    """Split a heading into lower-case words and numbers."""
    return re.findall(r"[^\W\d_]+|\d+|°", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[XYZ]\b)", " ", tidy(name)).lower())


def names_time(name: str) -> bool:
    """Say whether a heading or a variable's name means time."""
    words = words_of(name)
    return any(map(_TIME.fullmatch, words)) and not any(map(str.isdigit, words))


def is_even(values: Array) -> bool:
    """Say whether numbers rise in equal steps, but for rounding."""
    if len(values) < 4 or not np.isfinite(values).all() or not 0 < values[-1] - values[0] < np.inf:
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(abs(values - line).max() < (0.7 if len(values) > 30 else 0.1) * (line[1] - line[0]))


def clock_of(times: Array, name: str, place: str) -> Clock:
    """Return the clock of even times. Without a unit, only one makes the rate lie between 1 and 1000 MHz."""
    step, start = np.polyfit(np.arange(len(times)), times, 1)
    units = [word for word in (_SPELT.get(word, word) for word in words_of(name)) if unit_scale(word, "time")]
    unit = units[-1] if units else ("s", "ms", "us", "ns")[np.searchsorted([1.001e-6, 0.999e-3, 0.999], step)]
    scale = unit_scale(unit, "time") or 1.0
    start = 0.0 if abs(start) < 0.02 * step else float(f"{start * scale:.7g}")
    source = place + (f", whose unit is guessed to be {unit}" if not units else "")
    return Clock(start, 1 / float(f"{1 / (step * scale):.6g}"), source)


def stated_clock(key: str, value: object, place: str) -> Clock | None:
    """Return the clock of a setting such as `Sample Interval, 5e-8` or `fs = 40 MHz`, if it is one."""
    match = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?\s*", tidy(key).replace("_", " "))
    words, unit = (match[1].lower(), match[2] or "") if match else ("", "")
    try:
        if _INTERVAL.fullmatch(words):
            step = quantity(f"{value} {unit}", "time")
        else:
            step = 1 / quantity(f"{value} {unit}", "frequency") if _RATE.fullmatch(words) else 0
    except (ValueError, ZeroDivisionError):
        return None
    return Clock(None, step, f"{key!r} in {place}") if 1e-10 <= step <= 1e-5 else None
