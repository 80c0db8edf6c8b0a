"""Results in napari: the reader that its plugin system calls, and `patops view`.

Layers have the axes (frame, wavelength, z, y, x), less a slice's thin one. So x runs across, as in our TIFFs, and
labels that napari saves as TIFF are what `patops measure` expects.
"""

import importlib.util
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from patops.adapters.ultrasound import ultrasound_layer
from patops.io.containers.hdf5 import opened
from patops.io.layers import Layers, layers_of
from patops.io.result_file import is_result, is_unmixed
from patops.model.checks import Array
from patops.spectra.unmixing import brightest

_LayerData = tuple[Any, dict[str, Any], str]
_REGIONS = "regions"
_FRAMES_FOR_CONTRAST = 5
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif")


def get_reader(path: str | list[str]) -> Callable[[str], list[_LayerData]] | None:
    """Offer to read a file if it is one of our results."""
    if isinstance(path, list):
        return None
    try:
        with opened(Path(path)) as file:
            return read_layers if is_result(file) or is_unmixed(file) else None
    except OSError:
        return None


def read_layers(path: str) -> list[_LayerData]:
    """Return a result's layers, which are read as they are shown, and an empty one to draw regions on."""
    layers = layers_of(Path(path))
    name = Path(path).stem
    if layers.quantities is None:
        found = [_image(layers, name, layers.read, layers.count)]
    else:

        def amounts(place: int, _: int) -> Array:
            return np.sum([layers.read(place, layer) for layer in range(1, layers.count)], axis=0)

        def one(layer: int) -> Callable[[int, int], Array]:
            return lambda place, _: layers.read(place, layer)

        # A saturation is NaN, and so transparent, where there is too little blood.
        overlay: dict[str, Any] = {"colormap": "turbo", "contrast_limits": (0, 1), "opacity": 0.6}
        found = [
            *(_image(layers, layers.title(n), one(n), visible=False) for n in range(1, layers.count)),
            _image(layers, f"{name}, all chromophores", amounts),
            _image(layers, layers.title(0), one(0), **overlay),
        ]
    blank = np.zeros(_as_picture(np.empty(layers.shape)).shape, np.uint16)
    return [*found, (blank, {"name": _REGIONS, **_placement(layers, ())}, "labels")]


def view(paths: Sequence[Path], ultrasound: Path | None = None, extent: str | None = None) -> None:
    """Show results until the window is closed."""
    for path in paths:
        if path.suffix.lower() in _PICTURES:
            beside = next(
                (each.name for each in path.parent.glob("*.h5") if path.stem.startswith(each.stem)), "images.h5"
            )
            raise ValueError(
                f"{path.name} is a picture, which any viewer opens; patops view takes a result, as in {beside}"
            )
        layers_of(path)
    if extent and not ultrasound:
        raise ValueError("--extent says where a picture lies; name that with --ultrasound")
    background = ultrasound_layer(ultrasound, extent, layers_of(paths[0])) if ultrasound else None
    if importlib.util.find_spec("napari") is None:
        raise ValueError('patops view needs napari: run pip install ".[view]" in the patops folder')
    _check_display()
    import napari

    viewer_of(paths, background)
    napari.run()


def viewer_of(paths: Sequence[Path], background: _LayerData | None = None) -> Any:
    """Return a napari window that holds these results, over any other picture."""
    import napari
    from napari.layers import Layer

    viewer = napari.Viewer(title="patops")
    found = [layer for path in paths for layer in read_layers(str(path))]
    images = [layer for layer in found if layer[2] == "image"]
    # One result is the background. The others add their saturations, and start hidden otherwise.
    grey = [options for _, options, _ in images if options.get("visible", True) and "colormap" not in options]
    for options in grey[1:]:
        options["visible"] = False
    images.sort(key=lambda layer: "colormap" in layer[1])
    if background is not None:
        for options in grey:
            options.update(colormap="inferno", blending="additive")
        images.insert(0, background)
    for layer in (*images, found[-1]):
        viewer.add_layer(Layer.create(*layer))
    viewer.dims.axis_labels = max((options["axis_labels"] for _, options, _ in images), key=len)
    viewer.dims.current_step = (0, 0, *viewer.dims.current_step[2:])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # These names serve both older and newer versions.
        viewer.scale_bar.visible = True
        # As in the previews: y rises, and z is a depth.
        viewer.camera.orientation2d = ("up" if viewer.dims.axis_labels[-2] == "y" else "down", "right")
    return viewer


def _check_display() -> None:
    """Qt aborts the process where it cannot open a window, so another process tries first."""
    cure = "run it on a desktop, or copy the result to one; the PNG beside a result needs no display"
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise ValueError(f"patops view needs a display; {cure}")
    trial = "from qtpy.QtWidgets import QApplication; QApplication([])"
    done = subprocess.run([sys.executable, "-P", "-c", trial], capture_output=True, text=True)
    if done.returncode:
        raise ValueError(f"napari cannot open a window on this display ({' '.join(done.stderr.split())[:200]}); {cure}")


def _image(layers: Layers, name: str, read: Callable[[int, int], Array], count: int = 1, **style: Any) -> _LayerData:
    import dask.array

    first = _as_picture(read(0, 0))

    def block(block_id: tuple[int, ...]) -> Array:
        return _as_picture(read(*block_id[:2])).astype(np.float32)[None, None]

    chunks = (1,) * len(layers.frames), (1,) * count, *((n,) for n in first.shape)
    data = dask.array.map_blocks(block, chunks=chunks, dtype=np.float32, meta=np.empty((0,) * len(chunks), np.float32))
    if "contrast_limits" not in style:
        # The first frames of a study are often dark.
        places = np.unique(np.linspace(0, len(layers.frames) - 1, _FRAMES_FOR_CONTRAST).astype(int)).tolist()
        style["contrast_limits"] = (0, max(brightest(read(place, 0)) for place in places) or 1)
    # napari keeps what Dask has read for as long as it runs, and would show that for a result that is made again.
    return data, {"name": name, "cache": False, **_placement(layers, ("frame", "wavelength")), **style}, "image"


def _placement(layers: Layers, sliders: tuple[str, ...]) -> dict[str, Any]:
    is_known = np.isfinite(np.concatenate(layers.axes)).all()  # A .npy has no coordinates.
    along = [1e3 * places if is_known else np.arange(len(places)) for places in layers.axes]
    axes = [(name, places) for name, places in zip("xyz", along, strict=True) if len(places) > 1][::-1]
    return {
        "axis_labels": (*sliders, *(name for name, _ in axes)),
        "units": (*("pixel" for _ in sliders), *("mm" if is_known else "pixel" for _ in axes)),
        "scale": (*(1 for _ in sliders), *(float(np.ptp(places)) / (len(places) - 1) for _, places in axes)),
        "translate": (*(0 for _ in sliders), *(float(places[0]) for _, places in axes)),
    }


def _as_picture(image: Array) -> Array:
    return np.squeeze(image).T
