"""The dispersion figure."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fieldsim.analysis.places import is_on_a_surface
from fieldsim.plots.figures import (
    Destination,
    draw_sheet,
    finished,
    labelled,
    line_axis,
    new_figure,
    positions_along,
    wavelength_axis,
)
from fieldsim.plots.sweeps import draw_sweep

FAINTEST = 1e-5
# The axes reach a little past all that is this strong.
_NOTABLE = 1e-2


def plot_dispersion(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw one run's power over frequency and wavelength, or the peaks of a sweep.

    Parameters
    ----------
    result : xarray.Dataset
        What `dispersion` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    if "point" in result.dims:
        return finished(draw_sweep(result), path)
    figure = new_figure(9.6, 4.0)
    shown = _where_the_power_is(result)
    if result.sizes["ring"] == 1:
        axes = figure.subplots()
        axes.semilogy(shown["frequency"][1:], shown[1:, 0])
        axes.set(xlabel="frequency (Hz)", ylabel="power (peak = 1)", title=_peak(result))
        if theory := result.attrs.get("theory"):
            guide = "" if theory["stable"] else " (unstable, so only a guide)"
            axes.axvline(theory["frequency_hz"], color="crimson", label=f"linear theory{guide}")
            axes.legend()
        return finished(figure, path)
    left, right = figure.subplots(1, 2, width_ratios=(1.25, 1))
    per_metre = shown["ring"].values / result.attrs["side_m"]
    mesh = left.pcolormesh(
        shown["frequency"],
        per_metre,
        np.maximum(shown.values.T, FAINTEST),
        norm=LogNorm(FAINTEST, 1),
        cmap="magma",
        shading="nearest",
        rasterized=True,
    )
    peak = result.attrs["frequency_hz"], result.attrs["ring"] / result.attrs["side_m"]
    ring = {"markersize": 12, "markerfacecolor": "none", "markeredgecolor": "cyan"}
    left.plot(*peak, "o", **ring, label="the peak")
    left.set(xlabel="frequency (Hz)", xlim=(0, None), title=_peak(result))
    wavelength_axis(left, per_metre[-1])
    if "theory" in result.attrs:
        _draw_branch(left, result)
    left.legend(fontsize="small", facecolor="0.25", labelcolor="white", loc="best")
    kind = "maximum" if result.attrs["radial"] == "max" else "mean"
    figure.colorbar(mesh, label=f"{kind} power (peak = 1)")

    frame, label = result["last_frame"], labelled(result.attrs["variable"], result.attrs["unit"])
    if axis := line_axis(frame):
        positions, along = positions_along(frame, axis)
        right.plot(positions, frame.values.ravel())
        right.set(xlabel=along, ylabel=label)
    else:
        bar = right.inset_axes((1.04, 0, 0.05, 1))
        figure.colorbar(draw_sheet(right, frame), cax=bar, label=label)
    right.set_title(f"{_places(frame)} at t = {result.attrs['end_s']:g} s")
    return finished(figure, path)


def _places(frame: xr.DataArray) -> str:
    if is_on_a_surface(frame):
        return "The surface"
    return f"The {' × '.join(str(size) for size in frame.shape if size > 1)} electrodes"


def _draw_branch(axes: Axes, result: xr.Dataset) -> None:
    """Solid where the mode grows, and dashed where it decays."""
    theory, limits = result.attrs["theory"], {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    frequency, per_metre = result["linear_frequency"], result["wavenumber"] / (2 * np.pi)
    # The least damped mode can pass from one branch to another.
    jumps = np.abs(np.diff(frequency, prepend=frequency[0])) > limits["xlim"][1] / 8
    frequency = frequency.where(~jumps)
    axes.plot(frequency, per_metre, "w--", linewidth=1, label="linear mode, decaying")
    if (grows := result["linear_growth"] > 0).any():
        axes.plot(frequency.where(grows), per_metre, "w", label="growing (so only a guide)")
    fastest = theory["frequency_hz"], theory["wavenumber_per_m"] / (2 * np.pi)
    axes.plot(*fastest, "x", color="lime", label="fastest linear mode")
    axes.set(**limits)


def _where_the_power_is(result: xr.Dataset) -> xr.DataArray:
    power = result["power"]
    rows, columns = np.nonzero(power.values >= _NOTABLE)
    peak_row = int(power.max("ring").argmax("frequency"))
    return power[
        : max(int(1.2 * rows.max()), 2 * peak_row, 8) + 1, : max(int(1.4 * columns.max()), 6) + 1
    ]


def _peak(result: xr.Dataset) -> str:
    wavelength = result.attrs["wavelength_m"]
    size = f"{100 * wavelength:.3g} cm" if wavelength else "uniform"
    return f"Peak: {result.attrs['frequency_hz']:.3g} Hz, {size}"
