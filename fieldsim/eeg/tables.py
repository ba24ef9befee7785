"""The tables of `track`, `fit` and `classify`, as rows and as datasets."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.runfile.cells import number
from fieldsim.runfile.text_lines import ending_of
from fieldsim.runfile.text_table import read_records
from fieldsim.store.results import Result

Row = dict[str, Any]
_TEXT_COLUMNS = (
    *("spectrum", "rejected", "skipped_tests", "prior", "published_class", "label"),
    *("converged", "unconstrained", "at_limit", "model"),
)


def table_rows(table: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The columns are `time_s`, all else with one value for each row, and one for each level."""
    axes, columns = table["time_s"].dims, {"time_s": table["time_s"].values}
    for name, column in table.variables.items():
        if column.dims == axes:
            columns[str(name)] = column.values
        elif column.dims == (*axes, "level"):
            titles = (f"{name} {level}" for level in table["level"].values)
            columns |= zip(titles, column.values.T, strict=True)
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, values, strict=True))


def from_records(records: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    """Cells are numbers, or their text."""
    titles = list(records[-1])
    axis, columns = "spectrum" if "spectrum" in titles else "time_s", {}
    for title in titles:
        cells = [record[title] for record in records]
        # In a table from `track`, at_limit is a count.
        if title in _TEXT_COLUMNS and (title != "at_limit" or "rms_log10" in titles):
            columns[title] = (axis, np.array(cells, str))
        else:
            columns[title] = (
                axis,
                np.array([number(c) if isinstance(c, str) else c for c in cells], float),
            )
    return Result(columns)


def read_table(path: Path) -> xr.Dataset | None:
    """A table that `track` or `fit` wrote; None for any other file."""
    if ending_of(path) not in (".csv", ".tsv", ".txt") or not path.is_file():
        return None
    records = read_records(path, "time_s", "rejected", "hfd|chi2|rms_log10", keep_case=True)
    return from_records(records) if records else None
