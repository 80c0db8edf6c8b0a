"""A stored array, read as frames and wavelengths of (receivers, samples)."""

import copy
import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from patops.engines import memory
from patops.io.containers.damage import unreadable
from patops.io.containers.stored import Stored
from patops.model.checks import Array

_BLOCK_BYTES = 2**26
_BLOCK_FRAMES = 16
_ORDER: tuple[str | None, ...] = ("frames", "wavelengths", "banks", "receivers", "x", "y", "samples")


class Corrected(np.ndarray):
    """Traces that have had their file's corrections. Slices and multiples keep the mark, so none gets them twice."""


@dataclass(frozen=True, eq=False)
class Corrections:
    """What a file's traces need before they are imaged.

    Attributes:
        order: Which stored trace belongs to each receiver.
        gains: Those that were applied to each sample.
        energies: Of each (frame, wavelength) pulse, in `energy_unit`.
        energy_unit: The mean of those that the file lists, in its own unit.
    """

    order: Array | None = None
    gains: Array | None = None
    energies: Array | None = None
    energy_unit: float | None = None

    def __call__(self, traces: Array, energy: float | None) -> Array:
        """Return one stored sinogram, corrected."""
        if self.gains is not None:
            # A converter's offset is added after the gain.
            traces = (traces - np.median(traces, axis=1, keepdims=True)) / self.gains
        traces = traces if energy is None else traces / energy
        return traces if self.order is None else traces[self.order]


