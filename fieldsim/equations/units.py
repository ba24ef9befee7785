"""Quantities as text, and their values in the working units: millivolts, seconds and metres.

Pint knows the units, but never sees a user's expression: its parser evaluates arithmetic, and
"9**9**9 m" would hang it. The small grammar here admits only products of powers.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache

import pint
from pint.util import UnitsContainer

from fieldsim.errors import BadInput

# With the gram as the unit of mass, the coherent unit of potential is the millivolt.
_DEFINITIONS = """
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
kilo- = 1e3 = k-
second = [time] = s = sec
meter = [length] = m = metre
gram = [mass] = g
ampere = [current] = A
mole = [substance] = mol
minute = 60 * second = min
hour = 60 * minute = h = hr
radian = [] = rad
degree = 0.017453292519943295 * radian = deg
hertz = 1 / second = Hz
liter = decimeter ** 3 = L = l = litre
molar = mole / liter = M
volt = kilogram * meter ** 2 / ampere / second ** 3 = V
ohm = volt / ampere
megaohm = 1e6 * ohm = Mohm
siemens = ampere / volt = S
farad = ampere * second / volt = F
"""
_USUAL_CASE = {name.lower(): name for name in ("V", "mV", "uV", "Hz", "kHz", "mL")}
_LONGEST_TEXT = 80
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_FACTOR = re.compile(
    r"\s*(?P<operator>[*/.]?)\s*(?:(?P<name>[A-Za-z]+)|\((?P<group>[^()]+)\))"
    r"(?:\s*(?:\^|\*\*)\s*(?P<power>[+-]?\d|\([+-]?\d\))|(?P<bare_power>-?\d))?",
    re.ASCII,
)
_SUPERSCRIPTS = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "‐": "-", "μ": "u", "·": "*", "⋅": "*", "⁄": "/"})

Dimension = UnitsContainer


@dataclass(frozen=True)
class Unit:
    """`scale` is the size of one such unit in the working units."""

    scale: Fraction
    dimension: Dimension


@cache
def _registry() -> pint.UnitRegistry:
    registry: pint.UnitRegistry = pint.UnitRegistry(None, non_int_type=Fraction)
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry


@cache
def _named_unit(name: str) -> Unit:
    try:
        one = _registry().Quantity(Fraction(1), _registry().get_name(name)).to_root_units()
    except pint.PintError:
        raise BadInput(f'"{name}" is not a unit that fieldsim knows') from None
    return Unit(Fraction(one.magnitude), Dimension(dict(one.dimensionality)))


def _plain(text: str) -> str:
    text = _SUPERSCRIPTS.sub(lambda match: "^" + match[0], text)
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return text.replace("Ω", "ohm").strip()


@lru_cache(maxsize=256)
def parse_unit(text: str, any_case: bool = False) -> Unit:
    """Read "mV", "m/s", "/s", "1/s", "s^-1" or "1/(mV s)". "" and "1" are dimensionless."""
    rest = re.sub(r"^1\s*(?=/|$)", "", _plain(text))
    scale, dimension, divided = Fraction(1), Dimension(), False
    while rest:
        match = _FACTOR.match(rest)
        if match is None:
            raise BadInput(f'"{text}" is not a unit')
        if divided and match["operator"] != "/":
            raise BadInput(f'"{text}" is ambiguous without brackets')
        divided = match["operator"] == "/"
        if match["group"]:
            factor = parse_unit(match["group"], any_case)
        else:
            lower = match["name"].lower()
            factor = _named_unit(_USUAL_CASE.get(lower, lower) if any_case else match["name"])
        power = int((match["power"] or match["bare_power"] or "1").strip("()"))
        power = -power if divided else power
        scale *= factor.scale**power
        if power:
            dimension *= factor.dimension**power
        rest = rest[match.end() :].rstrip()
    return Unit(scale, dimension)


def with_unit(number: str, unit: str) -> str:
    """Join a number and a unit as a run file writes them: "65 /s", "2 m/s", "536"."""
    return number if unit == "1" else f"{number} {unit.removeprefix('1')}"


def split_quantity(text: str) -> tuple[int | float, str] | None:
    """The finite number that `text` starts with, and the rest; or None."""
    text = _plain(text)
    if len(text) > _LONGEST_TEXT or not (match := _NUMBER.match(text)):
        return None
    number = int(match[0]) if match[0].lstrip("+-").isdigit() else float(match[0])
    return (number, text[match.end() :].strip()) if math.isfinite(number) else None


def parse_quantity(given: object, unit: str, key: str) -> float:
    """The value in working units of `given`, which must be convertible to `unit`."""
    wanted = parse_unit(unit)
    example = "a plain number" if unit == "1" else f'a quantity like "{with_unit("2.5", unit)}"'
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise BadInput(f"{key} must be {example}, not {str(given)[:_LONGEST_TEXT]}.")
    if len(str(given)) > _LONGEST_TEXT:
        raise BadInput(f"{key} is too long to be a quantity. Write {example}.")
    text = _plain(str(given))
    number = _NUMBER.match(text)
    if number is None:
        raise BadInput(f'{key} = "{given}" does not start with a finite number. Write {example}.')
    value, written = Fraction(number[0]), text[number.end() :].strip()
    if re.match(r",\d", written):
        raise BadInput(
            f'{key} = "{given}" has a comma in its number. '
            "Use a point for decimals, and nothing between thousands."
        )
    if not written and wanted.dimension and value:
        line = f'{key.rpartition(".")[2]} = "{with_unit(number[0], unit)}"'
        raise BadInput(f"{key} = {given} needs a unit. If you mean {unit}, write {line}.")
    try:
        scale = _scale(written, wanted, unit) if written else wanted.scale
    except BadInput as error:
        raise BadInput(f'{key} = "{given}": {error}. Write {example}.') from None
    if value and not 1e-30 < abs(value * scale) < 1e30:
        raise BadInput(f'{key} = "{given}" is too extreme to compute with. Check its exponent.')
    return float(value * scale)


def _scale(written: str, wanted: Unit, wanted_text: str) -> Fraction:
    """Letter case matters first, so that "mS" is a millisecond only where a time is wanted."""
    problems = []
    for any_case in (False, True):
        try:
            found = parse_unit(written, any_case)
        except BadInput as error:
            problems.append(str(error))
            continue
        if found.dimension == wanted.dimension:
            return found.scale
        goal = "a plain number" if wanted_text == "1" else wanted_text
        problems.append(f"{written} cannot be converted to {goal}")
    raise BadInput(problems[0])


def squared(unit: str) -> str:
    return "1" if unit in ("", "1") else f"{unit}^2" if unit.isalpha() else f"({unit})^2"


def in_unit(value: float, unit: str) -> float:
    """A value in working units, as a number of `unit`. Short decimals stay short."""
    return float(Fraction(repr(float(value))) / parse_unit(unit).scale)


def format_quantity(value: float, unit: str, digits: int | None = None) -> str:
    """Text that `parse_quantity` reads back; in full unless `digits` is given."""
    number = in_unit(value, unit)
    if digits:
        number = float(f"{number:.{digits}g}")
    return with_unit(repr(number).removesuffix(".0"), unit)


def format_time(seconds: float, digits: int = 6) -> str:
    unit = "s" if seconds >= 1 or not seconds else "ms" if seconds >= 1e-3 else "us"
    return format_quantity(seconds, unit, digits) if math.isfinite(seconds) else "forever"
