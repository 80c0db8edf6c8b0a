"""Files that gzip, bzip2 or xz has packed."""

import bz2
import contextlib
import gzip
import lzma
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from patops.io.containers.damage import as_damage
from patops.processes import DISK_FULL, no_room, scratch_folder

OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# Measured numbers pack to no less than a twentieth. Anything may unpack to the first size, and nothing past the last.
_ALWAYS_ALLOWED = 250e6
_BEST_RATIO = 100
_LARGEST = 4e9
_BLOCK = 2**22


def inner_suffix(path: Path) -> str:
    """Return the suffix that says what a file holds, whether it is packed or not."""
    return Path(path.stem if path.suffix.lower() in OPENERS else path.name).suffix.lower()


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield the file itself, or a temporary copy of what it holds."""
    if path.suffix.lower() not in OPENERS:
        yield path
        return
    limit = min(max(_ALWAYS_ALLOWED, _BEST_RATIO * path.stat().st_size), _LARGEST)
    with scratch_folder() as folder:
        copy = folder / path.stem
        try:
            with as_damage(path), OPENERS[path.suffix.lower()](path) as source, copy.open("wb") as target:
                while target.tell() <= limit and target.write(source.read(_BLOCK)):
                    pass
        except OSError as error:
            raise (no_room(path.name) if error.errno in DISK_FULL else error) from None
        if copy.stat().st_size > limit:
            raise ValueError(f"{path.name} unpacks to over {limit / 1e6:,.0f} MB, which is the limit; unpack it first")
        yield copy
