"""Electrodes as surrogate EEG, with the schedules and stimuli that are its ground truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fieldsim.analysis.electrodes import Electrode, position_of, schedules_of
from fieldsim.analysis.events import stimulus_events
from fieldsim.analysis.places import electrodes_of
from fieldsim.analysis.window import after, finite_values
from fieldsim.errors import BadInput
from fieldsim.store.reader import StoreSource, as_dataset, frames_of
from fieldsim.store.results import decoded

MOST_UNCHOSEN = 256
_PIECE_VALUES = 2**22


@dataclass(frozen=True)
class Channel:
    """A parameter has no `place`. A scalp electrode has a `position`."""

    name: str
    place: str
    unit: str
    values: NDArray
    position: list[float] | None = None

    @property
    def label(self) -> str:
        return self.place if self.position else f"{self.name} {self.place}".strip()


@dataclass(frozen=True)
class Surrogate:
    """Each of the `stimuli` is its onset after the first frame, its duration and its name."""

    frames: xr.DataArray
    channels: list[Channel]
    stimuli: list[tuple[float, float, str]]

    @classmethod
    def of(
        cls,
        source: StoreSource,
        variable: str | None,
        group: str | None,
        electrodes: Sequence[Electrode] | None,
        skip: str | None,
    ) -> "Surrogate":
        frames = after(frames_of(source, variable, group), skip)
        if not len(frames):
            raise BadInput("there are no frames yet. Wait for the run, or finish it with --resume.")
        channels = _electrodes(frames, electrodes)
        for name in schedules_of(frames):
            channels.append(
                Channel(name, "", frames[name].attrs.get("units", ""), frames[name].values)
            )
        first, last = frames["time"].values[[0, -1]].tolist()
        run = decoded(as_dataset(source, group).attrs, "run") or {}
        stimuli = [
            (max(onset - first, 0), min(events.duration, last - onset), events.name)
            for events in stimulus_events(run, last)
            for onset in events.onsets.tolist()
            if onset >= first * (1 - 1e-12)
        ]
        return cls(frames, channels, sorted(stimuli))


def _electrodes(frames: xr.DataArray, electrodes: Sequence[Electrode] | None) -> list[Channel]:
    count, rows, columns = frames.shape
    if not electrodes and rows * columns > MOST_UNCHOSEN and not electrodes_of(frames):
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

    scalp = electrodes_of(frames)

    def title(place: tuple[int, int] | None) -> str:
        if place and scalp:
            return list(scalp)[place[1]]
        if place and "vertex" in frames.coords:
            return f"v{int(frames['vertex'][place[1]])}"
        if place and "y_site" in frames.coords:
            place = int(frames["y_site"][place[1]]), int(frames["x_site"][place[1]])
        return f"r{place[0]}c{place[1]}" if place else "mean"

    return [
        Channel(name, title(place), unit, series.astype(frames.dtype), scalp.get(title(place)))
        for series, place in zip(values, places, strict=True)
    ]
