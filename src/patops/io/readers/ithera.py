"""iThera's MSOT scans: an XML `.msot`, with the traces in a `.bin` and the impulse response in an `.irf`."""

import base64
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import ElementTree

from patops.files import check_readable
from patops.io.containers.binary import read_raw
from patops.io.containers.hdf5 import as_damage
from patops.io.containers.stored import Stored
from patops.io.recording import Recording
from patops.io.traces import Traces
from patops.messages import tell
from patops.model.checks import Array
from patops.settings.values import AXES

SUFFIXES = (".msot", ".bin", ".irf", ".img")
_PREFIXES = {"none": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_LARGEST_XML = 200e6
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
        positions = _quantities(root, "HARDWARE-DESC/FRAME-DESC/PROJECTION/VALUE").reshape(-1, 3)
        records = root.findall(_anywhere("ScanNode/ScanFrames/DataModelScanFrame"))
        shape = (len(records) // len(wavelengths), len(wavelengths), len(positions), int(samples))
        if min(shape) < 1 or not 0 < rate < np.inf:
            raise ValueError("it describes no whole frame")
        energies, heights = (
            _by_record(records, shape[:2], *tags) for tags in (("POWER", "OverallCorrectionFactor"), ("Z-POS",))
        )
        response = _response(path.with_suffix(".irf"), root)
    held, rest = divmod(data.stat().st_size, 2 * shape[2] * shape[3])
    if rest or held < shape[0] * shape[1]:
        raise ValueError(
            f"{data.name} is cut short: {path.name} describes {len(records)} pulses, and it holds {held}; copy it again"
        )
    pulses = read_raw(data, "<u2", (held, *shape[2:]))

    def read(index: tuple[slice, ...]) -> Array:
        first, stop, _ = index[0].indices(shape[0])
        return pulses.read(slice(first * shape[1], stop * shape[1])).reshape(-1, *shape[1:])

    spare = held - shape[0] * shape[1]
    if spare:
        tell(f"left out the last {spare} pulse(s), which make no whole frame")
    return Recording(
        "iThera MSOT",
        Traces(data.name, Stored(shape, read), AXES),
        sampling_rate=float(rate),
        wavelengths=wavelengths,
        positions=positions,
        impulse_response=response,
        energies=energies,
        slice_positions=None if heights is None else heights[:, 0] / 1e3,
    )


def _anywhere(tags: str) -> str:
    return "/".join("{*}" + tag for tag in tags.split("/"))


def _quantities(parent: Element, tags: str) -> Array:
    found = parent.findall(_anywhere(tags))
    if not found:
        raise ValueError(f"it has no {tags}")
    return np.array([float(each.text or "") * _PREFIXES[each.get("unit-modifier", "none")] for each in found])


def _by_record(records: list[Element], shape: tuple[int, ...], *tags: str) -> Array | None:
    """Return the first of these quantities that every record's frame gives."""
    for tag in tags:
        if all(record.find(_anywhere(f"Frame/{tag}")) is not None for record in records):
            values = np.array([_quantities(record, f"Frame/{tag}")[0] for record in records])
            return values[: shape[0] * shape[1]].reshape(shape)
    return None


def _response(path: Path, root: Element) -> Array | None:
    raw = path.read_bytes() if path.is_file() else base64.b64decode(root.findtext(".//{*}ImpulseResponse") or "")
    response = np.frombuffer(raw, "<f8").copy()
    response[:1] -= _MARK * (response[:1] >= _MARK - 1)
    return response if response.any() else None
