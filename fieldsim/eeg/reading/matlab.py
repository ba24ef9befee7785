"""MATLAB files, old and 7.3."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.eeg.reading.channels import Array, Channels, Trace, is_titled_as_eeg
from fieldsim.eeg.reading.units import what_else_it_is
from fieldsim.errors import BadInput, from_extra
from fieldsim.runfile.titles import TIME, is_called

_RATE = r"fs|sr|s?rate|sfreq|fsample|sampl(e|ing)(rate|freq|frequency)(hz)?"
_MOST_CHANNELS = 1024


def read_variables(path: Path) -> dict[str, Array]:
    """Every real array, squeezed. A struct's fields are called like "EEG.data"."""
    reader = from_extra("eeg", "pymatreader")
    try:
        with warnings.catch_warnings(action="ignore"):
            contents = reader.read_mat(str(path))
    except Exception as error:  # SciPy and HDF5 each raise several kinds.
        raise BadInput(
            f"it is truncated, damaged or no MATLAB file ({error}). Copy or save it again."
        ) from None
    return dict(_flattened(contents, ""))


def _flattened(node: Any, name: str) -> Iterator[tuple[str, Array]]:
    if isinstance(node, dict):
        for key, child in node.items():
            if not key.startswith(("__", "#")):
                yield from _flattened(child, f"{name}.{key}".lstrip("."))
    elif isinstance(node, np.ndarray | np.number | float | int):
        values = np.squeeze(node)
        if values.dtype.kind in "fiu" and values.size and values.ndim <= 2:
            yield name, values


def series_of(variables: dict[str, Array], length: int | None = None) -> dict[str, Array]:
    """Vectors, and a matrix's rows or columns as "data:1", "data:2", …: those of this `length`,
    or else along its longer axis."""
    found = {}
    for name, values in variables.items():
        if values.ndim == 1 and length in (None, len(values)):
            found[name] = values
        elif values.ndim == 2 and (along := length or max(values.shape)) in values.shape:
            rows = values.T if values.shape[0] == along else values
            if length or len(rows) <= _MOST_CHANNELS:
                found |= {f"{name}:{index}": row for index, row in enumerate(rows, 1)}
    return found


def open_matlab(path: Path) -> Channels:
    variables = read_variables(path)
    clocks = {n: v for n, v in variables.items() if v.ndim == 1 and is_called(n, TIME)}
    series = series_of({n: v for n, v in variables.items() if n not in clocks})
    rates = [float(v) for n, v in variables.items() if v.ndim == 0 and is_called(n, _RATE)]
    rate = rates[0] if len(set(rates)) == 1 and 0 < rates[0] < np.inf else None
    longest = max(map(len, series.values()), default=0)

    def load(name: str) -> Trace:
        values = series[name].astype(np.float64)
        fitting = {n: clock for n, clock in clocks.items() if len(clock) == len(values)}
        clock = next(iter(fitting), "")
        times = fitting[clock].astype(np.float64) if clock else None
        return Trace(values, "", rate, times, 1e-3 if clock.lower().endswith("ms") else None)

    long = [name for name, values in series.items() if len(values) > longest / 10]
    likely = [n for n in long if is_titled_as_eeg(n) and not what_else_it_is(series[n])]
    return Channels(list(series), likely or long, load)
