"""The figure of a fit: its spectra, and the gains or the parameters that it found."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from fieldsim.eeg.classifying.labels import LabelSource, stages_of
from fieldsim.eeg.fitting.rows import CONSCIOUS_BELOW, SLEEP_ABOVE
from fieldsim.eeg.fitting.summary import free_names
from fieldsim.eeg.fitting.zone import BOUNDARIES, zone_surface
from fieldsim.errors import BadInput
from fieldsim.plots.figures import Destination, as_text, finished, labelled, new_figure

_COURSES = {"X": "X", "Y": "Y", "Z": "Z", "alpha": "α (1/s)", "beta": "β (1/s)", "t0": "$t_0$ (s)"}
_FEWEST_FOR_A_BOX = 10
_BOUNDARY_COLOURS = ("tab:blue", "tab:green", "tab:orange", "tab:purple")

_KEY = "Best fits (dots) and 90% intervals (bars, grey where unconstrained)"


def plot_fit(
    result: xr.Dataset, path: Destination = None, *, labels: LabelSource | None = None
) -> Figure:
    """Draw fitted spectra and their parameters.

    Parameters
    ----------
    result : xarray.Dataset
        What `fit` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.
    labels : path or list of dict, optional
        A hypnogram: a table of `time_s` and `label`, or for ready-made spectra of `spectrum` and
        `label`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    stages = None if labels is None else np.array(stages_of(result, labels))
    timed = result.sizes.get("time_s", 0) > 1
    if "rms_log10" in result and result["time_s"].size == 1:
        return finished(_draw_one_fit(result), path)
    if "rms_log10" in result:
        return finished(_draw_parameters(result, stages, timed), path)
    heights = [3.0, *[6.0] * timed, 4.8]
    figure = new_figure(11, sum(heights))
    top, *middle, bottom = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[
        :, 0
    ]
    _draw_spectra(top, result)
    if middle:
        _draw_courses(middle[0], result, stages)
    grid = bottom.add_gridspec(2, 2, width_ratios=(1.5, 1))
    _draw_zone(bottom.add_subplot(grid[:, 0], projection="3d"), result, timed)
    groups = np.full(result["X"].size, "all") if stages is None else stages
    for row, (values, title, threshold) in enumerate(
        [
            (result["X"] - result["Y"], "X − Y", CONSCIOUS_BELOW),
            (1e3 / result["alpha"] + 1e3 / result["beta"], "1/α + 1/β (ms)", 1e3 * SLEEP_ABOVE),
        ]
    ):
        axes = bottom.add_subplot(grid[row, 1])
        _draw_distribution(axes, values.values, groups)
        axes.axhline(threshold, color="grey", linestyle="--", linewidth=0.8)
        axes.set(ylabel=title, title="dashed: the published thresholds" * (not row))
    return finished(figure, path)


def _draw_one_fit(result: xr.Dataset) -> Figure:
    names, loose = free_names(result), result["unconstrained"].item().split()
    columns = min(len(names), 4)
    rows = -(-len(names) // columns)
    figure = new_figure(11, 3.5 + 0.75 * rows)
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=(3, 0.5 + 0.75 * rows))[:, 0]
    _draw_spectra(top, result)
    for position, name in enumerate(names, 1):
        axes = bottom.add_subplot(rows, columns, position)
        ends = result[f"{name}_low"].item(), result[f"{name}_high"].item()
        axes.hlines(0, *ends, color="0.8" if name in loose else "skyblue", linewidth=7)
        axes.plot(result[name].item(), 0, "o", color="black", markersize=4)
        axes.set(xlabel=labelled(name, result[name].attrs.get("units", "")), yticks=[])
        axes.spines[["left", "top", "right"]].set_visible(False)
    bottom.suptitle(_KEY)
    return figure


def _draw_parameters(result: xr.Dataset, stages: np.ndarray | None, timed: bool) -> Figure:
    names, count = free_names(result), result["time_s"].size
    columns = min(len(names), 4 if len(names) > 6 else 3)
    rows = -(-len(names) // columns)
    figure = new_figure(11, 3.6 + 1.6 * rows)
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=(3, 0.6 + 1.6 * rows))[:, 0]
    _draw_spectra(top, result)
    along = result["time_s"].values if timed else np.arange(1, count + 1)
    groups = np.full(count, "") if stages is None else stages
    for position, name in enumerate(names, 1):
        axes = bottom.add_subplot(rows, columns, position)
        is_loose = np.array([name in each.split() for each in result["unconstrained"].values])
        for index, group in enumerate(sorted(set(groups))):
            some, colour = groups == group, f"C{index}"
            ends = result[f"{name}_low"][some], result[f"{name}_high"][some]
            shades = [to_rgba("0.8" if loose else colour, 0.7) for loose in is_loose[some]]
            axes.vlines(along[some], *ends, colors=shades, linewidth=min(4, 120 / count))
            label = as_text(group) if position == 1 else ""
            axes.plot(along[some], result[name][some], ".", color=colour, markersize=3, label=label)
        axes.set_ylabel(labelled(name, result[name].attrs.get("units", "")))
        axes.locator_params("x", integer=True, min_n_ticks=1)
    bottom.suptitle(_KEY)
    bottom.supxlabel("end of the window (s)" if timed else "spectrum", fontsize="medium")
    if any(groups):
        bottom.legend(loc="outside right upper", frameon=False, markerscale=3)
    return figure


