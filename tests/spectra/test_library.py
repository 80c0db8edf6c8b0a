"""The built-in spectra, against figures from their sources."""

from pathlib import Path

import numpy as np
import pytest

import patops as pat
from tests.studies import study_of


@pytest.mark.parametrize(
    ("name", "nanometres", "value"),
    [
        ("hb", 532, 40584),
        ("HbO₂", 576, 55540),
        ("ICG", 780, 113790),
        ("ICG in plasma", 810, 190720),
        ("Methylene_Blue", 664, 74028),
        ("water", 976, 0.49),
        ("lipid", 930, 0.131),
        ("melanin", 694, 220),
    ],
)
def test_values_and_units(name, nanometres, value):
    assert pat.absorption_spectra([name], [nanometres * 1e-9]).item() == pytest.approx(value, rel=0.02)


def test_where_tables_end():
    assert not pat.absorption_spectra(["ICG", "methylene blue"], [950, 1064]).any()
    with pytest.raises(ValueError, match="known from 600 to 1100 nm"):
        pat.absorption_spectra(["ICG"], [532])
    with pytest.raises(ValueError, match="the built-in ones are Hb, HbO2"):
        pat.absorption_spectra(["gold"], [800])
    with pytest.warns(UserWarning, match="another compilation"):
        pat.unmix([1.0, 1.0], [756, 1064])


def test_names_mix_with_a_users_table_and_a_table_has_total_haemoglobin(command):
    nanometres, dye = (700, 760, 800, 850), [1, 9, 2, 1]
    spectra = np.column_stack([pat.absorption_spectra(["Hb", "HbO2", "ICG"], nanometres), dye])
    amounts = np.array([0.2, 0.6, 0.01, 50])
    found = pat.unmix(spectra @ amounts, nanometres, ["Hb", "hbo2", "ICG", {"dye": dye}])
    np.testing.assert_allclose(found.concentration, amounts)
    study_of([np.multiply.outer(spectra @ amounts, np.ones((16, 16)))]).save("images.h5")
    Path("dye.csv").write_text("nm,dye\n" + "".join(f"{nm},{it}\n" for nm, it in zip(nanometres, dye, strict=True)))
    assert command("unmix", "images.h5", "--spectra", "Hb, HbO2,icg,dye.csv", "-o", "so2.h5")[0] == 0
    table = pat.measure("so2.h5", np.ones((16, 16)))
    assert table["quantity"].tolist() == ["so2", "Hb", "HbO2", "ICG", "dye", "HbT"]
    np.testing.assert_allclose(table["mean"], [0.75, *amounts, 0.8], rtol=1e-4)
    assert "is no file, and none of Hb" in command("unmix", "images.h5", "--spectra", "Hb,IGC", "-o", "a.h5")[2]
    assert "given twice" in command("unmix", "images.h5", "--spectra", "Hb,hb", "-o", "a.h5")[2]
