"""Messages name the command's flags. For someone who calls Python, they name the same settings as keywords."""

import contextlib
import re
from collections.abc import Iterator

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
        if name not in DESCRIPTIONS:
            return match[0]
        return f'{name}="{match[2]}"' if match[2] else name

    return _FLAG.sub(keyword, text)


@contextlib.contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Reword the message of any refusal that leaves the block."""
    try:
        yield
    except (ValueError, OSError) as error:
        error.args = tuple(as_keywords(part) if isinstance(part, str) else part for part in error.args)
        raise
