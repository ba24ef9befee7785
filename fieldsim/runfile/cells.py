"""What a cell of a text table holds: a number, a time of day, or nothing."""

import math
import re
from datetime import UTC, datetime

SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "?", ".", *SHEET_ERRORS}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": "", "\u202f": "", "'": "", "\x1a": ""})
# Accountants' spreadsheets write a negative number in brackets, or with its sign behind.
_NEGATIVE = re.compile(r"\(\s*([\d.,][\d.,eE+-]*)\s*\)|([\d.,]+(?:[eE][-+]?\d+)?)\s*-")
_WITH_UNIT = re.compile(r"\s*([-+−(]?[\d.,]+(?:[eE][-+]?\d+)?\)?)\s*([^\W\d_][^\s,;]{0,11})\s*")
_TIME_OF_DAY = re.compile(r"(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([AaPp][Mm])?\W*$", re.ASCII)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def number(cell: str, decimal_comma: bool = True) -> float:
    """NaN if the cell holds none. Where it has both marks, the last is the decimal one."""
    try:
        return float(cell) if "_" not in cell else math.nan
    except ValueError:
        text = _plain(cell)
    if text.rfind(",") > text.rfind(".") and (decimal_comma or not _THOUSANDS.fullmatch(text)):
        text = text.replace(".", "").replace(",", ".")
    try:
        return float(text.replace(",", "").replace("_", "?"))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    return not math.isnan(number(cell))


def unit_after_number(cell: str) -> str:
    """As in "12.5 uV"; or ""."""
    match = None if is_number(cell) else _WITH_UNIT.fullmatch(cell[:80])
    return match[2] if match and is_number(match[1]) else ""


def _plain(cell: str) -> str:
    text = cell.translate(_TYPOGRAPHY).strip(' "')
    match = _NEGATIVE.fullmatch(text) if text.endswith((")", "-")) else None
    return f"-{match[1] or match[2]}" if match else text


def has_decimal_commas(cells: list[str]) -> bool:
    """Commas group thousands only among decimal points, and only if all of them can."""
    texts = list(map(_plain, cells))
    commas = [text for text in texts if "," in text]
    points = sum("." in text and "," not in text for text in texts)
    return len(commas) > points or not all(map(_THOUSANDS.fullmatch, commas))


def clock_seconds(cell: str) -> float:
    """From a date with a time, or from a time of day, which is put on an arbitrary date."""
    if ":" not in cell:
        return math.nan
    try:
        moment = datetime.fromisoformat(cell.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        match = _TIME_OF_DAY.search(cell[-40:])
    if not match:
        return math.nan
    hours = int(match[1] or 0)
    hours = hours % 12 + 12 * (match[4].lower() == "pm") if match[4] else hours
    return 2.0**30 + 3600 * hours + 60 * int(match[2]) + number(match[3])


def is_clock_time(cell: str) -> bool:
    return cell.lstrip(" [")[:1].isdigit() and not math.isnan(clock_seconds(cell))
