"""Any file that a user names: that it is there, that it stays the same, and its text in whatever encoding."""

import codecs
import difflib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

_MOST_NAMES = 5000


def check_readable(path: Path) -> None:
    """Raise unless `path` is a file with something in it."""
    if path.is_dir():
        raise FileNotFoundError(f"{path} is a folder; name a file in it")
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}; {_what_was_meant(path)}")
    if not path.stat().st_size:
        raise ValueError(f"{path.name} is empty; copy or export it again")


def _what_was_meant(path: Path) -> str:
    file, variable = split_variable(path)
    if variable:
        return f"name {file.name} alone, and add --variable {variable} if that is the scan's traces"
    names = [each.name for each in path.parent.glob("*")]
    alike = [name for name in names if name.lower().startswith(f"{path.name.lower()}.")]
    alike = sorted(alike) or difflib.get_close_matches(path.name, names[:_MOST_NAMES], 1, 0.8)
    return f"check the path, or did you mean {alike[0]}?" if alike else "check the path"


class Watch:
    """The sizes and times of files when they were first seen, by which a later change is noticed."""

    def __init__(self) -> None:
        self._seen: dict[Path, os.stat_result] = {}

    def see(self, path: Path, *, is_held: bool = False) -> None:
        """Raise if the file has changed. One that `is_held` open stays itself when its name is taken from it."""
        first = self._seen.get(path) or self._seen.setdefault(path, path.stat())
        now = path.stat() if path.exists() else None
        if is_held and not (now and os.path.samestat(first, now)):
            return
        if now is None or (now.st_size, now.st_mtime_ns) != (first.st_size, first.st_mtime_ns):
            raise ValueError(
                f"{path.name} was {'changed' if now else 'moved or removed'} after it was opened; "
                "start again once nothing writes to it"
            )

    def around(self, read: Callable[..., Any], path: Path, *, is_held: bool = False) -> Callable[..., Any]:
        """Return `read`, which then fails rather than give what a changed file holds."""
        path = path.absolute()
        self.see(path)

        def watched(*arguments: Any) -> Any:
            try:
                return read(*arguments)
            finally:
                self.see(path, is_held=is_held)

        return watched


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
