"""The times of samples, from a list of them or from a line of a header."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from patops.io.containers.stored import Clock
from patops.io.containers.tables.headings import named_unit, words_of
from patops.model.checks import Array
from patops.settings.units import UNITS, quantity, tidy

# A bare number beyond this is not in seconds.
LATEST_START = 1e-3
# The line of a preamble that gives the unit of its times.
TIME_UNIT = re.compile(r"(x|h|hor\w*|time)[ _]?units?", re.IGNORECASE)
_ACROSS = r"(x|h|horiz\w*) ?"
_INTERVAL = re.compile(
    rf"sampl\w* ?(interval|period)|dt|delta ?[tx]|time ?step|({_ACROSS}|t ?)?inc(r|rement)?|"
    rf"{_ACROSS}(interval|resolution|delta)"
)
_START = re.compile(
    rf"t ?(0|start)|(start|initial) ?time|time ?(offset|start)|start|{_ACROSS}(0|zero|org|origin|start|offset)"
)
_RATE = re.compile(r"sampl\w* ?(rate|freq\w*)|fs")
_TIMELY = re.compile(r"delay|pre.?trig|start.?(depth|sample)|first.?sample|time.?offset|\bt.?0\b", re.IGNORECASE)
_UNITS_IN_NAMES = {"s": "s", "us": "us", "ns": "ns", "hz": "Hz", "mhz": "MHz"}
# Behind a multiplexer there are fewer channels than elements, so the later name overrules the earlier.
_COUNTED = (
    ("receivers", "ch|chan|channels?|rx"),
    ("receivers", "el|ele|elem|elements?|det|detectors?|sensors?|receivers?|transducers?"),
    ("frames", "frames?|shots?|acquisitions?"),
)


def is_even(values: Array) -> bool:
    """Say whether numbers rise in equal steps, but for rounding."""
    if len(values) < 4 or not np.isfinite(values).all() or not 0 < values[-1] - values[0] < np.inf:
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(abs(values - line).max() < (0.7 if len(values) > 30 else 0.1) * (line[1] - line[0]))


def clock_of(times: Array, name: str, place: str) -> Clock:
    """Return the clock of even times. Without a unit, only one makes the rate lie between 1 and 1000 MHz."""
    step, start = np.polyfit(np.arange(len(times)), times, 1)
    unit = named_unit(name, "time")
    guess = ("s", "ms", "us", "ns")[np.searchsorted([1.001e-6, 0.999e-3, 0.999], step)]
    scale = unit or UNITS["time"][guess]
    start = 0.0 if abs(start) < 0.02 * step else float(f"{start * scale:.7g}")
    source = place + (f", whose unit is guessed to be {guess}" if unit is None else "")
    return Clock(start, 1 / float(f"{1 / (step * scale):.6g}"), source)


def stated_clock(settings: Sequence[tuple[str, str]], place: str) -> tuple[Clock | None, float | None, list[str]]:
    """Read settings such as `Sample Interval, 5e-8`, `fs = 40 MHz` and `t0 = 2e-6`.

    Return their clock, the time of the first sample, and the names of those that say neither.
    """
    clock, start = None, None
    unused = []
    common = next((named_unit(value, "time") for key, value in settings if TIME_UNIT.fullmatch(key)), None)
    for key, value in (setting for setting in settings if not TIME_UNIT.fullmatch(setting[0])):
        match = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?\s*", " ".join(tidy(key).replace("_", " ").split()))
        words, unit = (match[1].lower(), match[2] or "") if match else ("", "")
        bare, _, last = words.rpartition(" ")
        if bare and not unit and last in _UNITS_IN_NAMES:
            words, unit = bare, _UNITS_IN_NAMES[last]
        seconds = _seconds(words, f"{value} {unit}")
        if common and not unit and value[-1].isdigit() and not _RATE.fullmatch(words):
            seconds = float(f"{seconds * common:.12g}")
        if _START.fullmatch(words) and abs(seconds) < LATEST_START and start in (None, seconds):
            start = seconds
        elif not _START.fullmatch(words) and 1e-10 <= seconds <= 1e-5 and clock is None:
            clock = Clock(None, seconds, f"{key!r} in {place}")
        elif clock is None or _START.fullmatch(words) or not math.isclose(seconds, clock.step, rel_tol=1e-3):
            unused.append(key)
    return clock and replace(clock, start=start), start, unused


def stated_counts(settings: Sequence[tuple[str, str]], unused: list[str]) -> tuple[dict[str, int], list[str]]:
    """Read settings such as `n_elements` and `FrameCount`. Return the counts by role, and what is still unused."""
    counts = {}
    for role, nouns in _COUNTED:
        pattern = rf"(n|no|nr|num|number|total)(of)?({nouns})|({nouns})(count|num)|({nouns})(?<=s)"
        found = {(key, value) for key, value in settings if re.fullmatch(pattern, "".join(words_of(key)))}
        numbers = {value.removesuffix(".0") for _, value in found}
        if len(numbers) == 1 and (number := numbers.pop()).isdigit() and int(number):
            counts[role] = int(number)
            unused = [key for key in unused if key not in dict(found)]
    return counts, unused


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