def _draw_spectra(figure: SubFigure, result: xr.Dataset) -> None:
    measure = "rms_log10" if "rms_log10" in result else "rms_error"
    errors, (axis,) = result[measure].values, result[measure].dims
    if np.isnan(errors).all():
        raise BadInput("no spectrum was fitted, so there is nothing to draw.")
    order = np.argsort(errors)[: np.isfinite(errors).sum()]
    shown = {order[0]: "best", order[-1]: "worst", order[len(order) // 2]: "median"}
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    for axes, index in zip(panels, sorted(shown, key=errors.__getitem__), strict=True):
        row = result.isel({axis: index})
        axes.semilogy(row["frequency"], row["power"], color="black", linewidth=0.8, label="data")
        axes.semilogy(row["frequency"], row["fitted_power"], color="tab:red", label="fit")
        name = f"{float(row['time_s']):.0f} s" if axis == "time_s" else as_text(row[axis].item())
        rank = f"{shown[index]} fit: " * (len(order) > 1)
        axes.set(xlabel="frequency (Hz)", title=f"{rank}{name}, error {errors[index]:.2f}")
    panels[0].set_ylabel(labelled("power", result["power"].attrs["units"] or "as given"))
    panels[0].legend(fontsize="small")


def _draw_courses(figure: SubFigure, result: xr.Dataset, stages: np.ndarray | None) -> None:
    panels, times = (
        list(figure.subplots(len(_COURSES) + (stages is not None), sharex=True)),
        result["time_s"],
    )
    panels[0].set_title("best fits, with 90% credible intervals")
    if stages is not None:
        names, axes = sorted(set(stages) - {""}), panels.pop(0)
        axes.step(
            times, [names.index(stage) if stage else np.nan for stage in stages], color="black"
        )
        axes.set_yticks(range(len(names)), list(map(as_text, names)), fontsize="x-small")
        axes.set_ylabel("label")
    for axes, (name, title) in zip(panels, _COURSES.items(), strict=True):
        axes.fill_between(
            times, result[f"{name}_low"], result[f"{name}_high"], alpha=0.25, linewidth=0
        )
        axes.plot(times, result[name], ".-", linewidth=0.8, markersize=2)
        axes.set_ylabel(title)
    panels[-1].set_xlabel("end of the window (s)")
    figure.align_ylabels()


def _draw_zone(axes: Any, result: xr.Dataset, timed: bool) -> None:
    alpha, beta, t0, ei = (float(result[name].median()) for name in ("alpha", "beta", "t0", "G_ei"))
    surface = zone_surface((alpha, beta, t0, ei))
    colours = np.array([to_rgba(kind, 0.25) for kind in _BOUNDARY_COLOURS])[surface.kinds]
    x, y, z = np.moveaxis(surface.points, -1, 0)
    axes.plot_surface(x, y, z, facecolors=colours, shade=False, linewidth=0, rstride=1, cstride=1)
    (points,) = axes.plot(
        *(result[name] for name in "XYZ"),
        ".-" if timed else ".",
        color="black",
        linewidth=0.4,
        markersize=3,
    )
    points.set_label("fits")
    names = [
        Patch(color=c, alpha=0.4, label=n)
        for c, n in zip(_BOUNDARY_COLOURS, BOUNDARIES, strict=True)
    ]
    axes.legend(
        handles=[*names, points], loc="upper left", bbox_to_anchor=(-0.25, 1), fontsize="small"
    )
    axes.set(
        xlabel="X",
        ylabel="Y",
        zlabel="Z",
        title=f"Stable zone for the {'median ' * (result.X.size > 1)}fitted\n"
        f"α = {alpha:.0f} /s, β = {beta:.0f} /s and $t_0$ = {1e3 * t0:.0f} ms",
    )
    axes.view_init(elev=22, azim=25)


def _draw_distribution(axes: Axes, values: np.ndarray, groups: np.ndarray) -> None:
    names = sorted(set(groups[np.isfinite(values)]) - {""})
    samples = [values[(groups == name) & np.isfinite(values)] for name in names]
    axes.set_xticks(range(1, len(names) + 1), list(map(as_text, names)))
    axes.set_xlim(0.5, len(names) + 0.5)
    for position, sample in enumerate(samples, 1):
        if len(sample) >= _FEWEST_FOR_A_BOX:
            axes.boxplot(
                [sample], positions=[position], widths=0.5, showfliers=False, manage_ticks=False
            )
        spread = np.linspace(-0.15, 0.15, len(sample) + 2)[1:-1]
        axes.plot(position + spread, sample, ".", color="tab:blue", alpha=0.6, markersize=5)
