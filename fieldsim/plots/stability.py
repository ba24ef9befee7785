"""The figure of a run's linear theory."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fieldsim.plots.figures import Destination, finished, labelled, new_figure

_MARKS = {
    "fold": ("s", "tab:orange", "fold"),
    "branch": ("^", "tab:green", "branch point"),
    "hopf": ("o", "tab:red", "Hopf point"),
    "waves": ("D", "tab:purple", "onset of waves"),
}


def plot_stability(result: dict[str, Any], path: Destination = None) -> Figure:
    """Draw the modes of each equilibrium, or a bifurcation diagram.

    Parameters
    ----------
    result : dict
        What `stability` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    painters = [_draw_branches] * ("branches" in result) + [_draw_modes] * bool(
        result["equilibria"]
    )
    painters += [_draw_spectrum] * ("spectrum" in result)
    figure = new_figure(9.6, 3.7 * len(painters))
    rows = figure.subplots(len(painters), 2, squeeze=False)
    for painter, (left, right) in zip(painters, rows, strict=True):
        painter(left, right, result)
    return finished(figure, path)


def _draw_modes(left: Axes, right: Axes, result: dict[str, Any]) -> None:
    output, unit = result["output"], result["units"][result["output"]].removeprefix("1")
    for index, equilibrium in enumerate(result["equilibria"]):
        curves, colour = equilibrium["eigenvalues"], f"C{index}"
        k, growths, frequencies = curves.values()
        verdict = "stable" if equilibrium["stable"] else "unstable"
        label = f"{labelled(output, '')} = {equilibrium['state'][output]:.4g} {unit}: {verdict}"
        if len(k) == 1:
            left.plot(growths[0], frequencies[0], "o", color=colour, label=label)
            continue
        left.plot(k, [rates[0] for rates in growths], color=colour, label=label)
        right.plot(k, [rates[0] for rates in frequencies], ".", color=colour, markersize=4)
        left.plot(
            equilibrium["wavenumber_per_m"],
            equilibrium["growth_per_s"],
            "*",
            color=colour,
            markersize=10,
        )
        right.plot(
            equilibrium["wavenumber_per_m"],
            equilibrium["frequency_hz"],
            "*",
            color=colour,
            markersize=10,
        )
    if len(k) == 1:
        right.axis("off")
        right.legend(*left.get_legend_handles_labels(), loc="center left", frameon=False)
        left.axvline(0, color="grey", linewidth=0.6)
        left.set(xlabel="growth (1/s)", ylabel="frequency (Hz)", title="Rightmost eigenvalues")
    else:
        left.legend(fontsize="small")
        left.axhline(0, color="grey", linewidth=0.6)
        left.set(xlabel="wavenumber (rad/m)", ylabel="growth (1/s)", title="Least damped mode")
        right.set(xlabel="wavenumber (rad/m)", ylabel="frequency (Hz)", title="★ grows fastest")


def _draw_branches(left: Axes, right: Axes, result: dict[str, Any]) -> None:
    output, varied = result["output"], result["varied"]
    panels = (
        (left, lambda point: point["state"].get(output, np.nan)),
        (right, lambda point: point["growth_per_s"]),
    )
    for axes, height in panels:
        for index, points in enumerate(result["branches"]):
            values, heights = [point["value"] for point in points], list(map(height, points))
            stable = np.where([point["stable"] for point in points], heights, np.nan)
            axes.plot(values, heights, "--", color="grey", lw=1, label="unstable" * (not index))
            axes.plot(values, stable, color="black", label="stable" * (not index))
        for kind, (marker, colour, label) in _MARKS.items():
            found = [
                bifurcation for bifurcation in result["bifurcations"] if bifurcation["kind"] == kind
            ]
            if found and axes is left:
                values = [bifurcation["value"] for bifurcation in found]
                axes.plot(values, list(map(height, found)), marker, color=colour, label=label)
        axes.set_xlabel(labelled(varied["name"], varied["unit"]))
    left.set(ylabel=labelled(output, result["units"][output]), title="Equilibria")
    right.set(ylabel="growth (1/s)", title="Fastest mode")
    right.axhline(0, color="grey", linewidth=0.6)
    if result["branches"]:
        left.legend(fontsize="small")


def _draw_spectrum(left: Axes, right: Axes, result: dict[str, Any]) -> None:
    spectrum = result["spectrum"]
    frequency, label = spectrum["frequency_hz"][1:], labelled("power", spectrum["power_unit"])
    left.plot(frequency, spectrum["power"][1:])
    left.set(xlabel="frequency (Hz)", ylabel=label, xlim=(0, None))
    left.set_yscale("log" if spectrum["peak_hz"] else "linear")
    left.set_title(f"Predicted spectrum of {labelled(spectrum['variable'], '')}")
    by_ring = np.transpose(spectrum["ring_power"])[:, 1:]
    if len(by_ring) == 1 or not by_ring.any():
        right.bar(list(spectrum["band_power"]), list(spectrum["band_power"].values()))
        right.set_ylabel(label.replace("power", "band power").replace("/Hz", ""))
        return
    top = by_ring.max()
    mesh = right.pcolormesh(
        frequency,
        spectrum["wavenumber_per_m"],
        np.maximum(by_ring, top * 1e-5),
        norm=LogNorm(top * 1e-5, top),
        cmap="magma",
        shading="nearest",
        rasterized=True,
    )
    right.set(xlabel="frequency (Hz)", ylabel="wavenumber (rad/m)", title="By ring of modes")
    right.figure.colorbar(mesh, label=label)
