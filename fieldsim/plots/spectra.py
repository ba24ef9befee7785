"""Figures of spectra and spectrograms."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldsim.analysis.bands import band_names
from fieldsim.analysis.electrodes import schedules_of
from fieldsim.analysis.members import varied_keys
from fieldsim.plots.figures import (
    DECADES,
    Destination,
    draw_power_image,
    finished,
    labelled,
    new_figure,
)
from fieldsim.plots.members import draw_spectra, draw_spectrograms

USUAL_TOP_HZ, _COLUMNS = 45, 2000


def plot_spectrum(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw a spectrum and its bands.

    Parameters
    ----------
    result : xarray.Dataset
        What `spectrum` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    if varied_keys(result):
        return finished(draw_spectra(result, _shown(result)), path)
    power, figure = _shown(result), new_figure(9.6, 4.0)
    left, right = figure.subplots(1, 2, width_ratios=(1.6, 1))
    if power.ndim == 2:
        (axis,) = set(map(str, power.dims)) - {"frequency"}
        maps = [
            str(n)
            for n, coordinate in power.coords.items()
            if coordinate.dims == (axis,) and n != axis
        ]
        name = next(
            (n for n in maps if (np.diff(power[n]) > 0).all() or (np.diff(power[n]) < 0).all()),
            axis,
        )
        draw_power_image(left, power, name)
        _draw_bands(right, result, name)
        for axes in (left, right):
            axes.set_xlabel(labelled(name, power[name].attrs.get("units", "")))
    else:
        left.plot(power["frequency"], power)
        left.set(
            xlabel="frequency (Hz)", ylabel=labelled("power", power.attrs["units"]), xlim=(0, None)
        )
        bands = result["band_power"]
        right.bar([labelled(band, "") for band in band_names(result, "\n")], bands.values)
        right.set_ylabel(labelled("band power", bands.attrs["units"]))
        right.tick_params("x", labelsize="small")
        left.set_yscale("log" if power.any() else "linear")
    left.set_title(_title(result))
    return finished(figure, path)


def plot_spectrogram(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw a spectrogram with its scheduled parameters or its dose.

    Parameters
    ----------
    result : xarray.Dataset
        What `spectrogram` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    if varied_keys(result):
        return finished(draw_spectrograms(result, _shown(result)), path)
    courses = {name: name for name in schedules_of(result)}
    if "dose" in result:
        courses.pop("propofol", None)
        courses = {"effect_site": "effect site\n", "dose": "propofol\ngiven"} | courses
    heights = [1, 2, 1.5] + [0.8] * len(courses)
    figure = new_figure(9.6, 1.45 * sum(heights))
    trace, image, bands, *others = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    _draw_trace(trace, result["sample_time"].values, result["trace"].values)
    trace.set(title=_title(result), ylabel=labelled(result.attrs["variable"], result.attrs["unit"]))
    draw_power_image(image, _shown(result), "time")
    _draw_bands(bands, result, "time")
    for axes, (name, title) in zip(others, courses.items(), strict=True):
        axes.plot(result["time"], result[name], color="black")
        axes.set_ylabel(labelled(title, result[name].attrs.get("units", "")))
    [bands, *others][-1].set(xlabel="time (s)", xlim=result["sample_time"].values[[0, -1]])
    figure.align_ylabels()
    return finished(figure, path)


def _draw_trace(axes: Axes, times: np.ndarray, values: np.ndarray) -> None:
    """A long one as the band between its extremes, which looks the same and draws far faster."""
    if len(times) < 20 * _COLUMNS:
        axes.plot(times, values, linewidth=0.5, rasterized=True)
        return
    firsts = np.linspace(0, len(times), _COLUMNS, endpoint=False).astype(int)
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    axes.fill_between(times[firsts], low, high, color="C0", linewidth=0.5)


def _shown(result: xr.Dataset) -> xr.DataArray:
    peak = (
        result["peak_hz"].fillna(0).max().item() if "peak_hz" in result else result.attrs["peak_hz"]
    )
    top = max(USUAL_TOP_HZ, 2 * (peak or 0), *result["high_hz"].values)
    power = result["power"].isel(frequency=slice(1, None))
    return power.isel(frequency=slice(max(2, int((power["frequency"] <= top).sum()))))


def _draw_bands(axes: Axes, result: xr.Dataset, horizontal: str) -> None:
    bands = result["band_power"].transpose("band", ...)
    for name, values in zip(band_names(result, " "), bands.values, strict=True):
        axes.plot(result[horizontal], values, label=labelled(name, ""))
    axes.set_ylabel(labelled("band power", bands.attrs["units"]))
    if bands.any():
        axes.set_yscale("log")
        axes.set_ylim(
            max(float(bands.min()) / 2, float(bands.max()) / 10**DECADES), 2 * float(bands.max())
        )
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)


def _title(result: xr.Dataset) -> str:
    facts = result.attrs
    mean = f", mean of {facts['electrodes']} electrodes" if facts["electrodes"] > 1 else ""
    method = facts["method"].replace("welch", "Welch")
    return f"{labelled(facts['variable'], '')}: {method}, {facts['window_s']:g} s windows{mean}"
