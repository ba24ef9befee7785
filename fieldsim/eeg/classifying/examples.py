"""From a table of labels to each recording's features and labelled rows."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.eeg.classifying.labels import (
    TIMES,
    Levels,
    rows_labelled,
    seconds_in,
    subjects_of,
)
from fieldsim.eeg.classifying.methods import Examples, Method
from fieldsim.eeg.reading.recording import origin_of
from fieldsim.eeg.tables import read_table
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.resolve import blaming
from fieldsim.simulation.progress import say

READING = ("channel", "rate", "unit", "mains")


def table_of(source: Any, method: Method, reading: Mapping[str, Any]) -> xr.Dataset:
    """A table of `track` or `fit` as it is, or else that of the recording."""
    if isinstance(source, xr.Dataset) and "rejected" in source:
        return source
    if isinstance(source, str | os.PathLike) and (table := read_table(Path(source).expanduser())):
        if "hfd" in table and not np.allclose(np.diff(table["time_s"]), 1, atol=1e-3):
            raise BadInput(f"{source} has not one row for each second. Give the whole table.")
        return table
    if method.command == "fit":
        from fieldsim.eeg.fitting.fit import fit

        return fit(source, **reading)
    from fieldsim.eeg.tracking.track import track

    return track(source, **reading)


def _is_placed(row: Mapping[str, Any]) -> bool:
    return bool(row.get("spectrum")) or any(seconds_in(row, title) is not None for title in TIMES)


def gather(
    rows: list[dict[str, Any]],
    method: Method,
    levels: Levels,
    lag: float,
    reading: Mapping[str, Any],
    progress: bool,
) -> list[Examples]:
    """All labels are checked before the first recording is read."""
    groups: dict[tuple, list[tuple[dict[str, Any], int, float]]] = {}
    for row in rows:
        source = row["recording"]
        if isinstance(source, Path) and not source.exists():
            raise BadInput(
                f"there is no recording {source}. Give its path from the table's folder."
            )
        own = tuple(_with_unit(name, row.get(name)) or reading.get(name) for name in READING)
        key = (str(source) if isinstance(source, Path) else id(source), own)
        groups.setdefault(key, []).append((row, *levels.read(row["label"])))
    for first, *others in ([row for row, *_ in members] for members in groups.values()):
        if others and not all(map(_is_placed, [first, *others])):
            raise BadInput(
                f"{origin_of(first['recording'])} has several labels, and one does not say when "
                "it holds. Give it a time_s, or a start_s and end_s, or a spectrum."
            )
    named = [bool(str(row.get("subject", "")).strip()) for row in rows]
    if any(named) and not all(named):
        raise BadInput("some rows name their subject, and some do not. Name it in all.")
    subjects = subjects_of([row["subject"] for row in rows]) if all(named) else {}
    examples = []
    for position, ((name, own), labelled) in enumerate(groups.items(), 1):
        source = labelled[0][0]["recording"]
        if progress:
            say(f"{position} of {len(groups)}: {origin_of(source)}")
        table = table_of(source, method, dict(zip(READING, own, strict=True)))
        with blaming(origin_of(source)):
            features = method.features(table)
            found: dict[str, list] = {}
            for row, level, value in labelled:
                subject = subjects[str(row["subject"])] if subjects else str(name)
                triples = [(labelled, level, value) for labelled in rows_labelled(row, table, lag)]
                found.setdefault(subject, []).extend(triples)
        if not any(found.values()):
            warn(f"no label falls within {origin_of(source)}. Check the times and the lag.")
        for subject, triples in found.items():
            at, level_of, values = np.reshape(triples, (-1, 3)).T
            examples.append(
                Examples(subject, features, at.astype(int), level_of.astype(int), values)
            )
    return examples


def _with_unit(name: str, cell: Any) -> Any:
    """In a table, a rate may be a bare number of hertz."""
    return f"{cell} Hz" if name == "rate" and str(cell).replace(".", "", 1).isdecimal() else cell
