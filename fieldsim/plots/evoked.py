"""The figure of an evoked response."""

import xarray as xr
from matplotlib.figure import Figure

from fieldsim.analysis.members import varied_keys
from fieldsim.plots.figures import Destination, finished, labelled, new_figure
from fieldsim.plots.members import draw_curves


def plot_evoked(result: xr.Dataset, path: Destination = None) -> Figure:
    """Draw an evoked response with its standard error.

    Parameters
    ----------
    result : xarray.Dataset
        What `evoked` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    figure, facts = new_figure(7.2, 4), result.attrs
    axes = figure.subplots()
    shown = result.assign_coords(time=1000 * result["time"])
    draw_curves(axes, shown["response"], "time", varied_keys(result), spread=shown["sem"])
    axes.axvline(0, color="0.5", linewidth=0.8, linestyle=":")
    fewest, most = int(result["epochs"].min()), int(result["epochs"].max())
    count = str(most) if fewest == most else f"{fewest} to {most}"
    axes.set(
        xlabel="time from the stimulus (ms)",
        ylabel=labelled(f"change in {facts['variable']}", facts["unit"]),
        title=f"mean and standard error of {count} epochs" if most > 1 else "one epoch",
    )
    return finished(figure, path)
