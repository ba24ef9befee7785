"""Spectra that another program worked out: a table, a MATLAB file or an xarray object."""

import logging
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.eeg.fitting.spectra import FEWEST_BINS, Spectra
from fieldsim.eeg.reading.channels import Array, find_name, listed
from fieldsim.eeg.reading.matlab import read_variables, series_of
from fieldsim.eeg.reading.recording import origin_of
from fieldsim.eeg.reading.text import column_names, read_columns
from fieldsim.eeg.reading.units import microvolts_in
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.cells import number
from fieldsim.runfile.text_lines import ending_of, text_encoding, unpacked
from fieldsim.runfile.text_table import TextTable
from fieldsim.runfile.titles import FREQUENCY, is_called, split_unit

_TEXT = (".csv", ".tsv", ".txt", ".dat")
_LOG = logging.getLogger("fieldsim")


def ready_made(source: Any, wanted: str | None, expected: bool) -> Spectra | None:
    """The spectra in a file or an xarray object, or None if it has no axis of frequency.
    If they are `expected`, a table's first column is that axis, whatever its title."""
    frequency, series, remarks = None, {}, ""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else Path()
    if isinstance(source, xr.Dataset | xr.DataArray) and "frequency" in source.dims:
        power = (source["power"] if isinstance(source, xr.Dataset) else source).transpose(
            ..., "frequency"
        )
        frequency = power["frequency"].values
        series = {str(i): row for i, row in enumerate(power.values.reshape(-1, len(frequency)), 1)}
    elif path.is_file() and ending_of(path) == ".mat":
        with unpacked(path) as plain:
            variables = read_variables(plain)
        axes = [
            n for n, variable in variables.items() if variable.ndim == 1 and is_called(n, FREQUENCY)
        ]
        if axes:
            frequency = variables.pop(axes[0])
            series = series_of(variables, len(frequency))
    elif (
        path.is_file() and ending_of(path) in _TEXT and path.stat().st_size and text_encoding(path)
    ):
        table = TextTable.of(path)
        frequency, series = _in_text(table, expected)
        # The titles are the last line of the preamble, and each speaks for its own column.
        remarks = "".join(
            n
            for n in table.preamble.splitlines(True)
            if table.titles[-1] not in n or not table.titles[-1]
        )
    if frequency is None or not len(frequency) or not series:
        if expected:
            raise BadInput(
                'it has no spectra. Give the frequencies in Hz, as a column or variable "freq".'
            )
        return None
    if wanted:
        matrix = find_name(wanted, {name.partition(":")[0] for name in series})
        names = [n for n in series if n.partition(":")[0] == matrix] or [
            find_name(wanted, series) or ""
        ]
        if not names[0]:
            raise BadInput(f'it has no spectrum "{wanted}". Choose from: {listed(list(series))}.')
        series = {name: series[name] for name in names}
    converted = {name: _as_power(name, values, remarks) for name, values in series.items()}
    series = {name: power for name, (power, _) in converted.items()}
    for what in sorted({what for _, what in converted.values()} - {""}):
        warn(f"the titles say that spectra {what}, so those are converted to power.")
    if not np.isfinite(frequency).all():
        row = 1 + np.isfinite(frequency).argmin()
        raise BadInput(f"a frequency is missing in row {row} of the data. Give it as a number.")
    order = np.argsort(frequency)
    if not (np.diff(hertz := np.asarray(frequency, float)[order]) > 0).all():
        raise BadInput("a frequency is repeated. Give each spectrum a column of its own.")
    _LOG.info(
        "Read %s: %d spectra, from %g to %g Hz", origin_of(source), len(series), *hertz[[0, -1]]
    )
    labels = {"time_s": np.full(len(series), np.nan), "spectrum": np.array(list(series))}
    return Spectra(hertz, np.array(list(series.values()), float)[:, order], labels)


def _in_text(table: TextTable, expected: bool) -> tuple[Array | None, dict[str, Array]]:
    columns = {name: i for name, i in column_names(table).items() if table.numeric[i]}
    axis = next((name for name in columns if is_called(name, FREQUENCY)), None)
    if not columns or (axis is None and not expected):
        return None, {}
    values = read_columns(table, {index: table.reader(index) for index in columns.values()})
    filled = np.isfinite(values).any(axis=0)
    values = [column[filled] for column in values]
    series = dict(zip(columns, values, strict=True))
    if axis is None and len(columns) > max(len(values[0]), FEWEST_BINS):
        # One spectrum in each row, below the frequencies.
        first, *rows = np.transpose(values)
        if re.search(r"\d", table.titles[-1]):
            first, rows = (
                np.array([number(re.sub(r"[^\d.,]", "", n)) for n in columns]),
                [first, *rows],
            )
        return first, {str(index): row for index, row in enumerate(rows, 1)}
    return series.pop(axis or next(iter(series))), series


def _as_power(name: str, values: Array, remarks: str) -> tuple[Array, str]:
    """By what its title says that it is, or else the `remarks` above it. And what was done."""
    for text in (name, remarks):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=log)(?=[A-Z])", " ", text).lower()
        words = set(re.split(r"[\W_]+", spaced))
        is_amplitude = bool(
            words & {"amplitude", "amplitudes", "amp", "magnitude", "asd", "rms"}
            or re.search(r"√|sqrt", spaced)
            or (microvolts_in(split_unit(text)[1]) and not words & {"power", "psd"})
        )
        with np.errstate(over="ignore"):
            if words & {"db", "dbm", "dbv", "decibel", "decibels"} or re.search(
                r"[12]0\W*log", spaced
            ):
                return 10 ** (values / 10), "are in decibels"
            if words & {"log10", "lg"}:
                return 10 ** (values * (1 + is_amplitude)), "are logarithms to base 10"
        if words & {"log", "ln", "log2", "logarithm"} and text is name:
            raise BadInput(
                f"spectrum {name} is a logarithm. Give the power itself, or title it with log10 or "
                "dB."
            )
        if is_amplitude and not (text is remarks and words & {"power", "psd"}):
            return values * np.abs(values), "are amplitudes"
        if words & {"power", "psd"}:
            break
    return values, ""
