"""Figures of many runs: a measure against one varied key, or as a map over two."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from fieldsim.analysis.bands import band_names
from fieldsim.analysis.members import varied_keys
from fieldsim.errors import BadInput
from fieldsim.plots.figures import (
    DECADES,
    Destination,
    as_text,
    draw_power_image,
    finished,
    labelled,
    new_figure,
)

_MOST_IN_A_LEGEND, _MOST_PANELS = 10, 12
# Without its palest end, which thin lines on white would not show.
_CURVE_COLOURS = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.85, 256)))


def is_seed(key: str) -> bool:
    return key.lower() == "seed"


def label_for(values: xr.DataArray) -> str:
    return labelled(values.attrs.get("long_name", values.name), values.attrs.get("units", ""))


def setting(value: xr.DataArray) -> str:
    unit = value.attrs.get("units", "1").removeprefix("1")
    text = as_text(value.item()).removesuffix(".0")
    return f"{labelled(value.name, '')} = {text} {unit}".strip()


def plot_measure(measure: xr.DataArray, path: Destination = None) -> Figure:
    """Draw any number that each run of a sweep or an ensemble has.

    Against one key it is the mean and range over any seeds, and over two a heat map of that mean.

    Parameters
    ----------
    measure : xarray.DataArray
        A number over the varied keys, such as `spectrum(…).peak_hz`.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    if not isinstance(measure, xr.DataArray):
        raise BadInput("plot_measure takes one variable of a result, such as result.peak_hz.")
    measure = measure.squeeze([name for name in ("y", "x") if measure.sizes.get(name) == 1])
    if not measure.ndim:
        raise BadInput("the measure is a single number. Give one over the varied keys.")
    figure = new_figure(6, 4)
    draw_measure(figure.subplots(), measure)
    return finished(figure, path)


def draw_measure(axes: Axes, measure: xr.DataArray, label: str | None = None) -> None:
    """Against its one key, as the mean and range over any seeds; or their mean over two keys."""
    keys = [str(key) for key in measure.dims if not is_seed(str(key))] or [str(measure.dims[0])]
    seeds = [key for key in measure.dims if key not in keys]
    if len(keys) > 2:
        raise BadInput(f"a figure shows two keys at the most. Choose a value of {keys[0]}.")
    mean, across = measure.mean(seeds), _positions(measure[keys[-1]])
    if len(keys) == 2:
        mesh = axes.pcolormesh(
            across, _positions(measure[keys[0]]), mean.values, shading="nearest", rasterized=True
        )
        axes.figure.colorbar(mesh, ax=axes, label=label or label_for(measure))
        axes.set_ylabel(label_for(measure[keys[0]]))
    else:
        marker = "o" if len(across) <= 50 else ""
        (line,) = axes.plot(across, mean, marker=marker, markersize=3, label=label)
        if seeds:
            low, high = measure.min(seeds), measure.max(seeds)
            axes.fill_between(across, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
        axes.set_ylabel(label_for(measure))
    axes.set_xlabel(label_for(measure[keys[-1]]))
    if seeds:
        summary = "mean" if len(keys) == 2 else "mean and range"
        axes.set_title(f"{summary} over {measure.sizes[seeds[0]]} seeds", fontsize="medium")


def draw_curves(
    axes: Axes,
    curves: xr.DataArray,
    along: str,
    varied: Sequence[str],
    spread: xr.DataArray | None = None,
) -> None:
    """One for each setting of the keys, coloured by the first, with any `spread` shaded on either
    side. Seeds are averaged."""
    curves = curves.mean([key for key in varied if is_seed(key)], keep_attrs=True)
    keys = [key for key in varied if not is_seed(key)]
    places = list(np.ndindex(*(curves.sizes[key] for key in keys)))
    has_bar = len(places) > _MOST_IN_A_LEGEND and curves[keys[0]].dtype.kind in "fiu"
    levels = curves[keys[0]].values[[p[0] for p in places]] if has_bar else np.arange(len(places))
    colours = mpl.cm.ScalarMappable(Normalize(levels.min(), levels.max()), _CURVE_COLOURS)
    for place, colour in zip(places, colours.to_rgba(levels), strict=True):
        chosen = dict(zip(keys, place, strict=True))
        curve = curves.isel(chosen).dropna(along)
        title = ", ".join(setting(curve[key]) for key in keys)
        axes.plot(curve[along], curve, color=colour, linewidth=1, label=title)
        if spread is not None and not has_bar:
            width = spread.isel(chosen).sel({along: curve[along]})
            low, high = curve - width, curve + width
            axes.fill_between(curve[along], low, high, color=colour, alpha=0.25, linewidth=0)
    if has_bar:
        axes.figure.colorbar(colours, ax=axes, label=label_for(curves[keys[0]]))
    elif keys:
        axes.legend(fontsize="small", frameon=False, ncols=1 + len(places) // 16)
    axes.set(xlabel=label_for(curves[along]), ylabel=label_for(curves))


def draw_spectra(result: xr.Dataset, power: xr.DataArray) -> Figure:
    """`power` is the part of the result that is shown."""
    varied = varied_keys(result)
    if power.ndim > len(varied) + 1:
        raise BadInput("a figure of many runs cannot follow an axis too. Leave along out.")
    figure = new_figure(14, 4.2)
    left, middle, right = figure.subplots(1, 3, width_ratios=(1.3, 1, 1))
    draw_curves(left, power, "frequency", varied)
    left.set_yscale("log" if (power > 0).any() else "linear")
    draw_measure(middle, result["peak_hz"])
    bands = result["band_power"].assign_attrs(long_name="band power")
    if sum(not is_seed(key) for key in varied) == 2:
        strongest = int(bands.sum(varied).values.argmax())
        name = f"power, {band_names(result, ' ')[strongest]}"
        draw_measure(right, bands.isel(band=strongest), labelled(name, bands.attrs["units"]))
    else:
        for index, name in enumerate(band_names(result, " ")):
            draw_measure(right, bands.isel(band=index), labelled(name, ""))
        right.set_yscale("log" if (bands > 0).any() else "linear")
        if bands.size:
            right.legend(
                loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False
            )
    return figure


def draw_spectrograms(result: xr.Dataset, power: xr.DataArray) -> Figure:
    """A panel for each setting of the keys, all on one scale. Seeds are averaged."""
    varied = varied_keys(result)
    power = power.mean([key for key in varied if is_seed(key)], keep_attrs=True)
    keys = [key for key in varied if not is_seed(key)]
    places = list(np.ndindex(*(power.sizes[key] for key in keys)))
    shown = np.unique(np.linspace(0, len(places) - 1, _MOST_PANELS).round().astype(int))
    figure = new_figure(9.6, 0.8 + 1.7 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    top = float(power.max()) or 1.0
    for axes, index in zip(panels, shown, strict=True):
        own = power.isel(dict(zip(keys, places[index], strict=True)))
        draw_power_image(axes, own, "time", LogNorm(top / 10**DECADES, top))
        axes.set_title(", ".join(setting(own[key]) for key in keys), fontsize="medium")
    panels[-1].set_xlabel("time (s)")
    if len(shown) < len(places):
        figure.suptitle(f"{len(shown)} of the {len(places)} settings")
    return figure


def _positions(key: xr.DataArray) -> list:
    return [as_text(value) if isinstance(value, str) else value for value in key.values.tolist()]
