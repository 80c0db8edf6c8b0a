"""Reading through `converter.py`, so that a crash in a library becomes a message."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from patops.engines import memory
from patops.io.containers import converter
from patops.io.containers.damage import as_damage, unreadable
from patops.processes import no_room, scratch_folder

# What a file may take: a fixed allowance, and more for each of its bytes.
_SECONDS = 60
_SECONDS_A_BYTE = 2e-6
_BYTES = 2**30
_BYTES_A_BYTE = 2000
_CURE = "save the traces alone, as HDF5"


@contextlib.contextmanager
def converted(path: Path, kind: str) -> Iterator[dict[str, Path | str]]:
    """Yield a temporary file for each sheet of a `"workbook"`; or for each array of a `"mat"`, beside its words."""
    size = path.stat().st_size
    room = min(max(memory.free(), _BYTES), _BYTES + _BYTES_A_BYTE * size)
    seconds = _SECONDS + _SECONDS_A_BYTE * size
    with as_damage(path):
        path.open("rb").close()  # Only here can the system's own refusal be told from the library's.
    with scratch_folder() as folder:
        command = [sys.executable, "-P", converter.__file__, kind, str(path), str(folder), str(room)]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        try:
            done = subprocess.run(command, capture_output=True, env=environment, timeout=seconds)
        except subprocess.TimeoutExpired:
            raise ValueError(f"reading {path.name} took over {seconds:.0f} s, which is the limit; {_CURE}") from None
        said = done.stderr.decode("utf-8", "replace").strip()
        last = (said.splitlines() or ["its reader crashed"])[-1]
        if done.returncode == converter.NO_ROOM:
            raise no_room(path.name)
        if done.returncode and "memory" in said.lower():
            raise ValueError(f"{path.name} asks for over {room / 1e9:.1f} GB of memory, which is the limit; {_CURE}")
        if done.returncode and last.startswith("OverflowError: it has over"):
            raise ValueError(f"{path.name} {last.partition(' it ')[2]}, which is the limit; {_CURE}")
        if done.returncode:
            raise unreadable(path, EOFError(last))
        names = json.loads((folder / "names.json").read_text())
        suffix = "npy" if kind == "mat" else "tsv"
        yield {
            name: folder / f"{at}.{suffix}" if word is None else word for at, (name, word) in enumerate(names.items())
        }
