"""Figures of a tracked and of a classified recording."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldsim.plots.figures import (
    Destination,
    as_text,
    draw_power_image,
    finished,
    labelled,
    new_figure,
)

_MOST_COLUMNS = 1200


def plot_track(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw an EEG with its tracked parameters and features.

    Parameters
    ----------
    result : xarray.Dataset
        What `track` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    names, facts = [*result.attrs["tracked"], "hfd"], result.attrs
    names += ["suppression"] * ("suppression" in result)
    figure = new_figure(10, 3.6 + 1.15 * len(names))
    trace, image, *panels = figure.subplots(
        2 + len(names), sharex=True, height_ratios=[1, 1.6] + [1] * len(names)
    )
    ends = result["time_s"].values
    middles, edges = ends - 0.5, np.append(ends[0] - 1, ends)
    low, high = np.vstack([result["extremes"].values, result["extremes"].values[-1:]]).T
    trace.fill_between(edges, low, high, step="post", linewidth=0.3, label="range of each second")
    reach = 1.5 * np.nanquantile(high - low, 0.98) or 1
    centre = np.nanmedian(high + low) / 2
    trace.set(ylabel=labelled("EEG", facts["unit"]), ylim=(centre - reach / 2, centre + reach / 2))
    trace.set_title(
        f"{as_text(facts['channel'])}: {facts['rejected_share']:.0%} rejected", loc="left"
    )
    for flags, colour, label, band in (
        (result["rejected"].values != "", "tab:red", "rejected", (0, 0.1)),
        (result["saturated"].values > 0, "tab:purple", "saturated", (0.9, 1)),
    ):
        heights = np.where(np.append(flags, False), band[1], band[0])
        style = {"transform": trace.get_xaxis_transform(), "linewidth": 0, "step": "post"}
        trace.fill_between(edges, band[0], heights, color=colour, label=label, **style)
    trace.legend(
        loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, fontsize="small", frameon=False
    )

    _draw_spectrogram(image, result)
    for axes, name in zip(panels, names, strict=True):
        values = result[name]
        if name == "suppression":
            _draw_suppression(axes, result)
            continue
        axes.plot(middles, values, ".", markersize=2 if len(ends) > 200 else 4, rasterized=True)
        if f"{name}_sd" in result:
            sd = result[f"{name}_sd"]
            axes.vlines(middles, values - 2 * sd, values + 2 * sd, alpha=0.25, rasterized=True)
        axes.set_ylabel(
            labelled(name, values.attrs.get("units", "")).replace("hfd", "fractal\ndimension")
        )
    panels[0].set_title("estimates, with two of the filter's sds", loc="left", fontsize="small")
    panels[-1].set(xlabel="time (s)", xlim=edges[[0, -1]])
    figure.align_ylabels()
    return finished(figure, path)


def _draw_spectrogram(axes: Axes, result: xr.Dataset) -> None:
    power = result["power"].assign_coords(time_s=result["time_s"].values - 0.5)
    pooled = power.sizes["time_s"] // _MOST_COLUMNS + 1
    draw_power_image(axes, power.coarsen(time_s=pooled, boundary="pad").mean(), "time_s")


def _draw_suppression(axes: Axes, result: xr.Dataset) -> None:
    axes.fill_between(result["time_s"], 100 * result["suppression"], color="C3", linewidth=0.8)
    axes.set(ylabel="suppressed in\nlast minute (%)", ylim=(0, 105))


def plot_classes(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw the spectrogram, the index and any suppression over time.

    Parameters
    ----------
    result : xarray.Dataset
        What `classify` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    heights = [1.6] * ("power" in result) + [1.4, 1] + [1] * ("suppression" in result)
    figure, levels = new_figure(10, 1.6 * sum(heights)), list(map(as_text, result["level"].values))
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    timed = "time_s" in result.dims
    along = result["time_s"].values if timed else np.arange(1, result["label"].size + 1)
    panels[0].set_title(f"Classified by the method {result.attrs['method']}")
    panels[-1].set_xlabel("time (s)" if timed else "spectrum")
    if "power" in result:
        _draw_spectrogram(panels.pop(0), result)
    if "suppression" in result:
        _draw_suppression(panels.pop(), result)
    measures, labels = panels
    measure = next((name for name in ("distance", "probability") if name in result), "index")
    names = levels if measure != "index" else None
    measures.plot(along, result[measure].values, "-" if timed else ".", linewidth=1, label=names)
    measures.set_ylabel(measure)
    if "unfamiliar" in result and (strange := result["unfamiliar"].values == 1).any():
        style = {"color": "0.85", "linewidth": 0, "transform": measures.get_xaxis_transform()}
        measures.fill_between(along, 0, 1, strange, label="unfamiliar\nsignal", **style)
    if measures.get_legend_handles_labels()[0]:
        measures.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    positions = {level: index for index, level in enumerate(result["level"].values)}
    labels.plot(along, [positions.get(each, np.nan) for each in result["label"].values], ".")
    labels.set_yticks(range(len(levels)), levels)
    labels.set(ylabel="label", ylim=(-0.5, len(levels) - 0.5))
    figure.align_ylabels()
    return finished(figure, path)
