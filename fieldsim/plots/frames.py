"""Snapshots of the sheet, their spatial spectra, and movies."""

import os
import uuid
from pathlib import Path

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import animation
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fieldsim.analysis.places import electrodes_of
from fieldsim.errors import BadInput
from fieldsim.plots.cortex import draw_scalp
from fieldsim.plots.figures import (
    Destination,
    draw_sheet,
    finished,
    labelled,
    line_axis,
    new_figure,
    positions_along,
)

MOST_PANELS, MOST_MOVIE_FRAMES = 36, 3000
_DECADES = 4
# Of a line: a few frames are curves, and of very many only some are shown.
_MOST_PROFILES, _MOST_TIMES = 4, 20_000


def plot_frames(frames: xr.DataArray, path: Destination = None) -> Figure:
    """Draw frames on one colour scale.

    A line's frames become one picture over time and space, and the scalp's become traces and
    topographies.

    Parameters
    ----------
    frames : xarray.DataArray
        What `frames` or `spatial_spectrum` returned.
    path : path, optional
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is also saved if a path is given.
    """
    if electrodes_of(frames):
        return finished(draw_scalp(new_figure(10, 8), frames), path)
    if axis := line_axis(frames):
        return finished(_draw_line(frames, axis), path)
    if len(frames) > MOST_PANELS:
        raise BadInput(
            f"{len(frames)} frames are too many for one figure. Choose up to {MOST_PANELS}."
        )
    frames = frames.load()
    columns = len(frames) if len(frames) <= 3 else int(np.ceil(np.sqrt(len(frames))))
    rows = -(-len(frames) // columns)
    figure = new_figure(3.0 * columns + 1.2, 3.1 * rows)
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    limits, spectral = (float(frames.min()), float(frames.max())), "k_x" in frames.dims
    for index, axes in enumerate(panels[: len(frames)]):
        image = (_draw_modes if spectral else draw_sheet)(axes, frames[index], limits)
        axes.set_title(f"t = {float(frames['time'][index]):g} s")
        axes.label_outer()
    for axes in panels[len(frames) :]:
        axes.set_visible(False)
    unit = frames.attrs.get("units", "")
    label = labelled("variance", unit) if spectral else labelled(frames.name, unit)
    figure.colorbar(image, ax=panels, label=label, shrink=0.8)
    return finished(figure, path)


def _draw_line(frames: xr.DataArray, axis: str) -> Figure:
    figure, label = new_figure(7.2, 4), labelled(frames.name, frames.attrs.get("units", ""))
    axes = figure.subplots()
    frames = frames[:: -(-len(frames) // _MOST_TIMES)]
    (positions, along), values = (
        positions_along(frames, axis),
        frames.values.reshape(len(frames), -1),
    )
    if len(frames) <= _MOST_PROFILES:
        for time, profile in zip(frames["time"].values, values, strict=True):
            axes.plot(positions, profile, label=f"t = {time:g} s")
        axes.set(xlabel=along, ylabel=label)
        axes.legend(frameon=False)
        return figure
    mesh = axes.pcolormesh(frames["time"], positions, values.T, shading="nearest", rasterized=True)
    axes.set(xlabel="time (s)", ylabel=along)
    figure.colorbar(mesh, label=label)
    return figure


def _draw_modes(axes: Axes, power: xr.DataArray, limits: tuple[float, float]) -> ScalarMappable:
    top = limits[1] or 1.0
    norm = LogNorm(top / 10**_DECADES, top)
    axes.set(xlabel="$k_x$ (cycles/m)", ylabel="$k_y$ (cycles/m)", aspect="equal")
    values = np.maximum(power.values, top / 10**_DECADES)
    return axes.pcolormesh(
        power["k_x"], power["k_y"], values, norm=norm, cmap="magma", rasterized=True
    )


def save_movie(frames: xr.DataArray, path: str | os.PathLike[str], *, fps: int = 25) -> None:
    """Write frames as a movie.

    Parameters
    ----------
    frames : xarray.DataArray
        What `frames` returned.
    path : path
        A .gif; or an .mp4, which needs ffmpeg.
    fps : int
        Frames per second.
    """
    path = Path(path).expanduser()
    if len(frames) > MOST_MOVIE_FRAMES or not 1 <= fps <= 100:
        raise BadInput(f"a movie has up to {MOST_MOVIE_FRAMES} frames, and 1 to 100 each second.")
    with matplotlib.rc_context():
        writer = _writer(path, fps)
        ranges = [(picture.min(), picture.max()) for picture in (frame.values for frame in frames)]
        figure = new_figure(5.6, 4.8)
        axes = figure.subplots()
        image = draw_sheet(axes, frames[0], (np.min(ranges), np.max(ranges)))
        figure.colorbar(image, label=labelled(frames.name, frames.attrs.get("units", "")))
        decimals = max(len(f"{t:.6f}".rstrip("0").partition(".")[2]) for t in frames["time"].values)
        draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
            try:
                with writer.saving(figure, str(draft), dpi=100):
                    for frame in frames:
                        image.set_data(frame.values)
                        axes.set_title(f"t = {float(frame['time']):.{decimals}f} s", y=1)
                        writer.grab_frame()
                        figure.set_layout_engine(None)  # Or the picture would shift about.
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise BadInput(f"cannot write {path}: {error.strerror}. Choose another file.") from None


def _writer(path: Path, fps: int) -> animation.AbstractMovieWriter:
    if path.suffix.lower() == ".gif":
        return animation.PillowWriter(fps=fps)
    if path.suffix.lower() != ".mp4":
        raise BadInput(f"{path} must end in .mp4 or .gif.")
    if not animation.FFMpegWriter.isAvailable():
        try:
            import imageio_ffmpeg
        except ImportError:
            raise BadInput(
                "an .mp4 needs ffmpeg. Run pip install '.[movie]' in fieldsim's folder, or ask "
                "for a .gif."
            ) from None
        matplotlib.rcParams["animation.ffmpeg_path"] = imageio_ffmpeg.get_ffmpeg_exe()
    return animation.FFMpegWriter(fps=fps)
