"""Electrodes as EDF+ or CSV: surrogate EEG, with the scheduled parameters as its ground truth."""

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fieldsim.analysis.electrodes import Electrode, position_of, schedules_of
from fieldsim.analysis.window import after, finite_values, frame_interval
from fieldsim.errors import BadInput, warn
from fieldsim.store.files import as_cell, replacing, require_free
from fieldsim.store.reader import StoreSource, frames_of

MOST_UNCHOSEN = 256
_PIECE_VALUES = 2**22
_EDF_LABEL, _EDF_FIELD = 16, 8


@dataclass(frozen=True)
class _Channel:
    name: str
    place: str
    unit: str
    values: NDArray

    @property
    def label(self) -> str:
        return f"{self.name} {self.place}".strip()


def export(
    source: StoreSource,
    output: str | os.PathLike[str],
    *,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    skip: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write electrodes to an .edf or .csv file. Each is (row, column), or "mean" for the whole
    sheet's. Every scheduled parameter becomes a channel too."""
    path = Path(output).expanduser()
    write = {".edf": _write_edf, ".csv": _write_csv}.get(path.suffix.lower())
    if write is None:
        raise BadInput(f"{path} must end in .edf or .csv.")
    require_free(path, overwrite)
    frames = after(frames_of(source, variable, group), skip)
    channels = _electrodes(frames, electrodes)
    for name in schedules_of(frames):
        channels.append(
            _Channel(name, "", frames[name].attrs.get("units", ""), frames[name].values)
        )
    with replacing(path) as draft:
        write(draft, frames, channels)
    return path


def _electrodes(frames: xr.DataArray, electrodes: Sequence[Electrode] | None) -> list[_Channel]:
    count, rows, columns = frames.shape
    if not electrodes and rows * columns > MOST_UNCHOSEN:
        raise BadInput(
            f"there are {rows} x {columns} electrodes. Choose some with --electrode ROW,COLUMN, "
            "or --electrode mean."
        )
    places = list(
        dict.fromkeys(
            None if str(electrode).lower() == "mean" else position_of(electrode, frames)
            for electrode in electrodes or np.ndindex(rows, columns)
        )
    )
    values, length = np.empty((len(places), count)), max(1, _PIECE_VALUES // (rows * columns))
    for start in range(0, count, length):
        piece = finite_values(frames[start : start + length])
        for series, place in zip(values, places, strict=True):
            series[start : start + length] = piece[:, *place] if place else piece.mean(axis=(1, 2))
    name, unit = str(frames.name), frames.attrs.get("units", "")
    return [
        _Channel(
            name, f"r{place[0]}c{place[1]}" if place else "mean", unit, series.astype(frames.dtype)
        )
        for series, place in zip(values, places, strict=True)
    ]


def _write_csv(path: Path, frames: xr.DataArray, channels: list[_Channel]) -> None:
    titles = [
        f"{channel.label} ({channel.unit})" if channel.unit not in ("", "1") else channel.label
        for channel in channels
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["time_s", *map(as_cell, titles)])
        columns = [frames["time"].values, *(channel.values for channel in channels)]
        table.writerows(zip(*(map(str, column) for column in columns), strict=True))


def _write_edf(path: Path, frames: xr.DataArray, channels: list[_Channel]) -> None:
    import edfio

    interval, times = Fraction(repr(frame_interval(frames))), frames["time"].values
    length = _record_length(len(times), interval, len(channels))
    signals = []
    for channel in channels:
        name = channel.name[: _EDF_LABEL - len(channel.place) - bool(channel.place)]
        label = f"{name} {channel.place}".strip()
        if name != channel.name:
            warn(
                f'an EDF label has {_EDF_LABEL} characters, so "{channel.label}" became "{label}".'
            )
        try:
            signals.append(
                edfio.EdfSignal(
                    channel.values.astype(np.float64),
                    float(1 / interval),
                    label=label,
                    physical_dimension=channel.unit.replace("µ", "u").removeprefix(
                        "1" * (channel.unit == "1")
                    ),
                    transducer_type="simulated by fieldsim" if channel.place else "parameter",
                )
            )
        except ValueError as error:
            raise BadInput(f"EDF cannot hold {channel.label}: {error}. Export to .csv.") from None
    notes = [edfio.EdfAnnotation(0, None, f"simulated time {times[0]:g} s")]
    for channel in (channel for channel in channels if not channel.place):
        bends = 1 + np.flatnonzero(
            np.abs(np.diff(channel.values, 2)) > 1e-11 * np.abs(channel.values).max()
        )
        for frame in (0, *bends):
            text = f"{channel.name} = {channel.values[frame]:.6g} {channel.unit}".removesuffix(" 1")
            notes.append(edfio.EdfAnnotation(float(int(frame) * interval), None, text))
    try:
        edf = edfio.Edf(signals, data_record_duration=float(length * interval), annotations=notes)
    except ValueError as error:
        raise BadInput(f"EDF cannot hold these frames: {error}. Export to .csv.") from None
    edf.write(path)


def _record_length(count: int, interval: Fraction, channels: int) -> int:
    """Frames per data record: as near to a second as divides them, so that none is lost or added.
    The format recommends records of at most 61440 bytes."""
    longest = max(1, min(int(1 / interval), 30_000 // channels))
    fitting = [
        n
        for n in range(1, longest + 1)
        if count % n == 0 and len(repr(float(n * interval))) <= _EDF_FIELD
    ]
    # Readers divide the two, and some pairs would give them 499.99999999999994 Hz.
    return max(
        fitting, key=lambda n: (n / float(n * interval) == float(1 / interval), n), default=1
    )
