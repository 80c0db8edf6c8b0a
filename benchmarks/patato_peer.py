"""PATATO's backprojection as a peer. It runs in its own environment, whose Python `PATATO_PYTHON` names."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path


@contextlib.contextmanager
def contender(study: Path, cells: int, side: float) -> Iterator[Callable[[], float] | None]:
    """Yield a call that returns the seconds for each image of a frame in memory; None if there is no PATATO."""
    if not (python := os.environ.get("PATATO_PYTHON")):
        yield None
        return
    words = [python, "-I", __file__, str(study), str(cells), str(side)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def seconds() -> float:
            print(file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        yield seconds


def _serve(study: str, cells: int, side: float) -> None:
    import h5py
    from patato import Backprojection

    with h5py.File(study) as file:
        frame, geometry = file["raw_data"][0].astype("f4"), file["GEOMETRY"][()]
    view = (cells, cells, 1), (side, side, 0.0)
    for _ in sys.stdin:
        started = time.perf_counter()
        Backprojection(*view).reconstruct(frame, 40e6, geometry, *view, 1468.0).block_until_ready()
        print((time.perf_counter() - started) / len(frame), flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
