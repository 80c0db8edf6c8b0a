"""A script that turns a MAT-file into `.npy` files, or a workbook into tables of text, in a folder.

It runs in a process of its own, because its libraries can crash at a damaged file. It imports nothing of patops.
"""

import contextlib
import json
import math
import sys
import warnings
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

# For MATLAB's cells and structs, in either of its formats.
DEEPEST = 16
MOST_ARRAYS = 100_000
LONGEST_WORD = 80
# The exit status when the folder cannot be written, which says nothing of the file.
NO_ROOM = 3


def _mat(path: str, folder: Path) -> dict[str, str | None]:
    import numpy as np
    from scipy.io import loadmat

    def leaves(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
        # Objects, functions and sparse matrices are subclasses, or no arrays at all.
        if type(value) is not np.ndarray or depth > DEEPEST:
            return
        if value.dtype.kind in "biufc" or (
            value.dtype.kind == "U" and value.size == 1 and len(value.item()) <= LONGEST_WORD
        ):
            yield name, value
        elif value.dtype.hasobject:
            cells = value.squeeze()
            for place in np.ndindex(cells.shape):
                inner = name + "".join(f"/{n + 1}" for n in place)
                for field in value.dtype.names or [None]:
                    item = cells[place] if field is None else cells[place][field]
                    yield from leaves(inner if field is None else f"{inner}/{field}", item, depth + 1)

    names: dict[str, str | None] = {}
    for variable, content in loadmat(path, appendmat=False).items():
        for name, array in leaves(variable, None if variable.startswith("__") else content, 0):
            if len(names) == MOST_ARRAYS:
                raise OverflowError(f"it has over {MOST_ARRAYS:,} arrays")
            if array.dtype.kind != "U":
                with _writing():
                    np.save(folder / f"{len(names)}.npy", array)
            names[name] = array.item() if array.dtype.kind == "U" else None
    return names


def _workbook(path: str, folder: Path) -> dict[str, str | None]:
    from python_calamine import CalamineWorkbook

    def text(cell: object) -> str:
        if isinstance(cell, float) and math.isfinite(cell):
            # A true number has no decimal mark, so it is written with none: 1.25 as 125e-2.
            sign, digits, power = Decimal(repr(cell)).as_tuple()
            return str(int(cell)) if cell.is_integer() else f"{'-' * sign}{''.join(map(str, digits))}e{power}"
        return " ".join(str(cell).replace('"', "").split())

    book = CalamineWorkbook.from_path(path)
    for index, name in enumerate(book.sheet_names):
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        with _writing():
            (folder / f"{index}.tsv").write_text("".join("\t".join(map(text, row)) + "\n" for row in rows), "utf-8")
    return dict.fromkeys(book.sheet_names)


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError:
        sys.exit(NO_ROOM)


def _main(kind: str, path: str, folder: str, room: str) -> None:
    warnings.simplefilter("ignore")
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (int(room),) * 2)
    names = {"mat": _mat, "workbook": _workbook}[kind](path, Path(folder))
    with _writing():
        Path(folder, "names.json").write_text(json.dumps(names))


if __name__ == "__main__":
    _main(*sys.argv[1:])
