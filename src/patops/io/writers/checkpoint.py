"""Finished images, kept beside the output until all of them are done."""

import hashlib
import io
import json
import shutil
from pathlib import Path
from typing import Any, Self

import numpy as np

from patops.io.writers.atomic import replacing
from patops.model.checks import Array

_MANIFEST = "settings.json"
# Earlier releases kept their lock in the folder.
_OLD_LOCK = "lock"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Checkpoint:
    """The folder `OUTPUT.partial`, for whoever has claimed the output.

    Each image is a file named by its data and settings, so none can be mistaken. It is a `.npy` followed by its
    checksum, so none is trusted after a power cut. HDF5 does not survive a kill while it writes; a renamed file does.
    """

    def __init__(self, output: Path, settings: dict[str, Any], *, overwrite: bool) -> None:
        self.folder = output.with_name(output.name + ".partial")
        self._settings = json.loads(json.dumps(settings))
        self._overwrite = overwrite

    def __enter__(self) -> Self:
        manifest = self.folder / _MANIFEST
        if self.folder.exists() and not self._is_ours():
            raise FileExistsError(
                f"{self.folder} is in the way, and is not an unfinished run; move it, or choose another output"
            )
        self.folder.mkdir(exist_ok=True)
        if self._holds_images() and not self._overwrite:
            self._check_same(manifest)
        for draft in self.folder.glob(".*.draft"):
            draft.unlink()
        with replacing(manifest) as stream:
            stream.write(json.dumps(self._settings).encode())
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None or not self._holds_images():
            self.clear()

    def __contains__(self, key: str) -> bool:
        """Say whether this image is finished and whole."""
        try:
            stored = (self.folder / f"{key}.npy").read_bytes()
        except OSError:
            return False
        return _checksum(key, stored[:-_CHECKSUM_BYTES]) == stored[-_CHECKSUM_BYTES:]

    def __getitem__(self, key: str) -> Array:
        return np.load(self.folder / f"{key}.npy")

    def __setitem__(self, key: str, image: Array) -> None:
        content = io.BytesIO()
        np.save(content, image)
        with replacing(self.folder / f"{key}.npy", has_checksum=True) as stream:
            stream.write(content.getbuffer())
            stream.write(_checksum(key, content.getbuffer()))

    def clear(self) -> None:
        """Remove the folder, if it is a checkpoint."""
        if self._is_ours():
            shutil.rmtree(self.folder, ignore_errors=True)

    def _is_ours(self) -> bool:
        if not self.folder.is_dir():
            return False
        names = {path.name for path in self.folder.iterdir() if path.suffix != ".draft"}
        return _MANIFEST in names or names <= {_OLD_LOCK}

    def _holds_images(self) -> bool:
        return any(self.folder.glob("*.npy"))

    def _check_same(self, manifest: Path) -> None:
        try:
            earlier = dict(json.loads(manifest.read_text()))
        except (ValueError, TypeError):
            return  # The images' own names still keep different settings apart.
        changed = [name for name, value in self._settings.items() if earlier.get(name) != value]
        if changed:
            raise FileExistsError(
                f"{self.folder} holds an unfinished run whose settings differ ({', '.join(changed)}); "
                "repeat them to resume it, or add --overwrite to start again"
            )


def _checksum(key: str, content: bytes | memoryview) -> bytes:
    total = hashlib.sha256(key.encode())
    total.update(content)
    return total.digest()
