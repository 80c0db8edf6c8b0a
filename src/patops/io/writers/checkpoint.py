"""Finished images, kept beside the output until all of them are done."""

import contextlib
import json
import shutil
from pathlib import Path
from typing import Any, Self

import filelock
import numpy as np

from patops.io.writers.atomic import replacing
from patops.model.checks import Array

_MANIFEST = "settings.json"
_LOCK = "lock"


class Checkpoint:
    """The folder `OUTPUT.partial`. Each image is a file named by its data and settings, so none can be mistaken.

    HDF5 does not survive a kill while it writes; a renamed file does.
    """

    def __init__(self, output: Path, settings: dict[str, Any], *, overwrite: bool) -> None:
        self.folder = output.with_name(output.name + ".partial")
        self._settings = json.loads(json.dumps(settings))
        self._overwrite = overwrite
        self._lock = filelock.FileLock(self.folder / _LOCK, timeout=0)

    def __enter__(self) -> Self:
        manifest = self.folder / _MANIFEST
        if (
            self.folder.exists()
            and not manifest.exists()
            and any(p.name != _LOCK and p.suffix != ".draft" for p in self.folder.iterdir())
        ):
            raise FileExistsError(
                f"{self.folder} is in the way, and is not an unfinished run; move it, or choose another output"
            )
        self.folder.mkdir(exist_ok=True)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise FileExistsError(
                f"another run is writing {self.folder}; wait for it, or choose another output"
            ) from None
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self._lock.release)
            if self._holds_images() and not self._overwrite:
                self._check_same(manifest)
            with replacing(manifest) as stream:
                stream.write(json.dumps(self._settings).encode())
            on_failure.pop_all()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._lock.release()
        if failure is None or not self._holds_images():
            shutil.rmtree(self.folder, ignore_errors=True)

    def has(self, key: str) -> bool:
        """Say whether this image is finished and whole."""
        try:
            self.load(key)
        except (OSError, ValueError, EOFError):
            return False
        return True

    def load(self, key: str) -> Array:
        """Return a finished image."""
        return np.load(self.folder / f"{key}.npy")

    def save(self, key: str, image: Array) -> None:
        """Keep an image."""
        with replacing(self.folder / f"{key}.npy") as stream:
            np.save(stream, image)

    def _holds_images(self) -> bool:
        return any(self.folder.glob("*.npy"))

    def _check_same(self, manifest: Path) -> None:
        try:
            earlier = json.loads(manifest.read_text())
        except ValueError:
            return  # The images' own names still keep different settings apart.
        changed = [name for name, value in self._settings.items() if earlier.get(name) != value]
        if changed:
            raise FileExistsError(
                f"{self.folder} holds an unfinished run whose settings differ ({', '.join(changed)}); "
                "repeat them to resume it, or add --overwrite to start again"
            )
