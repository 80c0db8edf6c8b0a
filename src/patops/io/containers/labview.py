"""LabVIEW's waveforms: in TDMS, through npTDMS, and in the text of an `.lvm`."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from patops.engines import memory
from patops.files import is_text, read_text
from patops.io.containers.damage import as_damage, library_complaints
from patops.io.containers.stored import FEWEST_SAMPLES, Clock, Stored
from patops.io.containers.tables.cells import NUMBER, numbers_in
from patops.io.containers.tables.clocks import LATEST_START
from patops.io.containers.tables.columns import accounted
from patops.io.containers.tables.headings import unit_in
from patops.io.containers.tables.table import Table
from patops.model.checks import Array

# What each format calls a waveform's unit, its step, its start, their unit, and the samples of one write.
_TDMS = ("unit_string", "wf_increment", "wf_start_offset", "wf_xunit_string", "wf_samples")
_LVM = ("Y_Unit_Label", "Delta_X", "X0", "X_Unit_Label", "Samples")
_CONTROL_CODE = re.compile(r"[\x00-\x08\x0e-\x1f]")


@dataclass(frozen=True)
class _Channel:
    name: str
    values: Array
    properties: dict[str, Any]


def read_tdms(path: Path, count: int | None, is_one_shot: bool) -> dict[str, Stored]:
    """Read each group as a table, with a column for each channel, and its properties as a header."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise ValueError(f'{path.name} needs npTDMS: run pip install ".[tdms]" in the patops folder') from None
    memory.require(10 * path.stat().st_size, path.name, "save a file for each frame")
    loggers = [name for name in logging.root.manager.loggerDict if name.startswith("nptdms")]
    with as_damage(path), library_complaints(loggers, logging.WARNING):
        file = TdmsFile.read(path)
    arrays = {}
    for group in file.groups():
        numeric = [each for each in group.channels() if each.dtype.kind in "iuf" or not len(each)]
        channels = [_Channel(each.name, each[:] if len(each) else np.empty(0), each.properties) for each in numeric]
        header = [[key, str(value)] for key, value in (file.properties | group.properties).items()]
        # LabVIEW numbers its groups from the second on.
        name = "Untitled 0" if group.name == "Untitled" and "Untitled 1" in file else group.name
        if any(map(len, numeric)):
            with as_damage(path, ValueError):
                arrays[name] = _waveforms(channels, _TDMS, header, path.name, count, is_one_shot)
    return arrays


def is_lvm(path: Path) -> bool:
    """Say whether a file is LabVIEW's text with its headers, under any name."""
    with path.open("rb") as stream:
        has_title = b"LabVIEW Measurement" in stream.read(200).replace(b"\0", b"")
    return has_title and (path.suffix.lower() == ".lvm" or is_text(path))


def read_lvm(path: Path, count: int | None, is_one_shot: bool) -> Stored:
    """Read the rows of every segment. A line of a header has a tag, and then a value above each channel."""
    memory.require(20 * path.stat().st_size, path.name, "save it as TDMS")
    text = read_text(path)
    delimiter = next((mark for mark in "\t;," if f"Separator{mark}" in text[:1000].replace('"', "")), "\t")
    tags: dict[str, list[str]] = {}
    rows = []
    for number, line in enumerate(text.replace('"', "").split("\n"), 1):
        cells = [cell.strip() for cell in line.split(delimiter)]
        if "X_Value" in tags and any(cells) and (not cells[0] or NUMBER.fullmatch(cells[0])):
            rows.append((number, cells))
        elif tags.setdefault(cells[0], cells) != cells and cells[0] in ("X_Value", "Delta_X", "Samples"):
            raise ValueError(f"{path.name}, line {number}: the segments differ in {cells[0]}; save them alike")
    if (not rows or not is_text(path)) and (code := _CONTROL_CODE.search(text)):
        number = text.count("\n", 0, code.start()) + 1
        raise ValueError(f"{path.name}, line {number}: {code[0]!r} is a control code; remove it, or export it again")
    if not rows:
        raise ValueError(f"{path.name} has no rows of numbers under a line that starts with X_Value")
    is_comma = delimiter != "," and any("," in cell for cell in (*tags.get("X0", ()), *rows[0][1][:2]))
    columns = [(at, name) for at, name in enumerate(tags["X_Value"]) if name not in ("X_Value", "Comment", "")]
    values = np.full((len(rows), len(columns)), np.nan)
    for row, (number, cells) in zip(values, rows, strict=True):
        numbers = ["".join(cells[at : at + 1]) or "nan" for at, _ in columns]
        row[:] = numbers_in(numbers, is_comma, f"{path.name}, line {number}")
    channels = []
    for (at, name), column in zip(columns, values.T, strict=True):
        properties = {tag: cells[at].replace(",", ".") for tag, cells in tags.items() if any(cells[at : at + 1])}
        channels.append(_Channel(name, column[: np.flatnonzero(~np.isnan(column)).max(initial=-1) + 1], properties))
    return _waveforms(channels, _LVM, [], path.name, count, is_one_shot)