class Traces:
    """`layout` names each axis of the stored array; None marks one of length one.

    A raster has `x` and `y` in place of `receivers`, which are then counted with y fastest.
    """

    def __init__(self, name: str, stored: Stored, layout: Sequence[str | None]) -> None:
        self._name = name
        self.read_stored = stored.read
        self._layout = list(layout)
        n = dict.fromkeys(_ORDER, 1) | dict(zip(layout, stored.shape, strict=True))
        self.shape = (n["frames"], n["wavelengths"], n["banks"] * n["receivers"] * n["x"] * n["y"], n["samples"])
        self._stored_wavelengths = self.shape[1]
        self.raster = (n["x"], n["y"]) if "x" in layout else None
        if not math.prod(self.shape):
            raise ValueError(f"{name} holds no samples: its data have the shape {stored.shape}")
        frame_bytes = 8 * math.prod(self.shape[1:])
        memory.require(3 * frame_bytes, f"one frame of {name}", "check --layout, or split the file")
        # Where frames are interleaved, reading one costs as much as reading several.
        interleaved = "frames" in layout and self._layout.index("frames") > self._layout.index("samples")
        most = max(1, _BLOCK_BYTES // frame_bytes)
        self._block_frames = min(_BLOCK_FRAMES, most) if interleaved else 1
        # A chunk is unpacked whole, so its frames are kept together: in memory, or else on disk.
        together = stored.chunks[self._layout.index("frames")] if stored.chunks and "frames" in layout else 1
        if together > most:
            self.read_stored = _once_spooled(stored)
        elif together > 1:
            self._block_frames = together
        self._shots = 1
        self.corrections = Corrections()
        self._first = -1
        self._block: Array = np.empty(0)

    def read_by(self, read_stored: Callable[[Any], Array]) -> "Traces":
        """Return these traces with another way to the stored array."""
        other = copy.copy(self)
        other.read_stored = read_stored
        return other

    def in_cycles(self, pulses: int) -> "Traces":
        """Return the same pulses, in the same order, with so many to a frame."""
        other = copy.copy(self)
        other.shape = (self.shape[0] * self.shape[1] // pulses, pulses, *self.shape[2:])
        return other

    def divided(self, energies: Array | None, energy_unit: float | None, gains: Array | None) -> "Traces":
        """Return these traces over each pulse's relative energy, and over the gains that were applied to them."""
        other = copy.copy(self)
        other.corrections = replace(self.corrections, gains=gains, energies=energies, energy_unit=energy_unit)
        return other

    def averaged(self, shots: int) -> "Traces":
        """Return the means of so many frames at a time."""
        other = copy.copy(self)
        other._shots = shots
        other.shape = (self.shape[0] // shots, *self.shape[1:])
        return other

    def to_and_fro(self) -> "Traces":
        """Return the raster with every other line reversed. Lines run along the axis that is stored last."""
        assert self.raster is not None
        other = copy.copy(self)
        places = np.arange(self.shape[2]).reshape(self.raster)
        lines = places if self._layout.index("y") > self._layout.index("x") else places.T
        lines[1::2] = lines[1::2, ::-1].copy()
        other.corrections = replace(self.corrections, order=places.ravel())
        return other

    def read(self, frame: int, wavelength: int) -> Array:
        """Return one sinogram as native double-precision numbers."""
        traces = self._shot(frame * self._shots, wavelength)
        for later in range(1, self._shots):
            traces += self._shot(frame * self._shots + later, wavelength)
        return traces / self._shots if self._shots > 1 else traces

    def fingerprint(self, frame: int, wavelength: int) -> bytes:
        """Return a digest of all that `read` rests on. The stored samples are a quarter of the bytes, or half."""
        fixes = self.corrections
        total = hashlib.sha256()
        for shot in range(frame * self._shots, (frame + 1) * self._shots):
            energy = None if fixes.energies is None else fixes.energies[shot, wavelength]
            for part in (self._stored(shot, wavelength), energy, fixes.gains, fixes.order):
                values = np.ascontiguousarray(() if part is None else part)
                total.update(f"{values.dtype.str}{values.shape}".encode())
                total.update(values.view(np.uint8).data)
        return total.digest()

    def _shot(self, frame: int, wavelength: int) -> Array:
        traces = np.array(self._real(self._stored(frame, wavelength)), float, order="C")
        energies = self.corrections.energies
        return self.corrections(traces, None if energies is None else energies[frame, wavelength])

    def _stored(self, frame: int, wavelength: int) -> Array:
        frame, wavelength = divmod(frame * self.shape[1] + wavelength, self._stored_wavelengths)
        first = frame - frame % self._block_frames
        if first != self._first:
            index = tuple(
                slice(first, first + self._block_frames) if axis == "frames" else slice(None) for axis in self._layout
            )
            try:
                block = self.read_stored(index)
            except (OSError, RuntimeError) as error:
                raise unreadable(Path(self._name), error) from None
            named = [self._layout.index(axis) for axis in _ORDER if axis in self._layout]
            self._first = first
            ordered = np.moveaxis(block, named, range(len(named)))
            self._block = ordered.reshape(-1, self._stored_wavelengths, *self.shape[2:])
        return self._block[frame - first, wavelength]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        """Index as NumPy does, reading only the frames that are asked for."""
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if first is Ellipsis or first is None or isinstance(first, tuple):
            return self[:][index]
        frames = np.arange(len(self))[first]
        values = np.array([[self.read(f, w) for w in range(self.shape[1])] for f in frames.ravel().tolist()])
        if any(part is not None for part in vars(self.corrections).values()):
            values = values.view(Corrected)
        return values.reshape(*frames.shape, *self.shape[1:])[(slice(None),) * frames.ndim + tuple(rest)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def _real(self, traces: Array) -> Array:
        """An analytic signal has one side of the spectrum only, and its real part is the trace."""
        if np.iscomplexobj(traces) and traces.imag.any():
            power = np.nansum(abs(np.fft.fft(traces)) ** 2, axis=0)[1:]
            low, high = sorted((power[: len(power) // 2].sum(), power[::-1][: len(power) // 2].sum()))
            if low > 0.01 * high:
                raise ValueError(
                    f"{self._name} is complex, and no analytic signal: a spectrum, or demodulated IQ data; "
                    "save the traces as real numbers"
                )
        return traces.real


def _once_spooled(stored: Stored) -> Callable[[Any], Array]:
    """Return a reader that unpacks the array when it is first used."""
    spooled = functools.cache(stored.spooled)
    return lambda index: spooled().read(index)
