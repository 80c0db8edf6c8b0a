"""iThera's MSOT scans: an XML `.msot`, with the traces in a `.bin` and the impulse response in an `.irf`."""

import base64
import itertools
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import ElementTree

from patops.files import check_readable
from patops.io.containers.binary import read_raw
from patops.io.containers.damage import as_damage
from patops.io.containers.stored import Stored
from patops.io.recording import Recording, elapsed, through_water
from patops.io.traces import Traces
from patops.messages import tell
from patops.model.checks import Array
from patops.settings.values import AXES

SUFFIXES = (".msot", ".bin", ".irf", ".img")
_PREFIXES = {"none": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_LARGEST_XML = 200e6
_MOST_RECEIVERS = 100_000
# The scanner marks its impulse response by adding this to the first value.
_MARK = 1000


def description_of(path: Path) -> Path | None:
    """Return the `.msot` that a file belongs to, or the only one in a folder."""
    if not path.is_dir():
        is_part = path.suffix.lower() in (".bin", ".irf") and path.with_suffix(".msot").is_file()
        return path if path.suffix.lower() == ".msot" else path.with_suffix(".msot") if is_part else None
    found = sorted(path.glob("[!.]*.[mM][sS][oO][tT]")) or sorted(path.glob("*/[!.]*.msot"))
    if len(found) > 1:
        raise ValueError(f"{path} holds {len(found)} iThera scans; name one, such as {found[0]}")
    return found[0] if found else None


def read_ithera(path: Path) -> Recording:
    """Read a scan. It can stop within a sweep of the wavelengths, which is then left out."""
    check_readable(path)
    if path.stat().st_size > _LARGEST_XML:
        raise ValueError(
            f"{path.name} is over {_LARGEST_XML / 1e6:.0f} MB, which no scan's description is; copy it again"
        )
    data = path.with_suffix(".bin")
    if not data.is_file():
        raise FileNotFoundError(
            f"the traces of {path.name} are in {data.name}, which is not beside it; copy the whole folder"
        )
    with as_damage(path):
        root = ElementTree.parse(path, forbid_dtd=True).getroot()
        rate, samples = (
            _quantities(root, tag)[0]
            for tag in ("HARDWARE-DESC/SAMPLING-FREQUENCY", "MEASUREMENT-DESC/RECORDED-LENGTH")
        )
        wavelengths = _quantities(root, "MEASUREMENT-DESC/WAVELENGTHS/WAVELENGTH")
        positions = _positions(root)
        records = root.findall(_anywhere("ScanNode/ScanFrames/DataModelScanFrame"))
        table = _sweeps(records, wavelengths)
        offsets = np.array([int(record.findtext("{*}IDOffset") or place) for place, record in enumerate(records)])
        if len(np.unique(offsets)) < len(offsets) or (offsets < 0).any():
            offsets = np.arange(len(records))
        shape = (len(table), len(wavelengths), len(positions), int(samples))
        if min(shape) < 1 or not 0 < rate < np.inf:
            raise ValueError("it describes no whole frame")
        energies, heights = (
            _by_record(records, table, *tags) for tags in (("POWER", "OverallCorrectionFactor"), ("Z-POS",))
        )
        stamps = np.array([float(_frame_attribute(record, "timestamp") or 0) for record in records])[table]
        water = [float(each.get("coefficient", 0)) for each in root.iterfind(".//{*}WATER-ABSORPTION-COEFFICIENT")]
        # Its unit is marked as cm, but 0.03 is the 3 cm to the body, and the coefficients are in 1/m.
        water_path = float(root.findtext(_anywhere("MEASUREMENT-DESC/PATH-LENGTH-IN-WATER")) or 0)
        response = _response(path.with_suffix(".irf"), root)
    held, rest = divmod(data.stat().st_size, 2 * shape[2] * shape[3])
    if rest or held <= offsets[table].max():
        raise ValueError(
            f"{data.name} is cut short: {path.name} describes {len(records)} pulses, and it holds {held}; copy it again"
        )
    pulses = read_raw(data.absolute(), "<u2", (held, *shape[2:]))

    def read(index: tuple[slice, ...]) -> Array:
        return pulses.read(offsets[table[index[0]]])

    spare = held - shape[0] * shape[1]
    if spare:
        tell(f"left out {spare} pulse(s), which belong to no whole frame")
    if (np.diff(table.ravel()) < 0).any():
        tell("each wavelength was shot several times, so each shot is a frame; --average N joins them")
    return Recording(
        "iThera MSOT",
        Traces(data.name, Stored(shape, read), AXES),
        sampling_rate=float(rate),
        wavelengths=wavelengths,
        positions=positions,
        impulse_response=response,
        energies=energies,
        slice_positions=None if heights is None else heights[:, 0] / 1e3,
        times=elapsed(stamps, shape),
        water_transmission=through_water(np.array(water), water_path, len(wavelengths)),
    )


def _frame_attribute(record: Element, name: str) -> str | None:
    frame = record.find(_anywhere("Frame"))
    return None if frame is None else frame.get(name)


def _positions(root: Element) -> Array:
    """Receivers are listed; or, in older scans, lie in equal steps of angle on an arc."""
    arc = root.find(_anywhere("HARDWARE-DESC/FRAME-DESC/EQUAL"))
    if arc is None or root.find(_anywhere("HARDWARE-DESC/FRAME-DESC/PROJECTION")) is not None:
        return _quantities(root, "HARDWARE-DESC/FRAME-DESC/PROJECTION/VALUE").reshape(-1, 3)
    start, step, end = (float(_quantities(arc, tag)[0]) for tag in ("START", "STEP", "END"))
    radius = _quantities(arc, "CONSTANT[@axis-ref='2']")[0]
    count = round((end - start) / step) + 1
    if not 0 < count <= _MOST_RECEIVERS:
        raise ValueError(f"its arc has {count} receivers")
    angles = start + step * np.arange(count)
    return radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


def _sweeps(records: list[Element], wavelengths: Array) -> Array:
    """Return the record of each frame and wavelength. A record says which wavelength and repetition it belongs to."""
    frames: list[list[int]] = []
    keys = [[record.findtext(_anywhere(f"Frame/{tag}")) for tag in ("RUN", "REPETITION")] for record in records]
    for _, places in itertools.groupby(range(len(records)), keys.__getitem__):
        shots: list[list[int]] = [[] for _ in wavelengths]
        for place in places:
            slots = np.arange(len(wavelengths))
            if records[place].find(_anywhere("Frame/WAVELENGTH")) is not None:
                slots = slots[abs(wavelengths - _quantities(records[place], "Frame/WAVELENGTH")[0]) < 0.5e-9]
            if not slots.size:
                raise ValueError(f"record {place} is of a wavelength that the scan does not list")
            # A sweep may visit a wavelength twice.
            min((shots[slot] for slot in slots), key=len).append(place)
        frames += map(list, zip(*shots, strict=False))
    return np.array(frames, int).reshape(-1, len(wavelengths))


def _anywhere(tags: str) -> str:
    return "/".join("{*}" + tag for tag in tags.split("/"))


def _quantities(parent: Element, tags: str) -> Array:
    found = parent.findall(_anywhere(tags))
    if not found:
        raise ValueError(f"it has no {tags}")
    return np.array([float(each.text or "") * _PREFIXES[each.get("unit-modifier", "none")] for each in found])


def _by_record(records: list[Element], table: Array, *tags: str) -> Array | None:
    """Return the first of these quantities that every record's frame gives."""
    for tag in tags:
        if all(record.find(_anywhere(f"Frame/{tag}")) is not None for record in records):
            values = np.array([_quantities(record, f"Frame/{tag}")[0] for record in records])
            return values[table]
    return None


def _response(path: Path, root: Element) -> Array | None:
    # In a preset the same tag holds a flag.
    stored = [(each.text or "").strip() for each in root.iterfind(".//{*}ImpulseResponse")]
    encoded = next((text for text in stored if text.lower() not in ("", "true", "false", "0", "1")), "")
    raw = path.read_bytes() if path.is_file() else base64.b64decode(encoded)
    response = np.frombuffer(raw, "<f8").copy()
    response[:1] -= _MARK * (response[:1] >= _MARK - 1)
    return response if response.any() else None
