"""Choosing frames by time, and reading them."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fieldsim.equations.units import format_time, parse_quantity
from fieldsim.errors import BadInput

FEWEST_FRAMES = 4


def even_spacing(frames: xr.DataArray, dimension: str) -> float:
    if dimension not in frames.coords or frames[dimension].dtype.kind not in "fiu":
        unit = "seconds" if dimension == "time" else "metres"
        raise BadInput(f"the data has no numbers for {dimension}. Give it a coordinate in {unit}.")
    positions = frames[dimension].values.astype(np.float64)
    spacing = (positions[-1] - positions[0]) / (len(positions) - 1)
    if not (spacing > 0 and np.allclose(np.diff(positions), spacing, rtol=1e-2, atol=0)):
        raise BadInput(f"{dimension} must rise in equal steps. Select an unbroken range of it.")
    return float(f"{spacing:.12g}")


def frame_interval(frames: xr.DataArray) -> float:
    if frames.sizes["time"] < FEWEST_FRAMES:
        raise BadInput(
            f"a spectrum needs {FEWEST_FRAMES} frames or more, and there are "
            f"{frames.sizes['time']}. Record for longer, or more often."
        )
    return even_spacing(frames, "time")


def frames_for(duration: str, frames: xr.DataArray, key: str) -> int:
    """How many of the frames make up `duration`."""
    interval, available = frame_interval(frames), frames.sizes["time"]
    count = round(parse_quantity(duration, "s", key) / interval)
    if not FEWEST_FRAMES <= count <= available:
        least, most = (format_time(count * interval) for count in (FEWEST_FRAMES, available))
        raise BadInput(
            f'{key} = "{duration}" does not fit the frames. Give from {least} to {most}.'
        )
    return count


def after(frames: xr.DataArray, skip: str | None) -> xr.DataArray:
    """The frames later than `skip`, which drops a start-up transient."""
    if skip is None:
        return frames
    times = frames["time"].values
    first = int(np.searchsorted(times, parse_quantity(skip, "s", "skip") * (1 + 1e-12), "right"))
    if len(times) - first < FEWEST_FRAMES:
        end = format_time(times[-1] if len(times) else 0)
        raise BadInput(f'skip = "{skip}" leaves too few frames: they end at {end}. Skip less.')
    return frames[first:]


def side_of(frames: xr.DataArray, axis: str) -> float:
    """The length in metres after which the sheet repeats, which between walls is twice its own.
    Zero along an axis with one electrode."""
    if frames.sizes[axis] == 1:
        return 0.0
    if axis in frames.coords and frames[axis].attrs.get("units") == "channel":
        raise BadInput("channels have no wavelengths. Record the whole sheet, with a tile.")
    if axis in frames.coords and frames[axis].attrs.get("units", "m") != "m":
        raise BadInput(f"{axis} is not in metres, so there are no wavelengths. Set grid.spacing.")
    return float(f"{periods_of(frames)[axis] * even_spacing(frames, axis):.12g}")


def periods_of(frames: xr.DataArray) -> dict[str, int]:
    """After how many electrodes y and x repeat."""
    walled = {axis: frames[axis].attrs.get("boundary") == "reflecting" for axis in ("y", "x")}
    return {a: frames.sizes[a] * (1 + (walled[a] and frames.sizes[a] > 1)) for a in walled}


def one_period(frames: xr.DataArray) -> NDArray[np.float64]:
    """The values, continued by their mirror image beyond any wall."""
    margins = [(0, period - frames.sizes[axis]) for axis, period in periods_of(frames).items()]
    values = finite_values(frames)
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + margins, mode="symmetric")


def finite_values(frames: xr.DataArray) -> NDArray[np.float64]:
    try:
        values = frames.values.astype(np.float64)
    except (OSError, RuntimeError, ValueError) as error:
        raise BadInput(
            f"{frames.name} cannot be read ({error}). Copy the whole store again."
        ) from None
    if not np.isfinite(values).all():
        raise BadInput(
            f"{frames.name} has missing or non-finite values. If the store was copied, copy the "
            "whole of it again."
        )
    return values
