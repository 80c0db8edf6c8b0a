"""LabVIEW's TDMS, through npTDMS."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from patops.engines import memory
from patops.io.containers.hdf5 import as_damage, library_complaints
from patops.io.containers.stored import Clock, Stored
from patops.io.containers.tables.columns import accounted
from patops.io.containers.tables.table import Table

_TIMING = ("wf_increment", "wf_start_offset")


def read_tdms(path: Path, count: int | None) -> dict[str, Stored]:
    """Read each group as a table, with a column for each channel, and its properties as a header."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise ValueError(f'{path.name} needs npTDMS: run pip install ".[tdms]" in the patops folder') from None
    memory.require(10 * path.stat().st_size, path.name, "save a file for each frame")
    loggers = [name for name in logging.root.manager.loggerDict if name.startswith("nptdms")]
    with as_damage(path), library_complaints(loggers, logging.WARNING):
        file = TdmsFile.read(path)
        groups = {
            group.name: ([each for each in group.channels() if each.dtype.kind in "iuf" and len(each)], group)
            for group in file.groups()
        }
    return {
        name: _group(channels, file.properties | group.properties, path.name, count)
        for name, (channels, group) in groups.items()
        if channels
    }


def _group(channels: list[Any], properties: dict[str, Any], file: str, count: int | None) -> Stored:
    samples = max(map(len, channels))
    traces = [each for each in channels if len(each) == samples]
    short = [each.name for each in channels if len(each) < samples]
    if any(2 * len(each) > samples for each in channels if len(each) < samples):
        raise ValueError(f"{file}: the channels differ in length, from {short[0]!r} on; save them alike")
    timings = {tuple(float(each.properties.get(key, 0.0)) for key in _TIMING) for each in traces}
    if len(timings) > 1:
        raise ValueError(f"{file}: the channels have different times; resample them, or save them in separate groups")
    units = [each.properties.get("unit_string") for each in traces]
    headings = [f"{each.name} ({unit})" if unit else each.name for each, unit in zip(traces, units, strict=True)]
    notes = [f"{file}: left out the short channel(s) {', '.join(short[:8])}"] * bool(short)
    header = [[key, str(value)] for key, value in properties.items()]
    values = np.column_stack([each[:] for each in traces]).astype(float)
    stored = accounted(Table(values, headings, [], header, notes), file, count)
    step, start = timings.pop()
    # LabVIEW writes an increment of one where it knows none.
    clocks = {0: Clock(start, step, f"wf_increment in {file}")} if 0 < step < 1e-4 else stored.clocks
    return replace(stored, roles={0: "samples", 1: "receivers"}, clocks=clocks)
