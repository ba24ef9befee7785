"""Figures of a tracked and of a classified recording."""

import numpy as np
import xarray as xr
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
    """Draw what `track` returned, and save it if `path` is given."""
    names, facts = [*result.attrs["tracked"], "hfd"], result.attrs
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

    power = result["power"].assign_coords(time_s=middles)
    draw_power_image(
        image, power.coarsen(time_s=len(ends) // _MOST_COLUMNS + 1, boundary="pad").mean(), "time_s"
    )
    for axes, name in zip(panels, names, strict=True):
        values = result[name]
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


def plot_classes(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw what `classify` returned, and save it if `path` is given."""
    figure, levels = new_figure(10, 5), result["level"].values.tolist()
    top, bottom = figure.subplots(2, sharex=True)
    timed = "time_s" in result.dims
    along = result["time_s"].values if timed else np.arange(1, result["label"].size + 1)
    top.plot(
        along, [levels.index(label) if label else np.nan for label in result["label"].values], "."
    )
    top.set_yticks(range(len(levels)), list(map(as_text, levels)))
    top.set(
        ylabel="label", ylim=(-0.5, len(levels) - 0.5), title=f"Method: {result.attrs['method']}"
    )
    measure = next((name for name in ("distance", "probability") if name in result), "index")
    names = list(map(as_text, levels)) if measure != "index" else None
    bottom.plot(along, result[measure].values, "-" if timed else ".", linewidth=0.8, label=names)
    bottom.set(xlabel="time (s)" if timed else "spectrum", ylabel=measure)
    if names:
        bottom.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    return finished(figure, path)
