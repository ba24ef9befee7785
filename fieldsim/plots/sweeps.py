"""The dispersion figure of a sweep: the peak's frequency and wavelength, and the band powers."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldsim.analysis.bands import band_names
from fieldsim.plots.figures import as_text, labelled, new_figure, wavelength_axis
from fieldsim.plots.members import is_seed, setting

_MOST_ROWS = 6


def draw_sweep(result: xr.Dataset) -> Figure:
    """Against the key with the most values. Each setting of the others, but for the seed, has a
    row of its own."""
    keys = [key for key in result.attrs["varied"] if not is_seed(key)]
    main = max(keys or result.attrs["varied"], key=lambda key: len(set(result[key].values)))
    others = [key for key in keys if key != main]
    points = _measures(result)
    titles = np.array(
        [
            ", ".join(setting(result[key][point]) for key in others)
            for point in range(result.sizes["point"])
        ]
    )
    settings = list(dict.fromkeys(titles))
    rows = min(len(settings), _MOST_ROWS)
    figure = new_figure(11.5, 0.4 + 3.2 * rows)
    if len(settings) > rows:
        figure.suptitle(f"The first {rows} of {len(settings)} settings of {', '.join(others)}")
    panels = figure.subplots(rows, 3, squeeze=False, sharey="col")
    for title, row in zip(settings, panels, strict=False):
        chosen = points.isel(point=np.flatnonzero(titles == title))
        groups = [seeds for _, seeds in chosen.groupby(main)]
        positions = [group[main].values[0] for group in groups]
        positions = [as_text(value) if isinstance(value, str) else value for value in positions]
        _draw_peaks(row[0], positions, groups, "frequency_hz")
        _draw_peaks(row[1], positions, groups, "per_metre")
        _draw_band_power(row[2], positions, groups)
        for axes, name in zip(
            row, ("Peak frequency", "Peak wavelength", "Band power"), strict=True
        ):
            axes.set_title(f"{name} at {title}" if title else name, fontsize="medium")
            axes.set_xlabel(labelled(main, result[main].attrs["units"]))
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel("frequency (Hz)")
    # The axis is even in cycles per metre, so that the uniform mode has a place: at the top.
    shortest = max(panels[0, 1].get_ylim()[1], 1)
    for axes in panels[:, 1]:
        wavelength_axis(axes, shortest)
        axes.set_ylim(shortest, -0.04 * shortest)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _measures(result: xr.Dataset) -> xr.Dataset:
    points = result[["frequency_hz", "band_power"]]
    points["per_metre"] = (1 / result["wavelength_m"]).fillna(0)
    if "theory" in result.attrs["peaks"][0]:
        modes = [peak["theory"] for peak in result.attrs["peaks"]]
        wavenumbers = np.array([mode["wavenumber_per_m"] for mode in modes])
        points["linear_frequency_hz"] = ("point", [mode["frequency_hz"] for mode in modes])
        points["linear_per_metre"] = ("point", wavenumbers / (2 * np.pi))
    return points


def _draw_peaks(axes: Axes, positions: list, groups: list[xr.Dataset], name: str) -> None:
    # Seeds can settle on different modes, and a mean would lie where none did.
    values = [np.sort(group[name].values) for group in groups]
    middles = [seeds[len(seeds) // 2] for seeds in values]
    has_seeds = any(len(seeds) > 1 for seeds in values)
    label = "simulated: the median seed" if has_seeds else "simulated"
    axes.plot(positions, middles, "o-", color="black", markersize=4, label=label, zorder=3)
    if has_seeds:
        axes.vlines(positions, [v[0] for v in values], [v[-1] for v in values], color="0.55")
        repeated = [at for at, seeds in zip(positions, values, strict=True) for _ in seeds]
        label = "each seed; bars and shading span their range"
        axes.plot(repeated, np.concatenate(values), "_", color="0.35", markersize=9, label=label)
    if f"linear_{name}" in groups[0]:
        linear = [group[f"linear_{name}"].values[0] for group in groups]
        axes.plot(positions, linear, "x--", color="crimson", label="linear theory: fastest mode")


def _draw_band_power(axes: Axes, positions: list, groups: list[xr.Dataset]) -> None:
    mean, low, high = (
        np.array([summary(group["band_power"].values, axis=0) for group in groups]).T
        for summary in (np.mean, np.min, np.max)
    )
    for index, name in enumerate(band_names(groups[0], " ")):
        (line,) = axes.plot(positions, mean[index], "o-", markersize=3, label=labelled(name, ""))
        axes.fill_between(
            positions, low[index], high[index], color=line.get_color(), alpha=0.25, linewidth=0
        )
    axes.set_ylabel(labelled("mean power", groups[0]["band_power"].attrs["units"]))
    if groups[0]["band_power"].any():
        axes.set_yscale("log")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
