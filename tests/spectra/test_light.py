"""The diffusion of light against closed forms, and `--fluence auto` against Monte Carlo photons."""

import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.special import i0

import patops as pat
from patops.workflows.steps.background import lifted
from tests import lit_body
from tests.studies import VIEW, study_of, write_patato

DECAY = np.sqrt(3 * 30 * 1030)


def radii(grid):
    return np.sqrt(sum(axis**2 for axis in np.meshgrid(*grid.axes, indexing="ij")))


@pytest.mark.parametrize(
    ("grid", "form"),
    [(pat.Grid((120, 1, 120), 0.2e-3), i0), (pat.Grid((56, 56, 56), 0.4e-3), lambda x: np.sinh(x + 1e-9) / (x + 1e-9))],
    ids=["disc", "ball"],
)
def test_a_round_body_that_is_lit_all_round(grid, form):
    r = radii(grid)
    light = pat.fluence(grid, r < 10e-3, 30, 1000)
    np.testing.assert_allclose(light[r < 9e-3], form(DECAY * r[r < 9e-3]) / form(DECAY * 10e-3), rtol=0.03)
    assert (light[r >= 10e-3] == 1).all()


@pytest.mark.parametrize("sense", [1, -1])
def test_two_layers_under_a_probe(sense):
    grid = pat.Grid((5, 800), 0.05e-3)
    depth = (np.arange(800) + 0.5) * 0.05e-3 - 1e-3
    absorption, scattering = np.where(depth < 3e-3, [[10.0], [1500.0]], [[60.0], [700.0]])
    diffusion = 1 / (3 * (absorption + scattering)[[0, -1]])
    first, second = np.sqrt(absorption[[0, -1]] / diffusion)
    # The light and its flux are continuous where they meet.
    slope, above = diffusion[1] * second / (diffusion[0] * first), first * (3e-3 - depth)
    truth = np.where(above > 0, np.cosh(above) + slope * np.sinh(above), np.exp(second * (3e-3 - depth)))
    truth /= np.cosh(first * 3e-3) + slope * np.sinh(first * 3e-3)
    maps = (np.tile(each[::sense], (5, 1)) for each in (depth > 0, absorption, scattering))
    light = pat.fluence(grid, *maps, direction=(0, sense))[2, ::sense]
    np.testing.assert_allclose(light[20:600], truth[20:600], rtol=2e-3)


def test_stacked_slices_are_as_far_apart_as_they_say():
    grid = pat.stack(study_of(np.zeros((100, 1, 16, 16))), "0.3mm").grid
    light = pat.fluence(grid, np.ones(grid.shape), 30, 1000, direction=(0, 0, 1))
    np.testing.assert_allclose(light[3, 3, :40], np.exp(-DECAY * (np.arange(40) + 0.5) * 0.3e-3), rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"body": np.ones((8, 8))}, "no skin"),
        ({"body": np.ones((8, 7))}, "the grid has"),
        ({"scattering": 0}, "must be positive"),
        ({"direction": (1, 1)}, "along one axis"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(ValueError, match=cause):
        pat.fluence(pat.Grid((8, 8), 1e-3), **{"body": np.pad(np.ones((4, 4)), 2)} | changes)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "restored"])
def test_a_deep_vessels_saturation_under_light_from_photons(command, method):
    lit_body.images(method=method).save("images.h5")
    command("unmix", "images.h5", "-o", "plain.h5")
    said = command("unmix", "images.h5", "--fluence", "auto", *lit_body.tissue_flags(), "-o", "lit.h5")[1]
    plain, lit = (lit_body.saturation_errors(pat.load_result(name).so2)[0] for name in ("plain.h5", "lit.h5"))
    assert abs(lit) < 0.05
    assert abs(plain) > 0.1
    assert "assumed, not measured" in said


@pytest.mark.parametrize("shape", [(150, 1, 140), (70, 60, 50)])
def test_a_sunken_background_is_lifted_and_an_organ_is_left_alone(shape):
    grid = pat.Grid(shape, 0.2e-3)
    x, _, z = np.meshgrid(*grid.axes, indexing="ij")
    vessel = 1.0 * (np.hypot(x + 4e-3, z) < 0.4e-3)
    level = np.where(x < 0, -0.3, 0.2)
    found = lifted(vessel + level, grid)
    assert found[x < -1e-3] == pytest.approx(vessel[x < -1e-3], abs=1e-6)
    assert found[x > 1e-3] == pytest.approx(0.2)


def tissue_and_light(depths):
    """Return μa of the tissue of `lit_body` and of blood at 60 %, and the light of a plane wave at these depths."""
    tissue = 0.05 * (0.6 * lit_body.DEOXY + 0.4 * lit_body.OXY) + 0.7 * lit_body.WATER
    diffusion = 1 / (3 * (tissue + 1000 * (lit_body.NANOMETRES / 800) ** -1.3))
    decay = np.sqrt(tissue / diffusion)
    light = np.exp(-np.multiply.outer(decay, depths)) / (1 + 2 * diffusion * decay)[:, None]
    return tissue, 0.4 * lit_body.DEOXY + 0.6 * lit_body.OXY, light * (depths > 0)


