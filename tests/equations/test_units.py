import contextlib
import math

import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldsim import BadInput
from fieldsim.equations.units import format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        *((f"50 {each}", "s", 50e-6) for each in ("us", "µs", "μs", "microseconds", "US")),
        *((f"65{each}", "1/s", 65) for each in (" Hz", " hz", " 1/s", " /s", "/s", " s^-1")),
        *((f"65 {each}", "1/s", 65) for each in ("s**-1", "s⁻¹", "s-1", "s^(-1)", "1 / s")),
        ("2m/s", "m/s", 2),
        ("200 cm s^-1", "m/s", 2),
        ("−70 mV", "mV", -70),
        ("–70\u00a0mv", "mV", -70),
        ("-0.07 V", "mV", -70),
        (" 0.4 /cm ", "1/cm", 40),
        ("1e3 mV·s", "mV s", 1000),
        ("3 1/(mV s)", "1/(mV s)", 3),
        ("10 min", "s", 600),
        ("2 µM", "uM", 2e-3),
        (0, "mV", 0),
        (536, "1", 536),
        ("536", "1", 536),
    ],
)
def test_spellings(text, unit, value):
    assert parse_quantity(text, unit, "key") == value


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (2, 'write v = "2 m/s"'),
        ("2 mV", "mV cannot be converted to m/s"),
        ("2 furlongs/s", "not a unit"),
        ("2,5 m/s", "comma"),
        ("2 000 m/s", "not a unit"),
        ("10³ m/s", "not a unit"),
        ("2 m/s s", "ambiguous"),
        ("fast", "finite number"),
        (math.nan, "finite number"),
        (math.inf, "finite number"),
        (True, "must be a quantity"),
        (["2 m/s"], "must be a quantity"),
        ("1e999 m/s", "too extreme"),
        ("9**9**9**9 m/s", "not a unit"),
        ("2 m**9**9**9**9", "not a unit"),
        ("2 " + "(" * 5000, "too long"),
        ("__import__('os').system('true')", "finite number"),
    ],
)
def test_refusals_name_the_key(text, complaint):
    with pytest.raises(BadInput, match=r"parameters\.v") as refusal:
        parse_quantity(text, "m/s", "parameters.v")
    assert complaint in str(refusal.value)


def test_the_units_agree_with_pints_own_table():
    full = pint.UnitRegistry()
    pairs = [("kHz", "1/s"), ("hour", "s"), ("nF", "ms/Mohm"), ("mS", "nA/mV"), ("mM", "mol/L")]
    for unit, other in pairs:
        ours = parse_quantity(f"1 {unit}", unit, "") / parse_quantity(f"1 {other}", other, "")
        assert ours == pytest.approx(full.Quantity(1, unit).to(other).magnitude, rel=1e-12)


@given(st.text("0123456789eE+-.^*/() mVsµHz⁻¹,_k", max_size=30) | st.text(max_size=30))
def test_any_text_gives_a_finite_number_or_a_refusal(text):
    with contextlib.suppress(BadInput):
        assert math.isfinite(parse_quantity(text, "1/s", "key"))


@given(st.decimals(-1e6, 1e6, places=6), st.sampled_from(["us", "1/cm", "mV s", "uM", "1"]))
def test_formatting_reads_back_exactly(number, unit):
    value = parse_quantity(f"{number} {unit.removeprefix('1')}", unit, "key")
    assert parse_quantity(format_quantity(value, unit), unit, "key") == value
