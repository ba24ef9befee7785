"""What a channel's numbers mean: their unit, and whether they can be EEG at all."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldsim.eeg.reading.channels import Array, Trace
from fieldsim.errors import BadInput, warn

_MICROVOLTS = {"n": 1e-3, "nano": 1e-3, "u": 1, "micro": 1, "m": 1e3, "milli": 1e3, "": 1e6}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_POTENTIAL = re.compile(
    rf"(?:({_NUMBER}) ?(?:/ ?({_NUMBER}))? ?)?(n|nano|u|micro|m|milli|)-?v(?:olts?)?"
    r"(?: ?(?:/|per) ?(?:count|bit|lsb))?"
)
_NAMED_UNIT = re.compile(
    r"(?<![\w/])(?<!\d )((?i:(?:micro|milli|nano)?-?volts?|[nuµμm]V)|V)(?![\w/.]\w)\b"
)
# A line about one of these gives some other quantity's unit.
_ANOTHER_QUANTITY = re.compile(
    r"range|gain|sensitiv|batter|imped|resol|offset|thresh|referen|supply|calib|scale|limit", re.I
)
_FEWEST_JUDGED, _MOST_FLAGS = 200, 8


def microvolts_in(unit: str) -> float | None:
    """It may have a scale, as "0.5 uV" and "250/4096 uV" do. None if it is no potential."""
    text = unit.strip().lower().replace("î¼", "u").replace("â", "")
    match = _POTENTIAL.fullmatch(text.replace("µ", "u").replace("μ", "u"))
    if not match or not float(match[1] or 1) or not float(match[2] or 1):
        return None
    return float(match[1] or 1) / float(match[2] or 1) * _MICROVOLTS[match[3]]


def stated_unit(preamble: str, titles: Sequence[str]) -> str:
    """The potential's unit that the lines above a table name; or ""."""
    named = [title for title in titles if title]
    lines = [
        line
        for line in preamble[:20_000].splitlines()
        if not (len(named) > 1 and all(title.split(" (")[0] in line for title in named))
    ]
    about_units = [line for line in lines if re.search(r"\bunits?\b", line, re.I)]
    for some in (about_units, [line for line in lines if not _ANOTHER_QUANTITY.search(line)]):
        units = [unit for line in some for unit in _NAMED_UNIT.findall(line)]
        # Alone, a V is as likely an initial or a version.
        units = [unit for unit in units if unit != "V" or some is about_units or "in V" in preamble]
        if len({microvolts_in(unit) for unit in units}) > 1:
            warn(f"the header names both {units[0]} and other units. Give --unit to be sure.")
        if units:
            return units[0]
    return ""


def in_microvolts(trace: Trace, given: str | None, usual: str) -> Trace:
    """Unless its unit is no potential."""
    unit = given or trace.unit or usual
    has_scale = re.match(r"\s*[-+.]?\d", unit) and not re.fullmatch(r"1(/[a-z]+)?", unit.strip())
    if given and has_scale and microvolts_in(given) is None:
        raise BadInput(f'--unit cannot be "{given}". Give a unit or a scale, like "0.5 uV".')
    if given and (stated := microvolts_in(trace.unit)) and microvolts_in(given) != stated:
        warn(f"the recording is read as {trace.unit}, but the unit {given} is used in its place.")
    if not (given or trace.unit) and _are_counts(trace.values):
        warn(
            f"the values are whole numbers like a converter's counts, and are taken for {usual}. "
            'If each count is worth something else, give that, like --unit "250/4096 uV".'
        )
    if (scale := microvolts_in(unit)) is None:
        return replace(trace, values=np.array(trace.values), unit=unit)
    return replace(trace, values=trace.values * scale, unit="uV")


def _judged(values: Array) -> Array:
    return values[np.isfinite(values)][:200_000]


def _are_counts(values: Array) -> bool:
    """Whole microvolts would lie about zero, and be smaller."""
    values = _judged(values)
    if len(values) < _FEWEST_JUDGED or (values % 1).any() or what_else_it_is(values):
        return False
    return bool(np.ptp(values) and (values.min() >= 0 or values.std() > 100))


def what_else_it_is(values: Array) -> str:
    """Words for what these values look like, if that is not EEG."""
    values = _judged(values)
    if len(values) < _FEWEST_JUDGED or not np.ptp(values):
        return ""
    steps = np.diff(values)
    if (steps >= 0).all() or (
        np.mean(steps > 0) > 0.9 and np.mean(steps == np.median(steps)) > 0.9
    ):
        return "a counter or a clock"
    if not (values % 1).any() and (
        len(np.unique(values)) <= _MOST_FLAGS or np.mean(steps == 0) > 0.98
    ):
        return "markers or quality flags"
    return ""
