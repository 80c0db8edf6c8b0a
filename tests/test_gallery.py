"""Each script of the gallery computes what its picture claims. A check is given the script's variables."""

import re
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot

import patops as pat
from tests.closed_forms import relative_error
from tests.scans import ROOT

GALLERY = sorted(ROOT.glob("docs/gallery/*.py"))


def likeness(found, truth):
    return np.corrcoef(np.ravel(found), np.ravel(truth))[0, 1]


def drawn(panel):
    return np.asarray(panel.images[0].get_array()).T


def from_k_wave(s):
    """Each receiver first hears the edge of the nearer disc."""
    edges = [
        np.linalg.norm(s.sensor.positions - centre, axis=1) - r
        for centre, r in (((-1e-3, -1.5e-3), 0.8e-3), ((1.8e-3, 0), 0.5e-3))
    ]
    heard = s.A.time.times[np.argmax(s.sensor_data > 0.25 * s.sensor_data.max(axis=1, keepdims=True), axis=1)]
    assert np.median(abs(heard - np.min(edges, axis=0) / 1500)) < 0.1e-6


def learned_prior(s):
    errors = {name: relative_error(image.squeeze().numpy(), s.truths[0, 0].numpy()) for name, image in s.shown.items()}
    assert errors["learned"] < 0.6 * errors["the transpose"]


def linear_probe(s):
    x, _, z = np.meshgrid(*s.grid.axes, indexing="ij")
    near = [np.hypot(x - wire[0], z - wire[2]) < 0.4e-3 for wire in s.wires]
    assert min(s.image[mask].max() for mask in near) > 3 * s.image[~np.any(near, axis=0)].max()


def oxygen_saturation(s):
    for vessels, others, truth in ((s.arteries, s.veins, 0.95), (s.veins, s.arteries, 0.6)):
        assert np.nanmedian(s.found.so2[(vessels > 0.5) & (others == 0)]) == pytest.approx(truth, abs=0.02)


def pulse_echo(s):
    wires = np.argwhere(s.density > 1400)
    assert len(wires) == 4
    for i, j in wires:
        around = s.decibels[i - 12 : i + 13, j - 12 : j + 13]
        assert abs(np.subtract(np.unravel_index(around.argmax(), around.shape), 12)).max() <= 1
    from_cyst = np.hypot(s.x - 2e-3, s.z - 8e-3)
    assert np.median(s.decibels[from_cyst < 1.4e-3]) < np.median(s.decibels[abs(from_cyst - 2.6e-3) < 0.4e-3]) - 10


def raster_scan(s):
    assert not s.result.settings["envelope"]
    assert likeness(s.result.image[0, 0].max(axis=2), s.p0.max(axis=2)) > 0.85


def ring_scan(s):
    assert s.result.settings["sound_speed"] == pytest.approx(1523, abs=4)
    truth = pat.phantoms.vessels(pat.Grid(s.result.grid.shape, s.result.grid.spacing), radius=4.2e-3)
    assert s.result.grid.center == (0, 0, 0)
    assert likeness(s.result.image, truth) > 0.9


def skull(s):
    one_speed, rays, full_wave = (relative_error(drawn(ax), s.p0) for ax in s.panels[1:])
    assert full_wave < 0.3 < min(one_speed, rays)


def speed_map(s):
    assert np.sqrt(np.mean((s.found.sound_speed - s.speeds)[s.depth > 0.5] ** 2)) < 20
    assert relative_error(drawn(s.panels[2]), s.p0) < 0.5 * relative_error(drawn(s.panels[0]), s.p0)


@pytest.mark.slow
@pytest.mark.parametrize("script", GALLERY, ids=lambda script: script.stem)
def test_a_script_computes_what_it_shows(script, in_own_folder):
    if "import torch" in script.read_text("utf-8"):
        pytest.importorskip("torch")
    globals()[script.stem](SimpleNamespace(**runpy.run_path(str(script))))
    pyplot.close("all")
    made, shown = (pyplot.imread(f"{folder}/{script.stem}.png") for folder in (".", ROOT / "docs" / "images"))
    assert made.shape[:2] == shown.shape[:2]


def test_the_gallery_shows_every_script():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert sorted(re.findall(r'--8<-- "docs/gallery/(.*)"', page)) == [script.name for script in GALLERY]
