"""Single frames, and their spectra in space."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fieldsim.analysis.places import is_on_a_surface
from fieldsim.analysis.window import one_period, periods_of, side_of
from fieldsim.equations.units import format_time, parse_quantity, squared
from fieldsim.errors import BadInput, warn
from fieldsim.store.reader import StoreSource, frames_of


def frames(
    source: StoreSource,
    *,
    variable: str | None = None,
    group: str | None = None,
    at: Sequence[str] | None = None,
    start: str | None = None,
    stop: str | None = None,
    count: int | None = None,
) -> xr.DataArray:
    """Choose frames of a run.

    Parameters
    ----------
    source : path, Dataset or DataArray
        A store, a sweep, or any frames over (time, y, x) in seconds and metres.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    at : list of str, optional
        Take the frames nearest to these times.
    start : str, optional
        The time of the first frame.
    stop : str, optional
        The time of the last.
    count : int, optional
        Take this many, evenly spread, and not all.

    Returns
    -------
    xarray.DataArray
        The frames, which are read on demand.
    """
    recorded = frames_of(source, variable, group)
    times = recorded["time"].values
    if not len(times):
        raise BadInput("there are no frames yet. Wait for the run, or finish it with --resume.")
    slack = times[0] if len(times) == 1 else times[1] - times[0]

    def nearest(text: str, key: str) -> int:
        wanted = parse_quantity(text, "s", key)
        if not times[0] - 1.001 * slack <= wanted <= times[-1] + slack / 2:
            first, last = format_time(times[0]), format_time(times[-1])
            raise BadInput(
                f'{key} = "{text}" is outside the frames, which run from {first} to {last}.'
            )
        return int(np.abs(times - wanted).argmin())

    if at:
        if start or stop:
            raise BadInput("give either the times, or a start and a stop.")
        if count is not None:
            warn("the times choose the frames, so the count is not used.")
        return recorded[[nearest(moment, "at") for moment in ([at] if isinstance(at, str) else at)]]
    first, last = (
        nearest(start, "start") if start else 0,
        nearest(stop, "stop") if stop else len(times) - 1,
    )
    if last < first or (count is not None and count < 1):
        raise BadInput("that leaves no frame. Put start before stop, and ask for one or more.")
    if count is None or count > last - first:
        return recorded[first : last + 1]
    return recorded[np.linspace(last, first, count).round().astype(int)[::-1]]


def spatial_spectrum(chosen: xr.DataArray) -> xr.DataArray:
    """Divide each frame's variance among its spatial modes.

    Parameters
    ----------
    chosen : xarray.DataArray
        What `frames` returned.

    Returns
    -------
    xarray.DataArray
        The variance over (time, k_y, k_x), with wavenumbers in cycles per metre.
    """
    if is_on_a_surface(chosen):
        raise BadInput("a spatial spectrum is for a grid. On a surface, use `dispersion`.")
    if min(chosen.shape[1:]) == 1:
        raise BadInput(
            "a spatial spectrum needs more than one electrode each way. Lower record.tile."
        )
    values = one_period(chosen)
    modes = np.fft.fft2(values - values.mean(axis=(1, 2), keepdims=True), norm="forward")
    coordinates = {"time": chosen["time"].variable}
    for axis in ("y", "x"):
        size = periods_of(chosen)[axis]
        cycles = np.fft.fftshift(np.fft.fftfreq(size, side_of(chosen, axis) / size))
        coordinates[f"k_{axis}"] = xr.Variable(f"k_{axis}", cycles, {"units": "1/m"})
    power = np.fft.fftshift(np.abs(modes) ** 2, axes=(1, 2))
    unit = chosen.attrs.get("units", "1")
    return xr.DataArray(power, coordinates, name=chosen.name, attrs={"units": squared(unit)})
