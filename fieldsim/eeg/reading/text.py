"""Recordings in CSV and other text."""

import math
from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fieldsim.eeg.reading.channels import COUNT, Array, Channels, Trace, is_titled_as_eeg
from fieldsim.eeg.reading.units import stated_unit, what_else_it_is
from fieldsim.equations.units import parse_quantity
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.cells import clock_seconds, is_missing, is_number, number
from fieldsim.runfile.table_header import STATED_RATE, Kind
from fieldsim.runfile.text_table import TextTable
from fieldsim.runfile.titles import TIME, is_called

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
    clock, numeric = _clock_column(table), table.numeric
    columns = {n: i for n, i in column_names(table).items() if numeric[i] and i != clock}
    titled = [
        n for n, i in columns.items() if not any(table.titles) or is_titled_as_eeg(table.titles[i])
    ]
    likely = [name for name in titled if not what_else_it_is(_first_values(table, columns[name]))]

    def load(name: str) -> Trace:
        readers = {columns[name]: table.reader(columns[name])}
        if clock is not None:
            readers[clock] = table.reader(clock) if numeric[clock] else clock_seconds
        values, *others = read_columns(table, readers)
        times, scale = next(iter(others), None), None
        if clock is not None and times is not None:
            scale = _time_scale(table.unit_of(clock)) if numeric[clock] else 1.0
            if not numeric[clock]:
                _unwrap(times, _DAY_S)
            elif is_called(table.titles[clock], COUNT) and _is_a_byte_or_more(times):
                _unwrap(times, float(np.nanmax(times)) + 1)
        unit = table.unit_of(columns[name]) or stated_unit(table.preamble, table.titles)
        return Trace(values, unit, _stated_rate(table.preamble), times, scale)

    others = {} if clock is None else {str(clock + 1): clock, table.titles[clock]: clock}
    return Channels(list(columns), likely or titled, load, clocks=list(others))


def read_columns(table: TextTable, readers: dict[int, Callable[[str], float]]) -> list[Array]:
    """Events are left out, and so are last rows in which these columns hold nothing."""
    columns, width = [array("d") for _ in readers], 1 + max(np.flatnonzero(table.numeric))
    (first, read_first), *others = readers.items()
    work, row = list(zip(columns[1:], others, strict=True)), []
    spoilt, example = 0, ""
    for row in table.rows():
        value = read_first(cell := row[first] if first < len(row) else "")
        if math.isnan(value):
            if _is_event(row, table):
                continue
            if not is_missing(cell):
                spoilt, example = spoilt + 1, cell.strip()[:40]
        columns[0].append(value)
        for column, (index, read) in work:
            column.append(read(row[index]) if index < len(row) else math.nan)
    found = [np.frombuffer(column) for column in columns]
    if not len(found[0]):
        raise BadInput("it holds no rows of numbers. Give a table with a row for each sample.")
    end = len(found[0]) - int(np.flip(np.isfinite(found).any(axis=0)).argmax())
    if row and len(row) < width and is_number(row[0]):
        warn(f"{table.path} is truncated: its last row is cut short, and is left out.")
        end = min(end, len(found[0]) - 1)
    if spoilt > max(3, end / 1000):
        warn(f'{table.path}: {spoilt} cells, such as "{example}", hold no number and are gaps.')
    return [candidate[:end] for candidate in found]


def _is_event(row: list[str], table: TextTable) -> bool:
    """A row that has words where words belong, and at most a time among its numbers."""
    kinds = [*table.kinds, *[Kind.EMPTY] * len(row)]
    filled = [kind for kind, cell in zip(kinds, row, strict=False) if not is_missing(cell)]
    has_words = Kind.EMPTY in filled or Kind.TEXT in filled
    times = filled.count(Kind.NUMBER) + filled.count(Kind.CLOCK)
    # Words on every row are a state, and say nothing of whether a sample is missing.
    is_rare = all(
        2 * sum(is_missing(sample[index]) for sample in table.sample[:50]) >= len(table.sample[:50])
        for index, kind in enumerate(table.kinds)
        if has_words and kind is Kind.TEXT
    )
    return has_words and is_rare and times <= 1


def _first_values(table: TextTable, column: int) -> Array:
    read = table.reader(column)
    return np.array([read(row[column]) for row in table.sample])


def _clock_column(table: TextTable) -> int | None:
    for index, (title, kind) in enumerate(zip(table.titles, table.kinds, strict=True)):
        if kind is Kind.NUMBER and title and is_called(title, TIME):
            return index
    if Kind.CLOCK in table.kinds:
        return table.kinds.index(Kind.CLOCK)
    if sum(table.numeric) > 1 and table.numeric[0] and is_called(table.titles[0], COUNT):
        counts = _first_values(table, 0)
        steps = np.diff(counts[np.isfinite(counts)])
        if len(steps) and (steps >= 0).all() and steps.any():
            return 0
    return None


def _is_a_byte_or_more(counts: Array) -> bool:
    """Whether they fill a whole number of bits, as a counter that wraps round does."""
    top = np.nanmax(counts, initial=0) + 1
    return bool(top >= 256 and math.log2(top) % 1 == 0)


def _unwrap(times: Array, period: float) -> None:
    known = np.flatnonzero(np.isfinite(times))
    times[known[1:]] += period * np.cumsum(np.diff(times[known]) < -period / 2)


def _time_scale(unit: str) -> float | None:
    try:
        return parse_quantity(f"1 {_SECONDS.get(unit.lower(), unit.lower())}", "s", "time")
    except BadInput:
        return None


def _stated_rate(preamble: str) -> float | None:
    if match := STATED_RATE.search(preamble[:20_000]):
        is_kilohertz = "k" in f"{match[1] or ''}{match[3] or ''}".lower()
        return number(match[2]) * (1000 if is_kilohertz else 1)
    return None
