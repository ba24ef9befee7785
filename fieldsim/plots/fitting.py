"""The figure of a corticothalamic fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from fieldsim.eeg.classifying.labels import LabelSource, stages_of
from fieldsim.eeg.fitting.rows import CONSCIOUS_BELOW, SLEEP_ABOVE
from fieldsim.eeg.fitting.zone import BOUNDARIES, zone_surface
from fieldsim.plots.figures import Destination, as_text, finished, labelled, new_figure

_COURSES = {"X": "X", "Y": "Y", "Z": "Z", "alpha": "α (1/s)", "beta": "β (1/s)", "t0": "$t_0$ (s)"}
_BOUNDARY_COLOURS = ("tab:blue", "tab:green", "tab:orange", "tab:purple")


def plot_fit(
    result: xr.Dataset, path: Destination = None, *, labels: LabelSource | None = None
) -> Figure:
    """Draw what `fit` returned, and save it if `path` is given. `labels` is a hypnogram: a
    table of `time_s` and `label`, or for ready-made spectra of `spectrum` and `label`."""
    stages = None if labels is None else np.array(stages_of(result, labels))
    timed = result.sizes.get("time_s", 0) > 1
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


def _draw_spectra(figure: SubFigure, result: xr.Dataset) -> None:
    errors, (axis,) = result["rms_error"].values, result["X"].dims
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
    surface = zone_surface()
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
        title="Stable zone for α = 45 /s, β = 185 /s, $t_0$ = 80 ms",
    )
    axes.view_init(elev=22, azim=25)


def _draw_distribution(axes: Axes, values: np.ndarray, groups: np.ndarray) -> None:
    names = sorted(set(groups[np.isfinite(values)]) - {""})
    samples = [values[(groups == name) & np.isfinite(values)] for name in names]
    if samples:
        axes.boxplot(samples, tick_labels=list(map(as_text, names)), showfliers=False)
    for position, sample in enumerate(samples, 1):
        spread = np.linspace(-0.15, 0.15, len(sample) + 2)[1:-1]
        axes.plot(position + spread, sample, ".", color="tab:blue", alpha=0.4, markersize=4)