def _waveforms(
    channels: list[_Channel], keys: tuple[str, ...], header: list[list[str]], file: str, count: int | None, is_one: bool
) -> Stored:
    """Return (shots, samples, receivers). Each write lengthens every channel by one shot."""
    samples = max((len(each.values) for each in channels), default=0)
    short = [each for each in channels if 0 < len(each.values) < samples]
    if not samples or any(2 * len(each.values) > samples for each in short):
        raise ValueError(f"{file}: the channels are empty, or differ in length; save them alike")
    notes = [f"{file}: left out the short channel(s) {', '.join(each.name for each in short[:8])}"] * bool(short)
    traces = [each for each in channels if len(each.values) in (0, samples)]
    timings = {timing for each in traces if len(each.values) and (timing := _timing(each, keys, file))}
    if len(timings) > 1:
        raise ValueError(f"{file}: the channels have different times; resample them, or save them in separate groups")
    shot = max(int(float(each.properties.get(keys[4], 0))) for each in traces if len(each.values))
    if is_one or not FEWEST_SAMPLES <= shot < samples:
        shot = samples
    elif samples % shot:
        notes.append(f"warning: {keys[4]} in {file} is {shot}, but the channels hold {samples}; they are one record")
        shot = samples
    else:
        notes.append(f"{keys[4]} in {file} makes shots of {shot} samples; --layout samples,receivers keeps one record")
    headings = [f"{each.name} ({unit})" if (unit := each.properties.get(keys[0])) else each.name for each in traces]
    values = np.column_stack([each.values if len(each.values) else np.full(samples, np.nan) for each in traces])
    tables = [Table(rows, headings, [], header, notes) for rows in np.split(values.astype(float), samples // shot)]
    shots = [accounted(table, file, count) for table in tables]
    clock = next(iter(timings), shots[0].clocks.get(0))
    whole = Stored.of(np.array([each.whole() for each in shots]) if len(shots) > 1 else shots[0].whole())
    roles = dict(enumerate(("frames", "samples", "receivers")[-len(whole.shape) :]))
    clocks = {len(roles) - 2: clock} if clock else {}
    return replace(shots[0], shape=whole.shape, read=whole.read, roles=roles, clocks=clocks)


def _timing(channel: _Channel, keys: tuple[str, ...], file: str) -> Clock | None:
    step, start = (float(channel.properties.get(key, 0.0)) for key in keys[1:3])
    unit = channel.properties.get(keys[3])
    # LabVIEW writes a step of one where it knows none.
    scale = unit_in(f"{keys[3]} ({unit})", "time", file) if unit and step != 1 else None
    step, start = (float(f"{value * (scale or 1):.12g}") for value in (step, start))
    return (
        Clock(start if abs(start) < LATEST_START else None, step, f"{keys[1]} in {file}") if 0 < step < 1e-4 else None
    )
