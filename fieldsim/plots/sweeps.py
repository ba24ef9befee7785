"""The dispersion figure of a sweep."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fieldsim.analysis.bands import band_names
from fieldsim.plots.figures import as_text, labelled, new_figure, wavelength_axis
from fieldsim.plots.members import setting

CONTOURS = (0.7, 0.9)
_MOST_PANELS = 6


def draw_sweep(result: xr.Dataset) -> Figure:
    """Colour follows the key with the most values. Each setting of the others, but for the seed,
    has a row of its own."""
    keys = [key for key in result.attrs["varied"] if key.lower() != "seed"]
    main = max(keys or result.attrs["varied"], key=lambda key: len(set(result[key].values)))
    others = [key for key in keys if key != main]
    titles = np.array(
        [
            ", ".join(setting(result[key][point]) for key in others)
            for point in range(result.sizes["point"])
        ]
    )
    rows = list(dict.fromkeys(titles))
    figure = new_figure(11.5, 4.4 * min(len(rows), _MOST_PANELS))
    if len(rows) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(rows)} settings of {', '.join(others)}")
    panels = figure.subplots(min(len(rows), _MOST_PANELS), 2, squeeze=False, width_ratios=(1.5, 1))
    for title, (left, right) in zip(rows, panels, strict=False):
        points = result.isel(point=np.flatnonzero(titles == title))
        groups = [members for _, members in points.groupby(main)]
        _draw_plane(left, groups, main, result.attrs["peaks"], np.flatnonzero(titles == title))
        _draw_band_power(right, groups, main)
        left.set_title(", ".join(filter(None, [title, "contours at 0.7 and 0.9 of each peak"])))
    return figure


def _draw_plane(
    axes: Axes, groups: list[xr.Dataset], main: str, peaks: list[dict], positions: np.ndarray
) -> None:
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
    centres, reach, key = [], np.zeros(2), []
    for group, colour in zip(groups, colours, strict=True):
        for point in range(group.sizes["point"]):
            reach = np.maximum(reach, _draw_contours(axes, group.isel(point=point), colour))
        spots = np.array([group["frequency_hz"], (1 / group["wavelength_m"]).fillna(0)])
        # Seeds can settle on different modes, and a mean would lie where none did.
        centre = spots[:, np.argsort(spots[0])[len(spots[0]) // 2]]
        axes.plot(*spots, "+", color=colour, zorder=4)
        style = {"marker": "o", "color": colour, "markeredgecolor": "white", "linestyle": ""}
        key += axes.plot(*centre, **style, zorder=4, label=setting(group[main][0]))
        centres.append(centre)
    key += axes.plot(*np.transpose(centres), color="black", linewidth=1, label="measured peaks")
    if any(group.sizes["point"] > 1 for group in groups):
        key[-1].set_label("the median seed's peak")
        key.append(Line2D([], [], color="grey", marker="+", linestyle="", label="each seed's"))
    if "theory" in peaks[0]:
        values = [group[main].values[0] for group in groups]
        theories = {str(p["parameters"][main]): p["theory"] for p in (peaks[i] for i in positions)}
        fastest = [theories[str(value).removesuffix(".0")] for value in values]
        spots = np.array(
            [[t["frequency_hz"], t["wavenumber_per_m"] / (2 * np.pi)] for t in fastest]
        )
        key += axes.plot(*spots.T, "x:", color="crimson", zorder=5, label="fastest linear mode")
        for group, colour in zip(groups, colours, strict=True):
            branch = group["linear_frequency"].isel(point=0).dropna("wavenumber")
            axes.plot(branch, branch["wavenumber"] / (2 * np.pi), "--", color=colour, linewidth=0.6)
        key.append(
            Line2D([], [], color="grey", linestyle="--", linewidth=0.6, label="linear branch")
        )
        reach = np.maximum(reach, spots.max(axis=0))
    top = 1.15 * reach[1] or 1
    axes.set(xlabel="frequency (Hz)", xlim=(0, 1.1 * reach[0]), ylim=(-0.03 * top, top))
    lowest = min(float(group["frequency_hz"].min()) for group in groups)
    axes.set_xlim(left=max(0, lowest - max(2, 0.3 * (reach[0] - lowest))))
    wavelength_axis(axes, top)
    axes.legend(
        handles=key,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        fontsize="small",
        frameon=False,
        ncols=1 + len(key) // 22,
    )


def _draw_contours(axes: Axes, point: xr.Dataset, colour: np.ndarray) -> tuple[float, float]:
    """Returns the highest frequency and cycles per metre that they enclose."""
    power = point["power"].dropna("frequency", how="all").dropna("ring", how="all")
    per_metre = power["ring"].values / (float(point["side_m"]) or 1)
    if len(per_metre) > 1:
        axes.contour(
            power["frequency"], per_metre, power.T, CONTOURS, colors=[colour], linewidths=(0.6, 1.2)
        )
    rows, columns = np.nonzero(power.values >= CONTOURS[0])
    return float(power["frequency"][rows.max()]), float(per_metre[columns.max()])


def _draw_band_power(axes: Axes, groups: list[xr.Dataset], main: str) -> None:
    values = [group[main].values[0] for group in groups]
    values = [as_text(value) if isinstance(value, str) else value for value in values]
    mean, low, high = (
        np.array([summary(group["band_power"].values, axis=0) for group in groups]).T
        for summary in (np.mean, np.min, np.max)
    )
    for index, name in enumerate(band_names(groups[0], " ")):
        (line,) = axes.plot(values, mean[index], "o-", markersize=3, label=labelled(name, ""))
        axes.fill_between(values, low[index], high[index], color=line.get_color(), alpha=0.25, lw=0)
    axes.set(
        xlabel=labelled(main, groups[0][main].attrs["units"]),
        ylabel=labelled("band power", groups[0]["band_power"].attrs["units"]),
    )
    if groups[0]["band_power"].any():
        axes.set_yscale("log")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    if any(group.sizes["point"] > 1 for group in groups):
        axes.set_title("mean and range over seeds")
