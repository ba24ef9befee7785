"""Choosing electrodes, and the labels that go with their frames."""

import re
from collections.abc import Sequence
from numbers import Integral

import xarray as xr

from fieldsim.analysis.places import electrodes_of
from fieldsim.errors import BadInput, either, spelled_as

Electrode = str | Sequence[int]


def position_of(electrode: Electrode, frames: xr.DataArray) -> tuple[int, int]:
    """An electrode is its row and column of tiles, counted from zero: (3, 4) or "3,4". On the
    scalp, it may be its name."""
    if isinstance(electrode, str) and (name := spelled_as(electrode, electrodes_of(frames))):
        return 0, list(electrodes_of(frames)).index(name)
    text = electrode if isinstance(electrode, str) else str(list(map(str, electrode)))
    match = re.fullmatch(r"[\[( ']*(\d{1,9})[' ]*[,; ][' ]*(\d{1,9})[\]) ']*", text, re.ASCII)
    _, rows, columns = frames.shape
    if not match or int(match[1]) >= rows or int(match[2]) >= columns:
        raise BadInput(
            f"there is no electrode {electrode}. Give its row and column, from 0,0 to "
            f"{rows - 1},{columns - 1}."
        )
    return int(match[1]), int(match[2])


def chosen(frames: xr.DataArray, electrodes: Sequence[Electrode] | None) -> list[xr.DataArray]:
    """The whole sheet, or each electrode as a sheet of one."""
    if not electrodes:
        return [frames]
    positions = [position_of(electrode, frames) for electrode in electrodes]
    return [frames[:, y : y + 1, x : x + 1] for y, x in positions]


def schedules_of(data: xr.DataArray | xr.Dataset) -> list[str]:
    """The names of the scheduled parameters that label the times."""
    return [
        str(name)
        for name, coordinate in data.coords.items()
        if coordinate.dims == ("time",) and name != "time"
    ]


def chosen_electrodes(
    electrodes: Sequence[Electrode] | None, electrode: Electrode | Sequence[Electrode] | None
) -> Sequence[Electrode] | None:
    """`electrode` has the name of the commands' option, and may be one or several."""
    is_one = isinstance(electrode, str | Integral) or (
        isinstance(electrode, tuple) and all(isinstance(part, Integral) for part in electrode)
    )
    return either(electrodes=electrodes, electrode=[electrode] if is_one else electrode)
