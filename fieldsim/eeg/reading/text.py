"""Recordings in CSV and other text."""

import math
import re
from array import array
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from fieldsim.eeg.reading.channels import Array, Channels, Trace
from fieldsim.equations.units import parse_quantity
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.text_table import STATED_RATE, TextTable, number
from fieldsim.runfile.titles import TIME, is_called, split_unit

_UNIT = re.compile(r"\bunits?[^\w\n]{1,4}([nuµμm]?V)\b", re.IGNORECASE)
_COUNT = r"(sample|row|line)s?(index|number|no|nr)?|index|idx|n|no|nr|"
_NOT_EEG = rf"{_COUNT}|markers?\w*|events?|triggers?|status|labels?|stage|notused|(accel|gyro)\w*"
_DAY_S = 86400
_SECONDS = {"sec": "s", "seconds": "s", "milliseconds": "ms"}


def column_names(table: TextTable) -> dict[str, int]:
    """Each column's position. One without a title of its own is called by its number."""
    titles = table.titles
    return {
        title if title and titles.count(title) == 1 else str(index + 1): index
        for index, title in enumerate(titles)
    }


def open_text(path: Path) -> Channels:
    table = TextTable.of(path)
    clock = _clock_column(table)
    columns = {n: i for n, i in column_names(table).items() if table.numeric[i] and i != clock}
    likely = [
        name
        for name, i in columns.items()
        if not (any(table.titles) and is_called(table.titles[i], f"{_NOT_EEG}|{TIME}"))
    ]

    def load(name: str) -> Trace:
        as_number = partial(number, decimal_comma=table.decimal_comma)
        readers: dict[int, Callable[[str], float]] = {columns[name]: as_number}
        scale = None
        if clock is not None:
            readers[clock] = as_number if table.numeric[clock] else _clock_seconds
            scale = _time_scale(table.titles[clock]) if table.numeric[clock] else 1.0
        values, *times = read_columns(table, readers)
        if clock is not None and not table.numeric[clock]:
            midnights = np.diff(times[0], prepend=times[0][:1]) < -_DAY_S / 2
            times[0] = times[0] + _DAY_S * np.cumsum(midnights)
        stated = _UNIT.search(table.preamble)
        unit = split_unit(table.titles[columns[name]])[1] or (stated[1] if stated else "")
        return Trace(values, unit, _stated_rate(table.preamble), next(iter(times), None), scale)

    return Channels(list(columns), likely, load)


def read_columns(table: TextTable, readers: dict[int, Callable[[str], float]]) -> list[Array]:
    """Rows at the end in which these columns hold nothing, such as a footer, are left out."""
    columns, width = [array("d") for _ in readers], 1 + max(np.flatnonzero(table.numeric))
    work, last = list(zip(columns, readers.items(), strict=True)), []
    for last in table.rows():
        for column, (index, read) in work:
            column.append(read(last[index]) if index < len(last) else math.nan)
    found = [np.frombuffer(column) for column in columns]
    end = len(found[0]) - int(np.flip(np.isfinite(found).any(axis=0)).argmax())
    if last and len(last) < width and not math.isnan(number(last[0])):
        warn(f"{table.path} is truncated: its last row is cut short, and is left out.")
        end = min(end, len(found[0]) - 1)
    return [candidate[:end] for candidate in found]


def _clock_column(table: TextTable) -> int | None:
    cells = list(zip(*table.sample, strict=True)) or [()] * len(table.titles)
    for index, title in enumerate(table.titles):
        if table.numeric[index] and title and is_called(title, TIME):
            return index
    for index, column in enumerate(cells):
        if not table.numeric[index] and column and not math.isnan(_clock_seconds(column[0])):
            return index
    if sum(table.numeric) > 1 and table.numeric[0] and is_called(table.titles[0], _COUNT):
        steps = np.diff([number(cell, table.decimal_comma) for cell in cells[0]])
        if len(steps) and (steps >= 0).all() and steps.any():
            return 0
    return None


def _time_scale(title: str) -> float | None:
    unit = split_unit(title)[1]
    try:
        return parse_quantity(f"1 {_SECONDS.get(unit.lower(), unit)}", "s", "time")
    except BadInput:
        return None


def _clock_seconds(cell: str) -> float:
    """From a date with a time, or from a time of day, which is put on an arbitrary date."""
    try:
        moment = datetime.fromisoformat(cell.strip()) if ":" in cell else None
    except ValueError:
        moment = None
    if moment:
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if match := re.search(r"(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d+)?)\W*$", cell[-40:], re.ASCII):
        return 2.0**30 + 3600 * int(match[1] or 0) + 60 * int(match[2]) + number(match[3])
    return math.nan


def _stated_rate(preamble: str) -> float | None:
    if match := STATED_RATE.search(preamble[:20_000]):
        return number(match[2]) * (
            1000 if "k" in f"{match[1] or ''}{match[3] or ''}".lower() else 1
        )
    return None
