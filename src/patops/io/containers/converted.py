"""Reading through `converter.py`, so that a crash in a library becomes a message."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from patops.engines import memory
from patops.io.containers.hdf5 import damaged

# What a file may take: a fixed allowance, and more for each of its bytes.
_SECONDS = 60
_SECONDS_A_BYTE = 2e-6
_BYTES = 2**30
_BYTES_A_BYTE = 2000


@contextlib.contextmanager
def converted(path: Path, kind: str) -> Iterator[dict[str, Path]]:
    """Yield a temporary file for each array of a `"mat"`, or for each sheet of a `"workbook"`."""
    size = path.stat().st_size
    room = min(max(memory.free(), _BYTES), _BYTES + _BYTES_A_BYTE * size)
    with tempfile.TemporaryDirectory(prefix="patops-") as folder:
        command = [
            sys.executable,
            "-P",
            str(Path(__file__).with_name("converter.py")),
            kind,
            str(path),
            folder,
            str(room),
        ]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        try:
            done = subprocess.run(
                command, capture_output=True, env=environment, timeout=_SECONDS + _SECONDS_A_BYTE * size
            )
        except subprocess.TimeoutExpired:
            raise damaged(path, TimeoutError("reading it did not end")) from None
        if done.returncode:
            last = (done.stderr.decode("utf-8", "replace").strip().splitlines() or ["its reader crashed"])[-1]
            if "memory" in done.stderr.decode("utf-8", "replace").lower():
                raise ValueError(
                    f"{path.name} is damaged, or needs over {room / 1e9:.1f} GB; save the traces alone, as HDF5"
                )
            if "No space left" in last:
                raise OSError(
                    f"there is no room to unpack {path.name} in {Path(folder).parent}; set TMPDIR to another folder"
                )
            raise damaged(path, OSError(last))
        names = json.loads(Path(folder, "names.json").read_text())
        yield {name: Path(folder, f"{index}.{'npy' if kind == 'mat' else 'tsv'}") for index, name in enumerate(names)}
