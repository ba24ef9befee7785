"""Reading a recorded series: an array, a .npy file, or a table in a text file."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fieldsim.arrays import Array
from fieldsim.description.courses import Series
from fieldsim.equations.declarations import Parameter
from fieldsim.equations.units import format_quantity, format_time, parse_quantity
from fieldsim.errors import BadInput, spelled_as, suggestion
from fieldsim.geometry.maps import checksum
from fieldsim.runfile import schema
from fieldsim.runfile.array_files import Numbers, locate, read_numbers, require_unchanged, scale_of
from fieldsim.runfile.text_table import TextTable
from fieldsim.runfile.titles import TIME, is_called, split_unit


@dataclass(frozen=True)
class _Samples:
    """`times` are in seconds, if the source has any. A `unit` of "" was not stated."""

    source: Numbers
    values: Array
    times: Array | None
    unit: str = ""


def read_series(
    table: schema.Series, declared: Parameter, key: str, folder: Path, duration: float
) -> tuple[Series | float, Numbers]:
    """The series, or the constant if it never changes; and where its numbers came from."""
    is_text = isinstance(table.series, str) and not table.series.lower().endswith(".npy")
    samples = (_from_text if is_text else _from_array)(table, key, folder)
    source, unit = samples.source, table.unit or samples.unit
    unit = unit or ("" if source.in_a_file else declared.unit)
    scale = scale_of(unit, declared, key)
    if samples.unit and scale != scale_of(samples.unit, declared, key):
        raise BadInput(f'{key}.unit is "{unit}", but {source.title} is in {samples.unit}.')
    times, keys = _times(samples, table, key)
    margin = (times[-1] - times[0]) / max(len(times) - 1, 1) * (1 + 1e-9)
    if times[0] > margin or times[-1] + margin < duration:
        begin, end, needed = map(format_time, (times[0], times[-1], duration))
        raise BadInput(
            f"{key}: the series runs from {begin} to {end}, and the run from 0 s to {needed}. "
            "Give a longer series, move it with its start, or shorten time.duration."
        )
    keys |= {"series": str(source.path), "unit": unit, "sha256": source.sha256}
    keys |= {} if table.column is None else {"column": table.column}
    values = samples.values.astype(np.float64) * scale
    series = Series(times, values, tuple(sorted(keys.items())))
    return series if np.ptp(values) else float(values[0]), source


def _times(samples: _Samples, table: schema.Series, key: str) -> tuple[Array, dict]:
    """And the keys that say so."""
    times, keys = samples.times, {}
    if (times is None) == (table.rate is None):
        both = "has a time column, so leave the rate out"
        neither = 'has no time column. Add its rate, as in rate = "1 kHz"'
        raise BadInput(f"{key}: {samples.source.title} {neither if times is None else both}.")
    if times is None:
        if (rate := parse_quantity(table.rate, "Hz", f"{key}.rate")) <= 0:
            raise BadInput(f"{key}.rate must be greater than zero.")
        times, keys["rate"] = np.arange(len(samples.values)) / rate, format_quantity(rate, "Hz")
    elif len(back := np.flatnonzero(np.diff(times) <= 0)):
        raise BadInput(f"{key}: the times do not rise at sample {back[0] + 2}. Sort or mend them.")
    if table.start is not None:
        start = parse_quantity(table.start, "s", f"{key}.start")
        times, keys["start"] = times - times[0] + start, format_quantity(start, "s")
    return times, keys


def _from_array(table: schema.Series, key: str, folder: Path) -> _Samples:
    source = read_numbers(table.series, folder, key, table.sha256)
    array = source.array
    if table.column is not None:
        raise BadInput(f"{key}.column is for a text file. Leave it out.")
    if array.ndim == 2 and array.shape[1] == 2:
        return _Samples(source, array[:, 1], array[:, 0].astype(np.float64))
    if array.ndim == 0 or array.size != max(array.shape):
        raise BadInput(
            f"{key}: {source.title} has shape {list(array.shape)}. Give one value for each sample, "
            "or two columns: the time in seconds, and the value."
        )
    return _Samples(source, array.ravel(), None)


def _from_text(table: schema.Series, key: str, folder: Path) -> _Samples:
    path = locate(table.series, folder)
    try:
        text, digest = TextTable.of(path), checksum(path)
        require_unchanged(path.name, digest, table.sha256, "it")
        timed, chosen = _columns(text, table)
        values = _numbers(text, [chosen] if timed is None else [chosen, timed])
        times = None
        if timed is not None:
            unit = text.unit_of(timed).lower().removesuffix("onds") or "s"
            times = values[:, 1] * parse_quantity(f"1 {unit}", "s", "its time column")
    except OSError as error:
        raise BadInput(f"{key}: cannot read {path}: {error.strerror}.") from None
    except BadInput as error:
        raise BadInput(f"{key}: {path.name}: {error}") from None
    source = Numbers(values, path, digest, in_a_file=True)
    return _Samples(source, values[:, 0], times, text.unit_of(chosen))


def _columns(text: TextTable, table: schema.Series) -> tuple[int | None, int]:
    """That of the times, if there is one, and that of the values."""
    columns = [index for index, is_numeric in enumerate(text.numeric) if is_numeric]
    timed = next((index for index in columns if is_called(text.titles[index], TIME)), None)
    if not any(text.titles) and table.rate is None and len(columns) > 1:
        timed = columns[0]
    others = [index for index in columns if index != timed]
    if any(text.titles):
        others = [index for index in others if text.titles[index]]  # A row's number has none.
    names = {split_unit(text.titles[index])[0] or str(index + 1): index for index in others}
    if table.column is None and len(others) != 1:
        raise BadInput(f"say which column holds the values, with column. {suggestion('', names)}")
    if table.column is None:
        return timed, others[0]
    names |= {text.titles[index]: index for index in others if text.titles[index]}
    names |= {str(index + 1): index for index in others}
    if (found := spelled_as(str(table.column), names)) is None:
        raise BadInput(f'it has no column "{table.column}". {suggestion(str(table.column), names)}')
    return timed, names[found]


def _numbers(text: TextTable, columns: list[int]) -> Array:
    """As [sample, column]."""
    # NumPy reads a plain file many times faster.
    with contextlib.suppress(ValueError, OSError):
        values = np.loadtxt(
            text.path,
            delimiter=text.delimiter.strip(" ") or None,
            skiprows=text.skipped,
            usecols=columns,
            ndmin=2,
            encoding="utf-8-sig",
        )
        # It passes over an empty line, which in a single column is a missing value.
        if np.isfinite(values).all() and len(text.numeric) > 1:
            return values
    rows = list(text.rows())
    while not any(map(str.strip, rows[-1])):
        rows.pop()
    readers = {column: text.reader(column) for column in columns}
    cells = (read(row[i] if i < len(row) else "") for row in rows for i, read in readers.items())
    values = np.fromiter(cells, float)
    values = values.reshape(-1, len(columns))
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise BadInput(f"sample {bad[0] + 1} is missing or no finite number. Fill it in.")
    return values
