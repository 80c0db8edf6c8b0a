"""The TOML scan file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from patops.files import check_readable, read_text
from patops.settings.table import DESCRIPTIONS, Settings, updated

FORMAT_VERSION = 1
_LARGEST = 1e6
_SECTIONS = sorted({description["section"] for description in DESCRIPTIONS.values()})


def read_scan(path: Path) -> Settings:
    """Read a scan file. The files that it names are found from its own folder."""
    check_readable(path)
    if path.stat().st_size > _LARGEST:
        raise ValueError(f"{path.name} is over 1 MB, so it is no scan file; --scan takes TOML, or an .h5 result")
    try:
        document = tomllib.loads(read_text(path).replace("\xa0", " "))
        version = document.pop("format_version", FORMAT_VERSION)
        if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
            raise ValueError(
                f"its format_version is {version!r}, but this patops reads {FORMAT_VERSION}; upgrade patops"
            )
        return updated(Settings(), _flattened(document), path.parent)
    except tomllib.TOMLDecodeError as error:
        hint = 'put a value with a unit in straight quotes, as in spacing = "0.1 mm", and write paths with /'
        raise ValueError(f"{path.name} is not valid TOML: {error}; {hint}") from None
    except RecursionError:
        raise ValueError(
            f"{path.name} nests its brackets or tables too deeply; no setting needs more than one list"
        ) from None
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _flattened(document: dict[str, Any]) -> dict[str, Any]:
    """Sections only group the settings for the reader: every name is unique."""
    settings: dict[str, Any] = {}
    for name, content in document.items():
        if isinstance(content, dict) and name.lower() not in _SECTIONS:
            raise ValueError(f"there is no section [{name}]; the sections are {', '.join(_SECTIONS)}")
        for key, value in content.items() if isinstance(content, dict) else [(name, content)]:
            setting = re.sub(r"[- ]", "_", key.strip().lower())
            if setting in settings:
                raise ValueError(f"{setting} is given twice; keep one")
            settings[setting] = value
    return settings
