"""TIFF, and raw binary numbers."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from patops.io.containers.pictures import read_picture
from patops.io.containers.stored import Stored


def read_tiff(path: Path) -> Stored:
    """Read a grey image, or a stack of them."""
    values = np.squeeze(read_picture(path).values)
    notes = (f"warning: {path.name} has only 8 bits a sample, as a picture for display has",) * (values.itemsize == 1)
    return replace(Stored.of(values), notes=notes)


def read_raw(path: Path, dtype: str | None, shape: tuple[int, ...] | None, offset: int | None = None) -> Stored:
    """Map numbers with the last axis fastest. One length may be -1, for whatever fills the file.

    A few spare bytes are a footer only if `offset` is given, since they could as well be a header.
    """
    size = path.stat().st_size - (offset or 0)
    if dtype is None or shape is None:
        raise ValueError(
            f"{path.name} is raw binary ({size:,} bytes), with no header to give its type and shape; add them, "
            "as in --raw-type int16 --raw-shape 128,2048, with the fastest axis last"
        )
    known = abs(math.prod(shape)) * np.dtype(dtype).itemsize
    whole = tuple(max(size // known, 1) if n < 0 else n for n in shape)
    needed = math.prod(whole) * np.dtype(dtype).itemsize
    spare = size - needed
    # Spare bytes that would make every trace, or every sample, one longer point to a wrong shape instead.
    is_small = 0 < spare < needed / 8 and all(spare % (needed // n) for n in whole)
    if spare and not (is_small and offset is not None):
        cure = (
            f"add --raw-offset {spare} if the rest is a header, or --raw-offset 0 if it is a footer"
            if is_small
            else "check --raw-type, --raw-shape and --raw-offset"
        )
        raise ValueError(
            f"{path.name} has {size:,} bytes of data, but {whole} of {np.dtype(dtype).name} need {needed:,}; {cure}"
        )
    notes = (f"{path.name}: left out the {spare} bytes after the samples",) * bool(spare)
    return Stored(whole, lambda index: np.array(np.memmap(path, dtype, "r", offset or 0, whole)[index]), notes=notes)
