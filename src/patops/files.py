"""Opening any file that a user names: that it is there, and its text in whatever encoding it was saved."""

import codecs
import os
import re
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def check_readable(path: Path) -> None:
    """Raise unless `path` is a file with something in it."""
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} is a folder; name a file in it" if path.is_dir() else f"there is no file {path}; check the path"
        )
    if not path.stat().st_size:
        raise ValueError(f"{path.name} is empty; copy or export it again")


def split_variable(path: Path) -> tuple[Path, str | None]:
    """Part `scan.mat:speeds` into the file and the variable. A file that has the whole name wins."""
    file, _, variable = str(path).rpartition(":")
    return (Path(file), variable) if variable and not path.exists() and Path(file).is_file() else (path, None)


def is_text(path: Path) -> bool:
    """Say whether a file starts as text does: with a byte-order mark, or with no control codes."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    is_marked = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    letters = start.decode("utf-16" if is_marked else "latin-1", "ignore")
    return not re.search(r"[\x00-\x08\x0e-\x19]", letters) and sum(map(str.isascii, letters)) > 0.8 * len(letters)


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark; lines end in one newline."""
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:64]:
        encoding = "utf-16-le" if raw[1:64:2].count(0) > raw[:64:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"{path.name} is not text, or is cut short; save it again as UTF-8") from None
        text = raw.decode("cp1252", "replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
