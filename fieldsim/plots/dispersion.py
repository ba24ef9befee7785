"""The dispersion figure."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fieldsim.plots.figures import Destination, draw_sheet, finished, labelled, new_figure

FAINTEST = 1e-5
# The axes reach a little past all that is this strong.
_NOTABLE = 1e-2
_WAVELENGTH_TICKS = np.array([1, 1.5, 2, 3, 4, 5, 7])


def plot_dispersion(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw what `dispersion` returned, beside the last frame, and save it if `path` is given."""
    figure = new_figure(9.6, 4.0)
    shown = _where_the_power_is(result)
    if result.sizes["ring"] == 1:
        axes = figure.subplots()
        axes.semilogy(shown["frequency"][1:], shown[1:, 0])
        axes.set(xlabel="frequency (Hz)", ylabel="power (peak = 1)", title=_peak(result))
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
    left.plot(*peak, "o", markersize=13, markerfacecolor="none", markeredgecolor="cyan")
    left.set(xlabel="frequency (Hz)", xlim=(0, None), title=_peak(result))
    wavelength_axis(left, per_metre[-1])
    kind = "maximum" if result.attrs["radial"] == "max" else "mean"
    figure.colorbar(mesh, label=f"{kind} radial power (peak = 1)")

    image = draw_sheet(right, result["last_frame"])
    right.set_title(f"Last frame, t = {result.attrs['end_s']:g} s")
    bar = right.inset_axes((1.04, 0, 0.05, 1))
    figure.colorbar(image, cax=bar, label=labelled(result.attrs["variable"], result.attrs["unit"]))
    return finished(figure, path)


def wavelength_axis(axes: Axes, most_per_metre: float) -> None:
    """Label an axis of cycles per metre by wavelength, so that the uniform mode has a place."""
    ticks = {0.0: "∞"}
    for centimetres in sorted(np.outer(10.0 ** np.arange(-3, 4), _WAVELENGTH_TICKS).flat)[::-1]:
        if max(ticks) + most_per_metre / 12 < 100 / centimetres <= most_per_metre:
            ticks[100 / centimetres] = f"{centimetres:g}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylabel("wavelength (cm)")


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
