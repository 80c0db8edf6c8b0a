"""The times of samples, from a list of them or from a line of a header."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from patops.io.containers.stored import Clock
from patops.model.checks import Array
from patops.settings.units import quantity, tidy, unit_scale

_TIME = re.compile(r"t|times?|timestamp|tvec|taxis|zeit|temps|tiempo|tempo|secs?|(micro|nano)?seconds?|[mun]?s")
_SPELT = {"sec": "s", "secs": "s", "second": "s", "seconds": "s", "usec": "us", "nsec": "ns", "msec": "ms"}
_SPELT |= {"microsecond": "us", "microseconds": "us", "nanosecond": "ns", "nanoseconds": "ns"}
_INTERVAL = re.compile(r"sampl\w* (interval|period)|dt|delta [tx]|(x ?)?increment|time step|x ?incr|h ?interval")
_START = re.compile(r"t ?(0|start)|(start|initial) time|time (offset|start)|start|x ?(0|zero|origin|start)|h ?offset")
_RATE = re.compile(r"sampl\w* (rate|freq\w*)|fs")
_TIMELY = re.compile(r"delay|pre.?trig|start.?(depth|sample)|first.?sample|time.?offset|\bt.?0\b", re.IGNORECASE)
_UNITS_IN_NAMES = {"s": "s", "us": "us", "ns": "ns", "hz": "Hz", "mhz": "MHz"}
# A bare number beyond this is not in seconds.
_LATEST_START = 1e-3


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


def stated_clock(settings: Sequence[tuple[str, str]], place: str) -> tuple[Clock | None, float | None, list[str]]:
    """Read settings such as `Sample Interval, 5e-8`, `fs = 40 MHz` and `t0 = 2e-6`.

    Return their clock, the time of the first sample, and the names of those that say neither.
    """
    clock, start = None, None
    unused = []
    for key, value in settings:
        match = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?\s*", " ".join(tidy(key).replace("_", " ").split()))
        words, unit = (match[1].lower(), match[2] or "") if match else ("", "")
        bare, _, last = words.rpartition(" ")
        if bare and not unit and last in _UNITS_IN_NAMES:
            words, unit = bare, _UNITS_IN_NAMES[last]
        seconds = _seconds(words, f"{value} {unit}")
        if _START.fullmatch(words) and abs(seconds) < _LATEST_START and start in (None, seconds):
            start = seconds
        elif not _START.fullmatch(words) and 1e-10 <= seconds <= 1e-5 and clock is None:
            clock = Clock(None, seconds, f"{key!r} in {place}")
        elif clock is None or _START.fullmatch(words) or not math.isclose(seconds, clock.step, rel_tol=1e-3):
            unused.append(key)
    return clock and replace(clock, start=start), start, unused


def unused_note(names: Sequence[str], file: str) -> list[str]:
    """Return the line that lists what stands beside the traces, and was not used. A time among it is a warning."""
    timely = [name for name in names if _TIMELY.search(name)]
    ordered = list(dict.fromkeys([*timely, *names]))
    listed = ", ".join(repr(name[:40]) for name in ordered[:12]) + (", ..." if len(ordered) > 12 else "")
    cure = "; if the first sample is not at the laser pulse, give --delay" * bool(timely)
    return [f"{'warning: ' * bool(timely)}not used: {listed} in {file}{cure}"] if names else []


def _seconds(words: str, value: str) -> float:
    try:
        if _INTERVAL.fullmatch(words) or _START.fullmatch(words):
            return quantity(value, "time")
        return 1 / quantity(value, "frequency") if _RATE.fullmatch(words) else math.nan
    except (ValueError, ZeroDivisionError):
        return math.nan
