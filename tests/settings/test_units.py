import pytest
from hypothesis import given
from hypothesis import strategies as st

from patops.settings.units import quantity

SPELLINGS = [
    ("length", "mm", 1e-3),
    ("length", "µm", 1e-6),
    ("length", "μm", 1e-6),
    ("length", "", 1),
    ("time", "NS", 1e-9),
]
SPELLINGS += [("frequency", "mhz", 1e6), ("speed", "mm/µs", 1e3), ("density", "g/cm³", 1e3), ("number", "%", 0.01)]


@given(
    st.floats(-1e6, 1e6, allow_subnormal=False),
    st.sampled_from(SPELLINGS),
    st.sampled_from(["", " ", "\xa0", "\u202f"]),
)
def test_a_number_with_a_unit_is_scaled(number, spelling, gap):
    kind, unit, scale = spelling
    assert quantity(f" {number!r}{gap}{unit}".replace("-", "−", 1), kind) == pytest.approx(
        number * scale, rel=1e-12, abs=1e-300
    )


@given(st.text(max_size=12))
def test_any_text_gives_a_finite_number_or_a_value_error(text):
    try:
        number = quantity(text, "length")
    except ValueError:
        return
    assert abs(number) < float("inf")


def test_spellings_of_one_length_are_one_number():
    assert quantity("0.1mm", "length") == quantity("100 um", "length") == quantity("0,1 mm", "length") == 1e-4


@pytest.mark.parametrize("text", ["40MHz", "mm", "nan", "1e999", "1,540", "1.2.3mm", True])
def test_what_is_not_a_length_is_refused(text):
    with pytest.raises(ValueError, match=r"not a|too large|thousands"):
        quantity(text, "length")
