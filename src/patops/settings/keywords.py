"""Messages name the command's flags. For someone who calls Python, they name the same settings as keywords."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator

from patops.messages import WARNING, collecting
from patops.settings.table import DESCRIPTIONS

# A flag, and the example that may follow it: a number with its unit, a list, or one of the settings' own words.
_FLAG = re.compile(
    r"--([a-z][a-z0-9-]*)"
    r"(?: (-?\d[\w.,:-]*(?<![.,:])|[a-z]+(?:,[a-z]+)+|(?:auto|none|on|off|comma|point|mm|cylindrical|spherical)\b))?"
)


def as_keywords(text: str) -> str:
    """Rewrite `--sound-speed 1540` as `sound_speed="1540"`."""

    def keyword(match: re.Match[str]) -> str:
        name = match[1].replace("-", "_")
        if name == "overwrite":
            return "overwrite=True"
        if name not in (*DESCRIPTIONS, "step", "keep"):
            return match[0]
        return f'{name}="{match[2]}"' if match[2] else name

    return _FLAG.sub(keyword, text)


@contextlib.contextmanager
def as_warnings() -> Iterator[None]:
    """Raise each doubt that is told within the block as a `UserWarning`, once the block ends."""
    with collecting() as notes:
        yield
    raise_warnings(notes, stacklevel=4)


def raise_warnings(notes: Iterable[str], stacklevel: int) -> None:
    """Raise each doubt among the notes as a `UserWarning`. `stacklevel` counts from the caller."""
    for note in notes:
        if note.startswith(WARNING):
            warnings.warn(as_keywords(note.removeprefix(WARNING)), stacklevel=stacklevel + 1)


@contextlib.contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Reword the message of any refusal that leaves the block."""
    try:
        yield
    except (ValueError, OSError) as error:
        error.args = tuple(as_keywords(part) if isinstance(part, str) else part for part in error.args)
        raise