@pytest.mark.slow
@pytest.mark.parametrize(("skin", "sense", "frames"), [(6e-3, 1, 1), (6e-3, -1, 1), (6e-3, 1, 3), (0, 1, 1)])
def test_auto_under_a_probe_with_or_without_a_skin_in_the_image(command, skin, sense, frames):
    grid = pat.Grid((100, 1, 200), 1e-4, (0, 0, sense * 13e-3))
    depths = sense * grid.axes[2] - skin
    tissue, blood, light = tissue_and_light(depths)
    vessel = np.hypot(grid.axes[0][:, None], depths - 8e-3) < 0.4e-3
    # A probe hears no broad glow, unless it begins at an edge.
    images = np.where(vessel, blood[:, None, None], tissue[:, None, None] * bool(skin)) * light[:, None]
    result = replace(
        study_of([images] * frames, grid),
        arrays={"positions": pat.Receivers.line(32, 3e-4, center=(0, 0, 0)).positions},
    )
    (pat.stack(result, "1mm") if frames > 1 else result).save("images.h5")
    said = command("unmix", "images.h5", "--fluence", "auto", *lit_body.tissue_flags(), "-o", "so2.h5")[1]
    assert pat.load_result("so2.h5").so2[0, :, 0][vessel].mean() == pytest.approx(0.6, abs=0.025)
    assert ("no skin shows" in said) == (not skin)
    assert Path("so2-light.png").exists()


@pytest.mark.slow
def test_scattered_targets_under_a_measured_handheld_arc_are_no_skin(command, measured):
    scan = pat.load_scan(measured("handheld_arc.npy"), ring_radius="40mm", ring_span="120deg", sampling_rate="40MHz")
    with warnings.catch_warnings(action="ignore"):
        one = pat.reconstruct_scan(scan, sound_speed=1520, size="50mm", spacing="0.25mm", method="restored")
    replace(one, image=one.image.repeat(2, axis=1), wavelengths=np.array([700e-9, 850e-9])).save("images.h5")
    assert "a curved probe does not touch it" in command("unmix", "images.h5", "--fluence", "auto", "-o", "so2.h5")[2]
    np.save("body.npy", np.broadcast_to(one.y < 0, (200, 200)))
    assert "aslant" in command("unmix", "images.h5", "--fluence", "auto", "--outline", "body.npy", "-o", "so2.h5")[1]


def test_auto_finds_each_slices_own_outline_or_takes_the_users(command):
    grid = pat.Grid((130, 130, 1), 2e-4)
    tissue, blood, _ = tissue_and_light(np.zeros(1))
    diffusion = 1 / (3 * (tissue + 1000 * (lit_body.NANOMETRES / 800) ** -1.3))
    decay, r = np.sqrt(tissue / diffusion)[:, None, None, None], radii(grid)
    absorption = np.where(r < 0.5e-3, blood[:, None, None, None], tissue[:, None, None, None])
    at_skin = 1 / (1 + 2 * diffusion[:, None, None, None] * decay)
    images = [absorption * at_skin * i0(decay * r) / i0(decay * edge) * (r < edge) for edge in (7e-3, 11e-3)]
    study_of(images, grid, bed_mm=[1, 2]).save("images.h5")
    np.save("small.npy", r < 7e-3)
    for flags, name in (([], "found.h5"), (["--outline", "small.npy"], "drawn.h5")):
        assert command("unmix", "images.h5", "--fluence", "auto", *lit_body.tissue_flags(), *flags, "-o", name)[0] == 0
    found, drawn = (pat.load_result(name).so2[:, 65, 65, 0] for name in ("found.h5", "drawn.h5"))
    np.testing.assert_allclose([*found, drawn[0]], 0.6, atol=0.015)
    assert drawn[1] > 0.7
    assert "add that" in command("unmix", "images.h5", "--tissue-blood", "2%", "-o", "a.h5")[2]
    assert "10/cm" in command("unmix", "images.h5", "--fluence", "auto", "--tissue-scattering", "10", "-o", "a.h5")[2]
    study_of(0 * np.array(images), grid).save("dark.h5")
    assert "no skin shows in frame 0" in command("unmix", "dark.h5", "--fluence", "auto", "-o", "a.h5")[2]


def test_the_water_before_the_body_is_allowed_for(command):
    water, nanometres = np.array([0.6, 4.3, 45.0]), (700, 850, 970)
    levels = pat.absorption_spectra(["Hb", "HbO2"], nanometres) @ [0.3, 0.7] * np.exp(-0.03 * water)
    with h5py.File(write_patato(1, levels, nanometres, **{"water-absorption-coefficients": water}), "r+") as file:
        file["water-absorption-coefficients"].attrs["pathlength"] = 0.03
    pat.reconstruct_scan(pat.load_scan("scan.hdf5"), **VIEW).save("images.h5")
    command("unmix", "images.h5", "--wavelengths", "970nm,700nm", "-o", "on.h5")
    command("unmix", "images.h5", "--wavelengths", "970nm,700nm", "--water-path", "off", "-o", "off.h5")
    assert np.nanmedian(pat.load_result("on.h5").so2) == pytest.approx(0.7, abs=1e-3)
    assert np.nanmedian(pat.load_result("off.h5").so2) < 0.4
