"""A surface's frame from three sides, and the scalp's traces and topographies."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from fieldsim.analysis.places import electrodes_of, mesh_of, with_positions
from fieldsim.errors import from_extra

# The directions that point right and up in each view, and where it goes in units of its size.
_VIEWS = {
    "from the left": ([0, -1, 0], [0, 0, 1], (-0.52, 0)),
    "from the right": ([0, 1, 0], [0, 0, 1], (0.52, 0)),
    "from above": ([0, 1, 0], [-1, 0, 0], (0, 1)),
}
_TRACE_S, _MOST_TRACES, _FEWEST_FOR_A_MAP = 4, 32, 8


class SurfaceImage(PolyCollection):
    """Like an image, it takes another frame with `set_data`."""

    def __init__(self, frame: xr.DataArray) -> None:
        mesh = mesh_of(frame)
        middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
        points = (mesh.points - middle) / np.ptp(mesh.points, axis=0).max()
        triangles, corners, light = [], [], []
        for right, up, place in _VIEWS.values():
            toward = np.cross(right, up)
            far_first = np.argsort((points @ toward)[mesh.triangles].sum(axis=1))
            triangles.append(mesh.triangles[far_first])
            corners.append((points @ np.transpose([right, up]) + place)[triangles[-1]])
            normals = mesh.triangle_normals[far_first]
            light.append(np.abs(normals @ toward) / np.linalg.norm(normals, axis=1))
        self._triangles, self._light = np.concatenate(triangles), np.concatenate(light)
        super().__init__(
            list(np.concatenate(corners)), antialiased=False, linewidth=0, rasterized=True
        )
        self.set_data(frame.values)

    def set_data(self, values: np.ndarray) -> None:
        self.set_array(values.ravel()[self._triangles].mean(axis=1))

    def to_rgba(self, x: Any, alpha: Any = None, bytes: bool = False, norm: bool = True) -> Any:
        """Slopes are shaded, or the folds would not show."""
        colours = np.array(super().to_rgba(x, alpha, bytes, norm))
        if len(colours) == len(self._light):
            colours[:, :3] *= 0.55 + 0.45 * self._light[:, None]
        return colours


def draw_surface(
    axes: Axes, frame: xr.DataArray, limits: tuple[float, float] | None
) -> SurfaceImage:
    axes.add_collection(image := SurfaceImage(frame))
    image.set_clim(*limits or (float(frame.min()), float(frame.max())))
    for name, (_, _, (x, y)) in _VIEWS.items():
        axes.text(x, y - 0.47, name, ha="center", va="top", fontsize="x-small")
    axes.set(xlim=(-1.05, 1.05), ylim=(-0.6, 1.52), aspect="equal")
    axes.set_axis_off()
    return image


def draw_scalp(figure: Figure, frames: xr.DataArray) -> Figure:
    """The last seconds of the traces, over each band's power in all the frames."""
    from fieldsim.analysis.spectra import spectrum

    electrodes, times = electrodes_of(frames), frames["time"].values
    has_maps = len(electrodes) >= _FEWEST_FOR_A_MAP and np.ptp(times) >= 2
    parts: Any = figure.subfigures(2, height_ratios=(3, 1)) if has_maps else (figure, None)
    above, below = parts
    shown = np.unique(np.linspace(0, len(electrodes) - 1, _MOST_TRACES).round().astype(int))
    recent = frames[times >= times[-1] - _TRACE_S]
    traces = recent.values[:, 0, shown]
    traces = traces - traces.mean(axis=0)
    gap, axes = float(f"{5 * traces.std() or 1:.1g}"), above.subplots()
    levels = -gap * np.arange(len(shown))
    axes.plot(recent["time"], traces + levels, color="0.15", linewidth=0.6)
    axes.set_yticks(levels, np.array(list(electrodes))[shown])
    axes.set(xlabel="time (s)", title=f"Scalp EEG, {gap:g} µV between traces")
    axes.margins(0, 0.02)
    if below is None:
        return figure
    mne = from_extra("cortex", "mne")
    # Some montages have two names for one place.
    _, distinct = np.unique(list(electrodes.values()), axis=0, return_index=True)
    names = np.array(list(electrodes))[distinct].tolist()
    info = with_positions(mne.create_info(names, 1, "eeg"), electrodes)
    # All electrodes share their chunks, which would be read again for each.
    frames = frames.compute()
    each = [spectrum(frames, electrodes=[name], window="2 s")["band_power"] for name in names]
    power = xr.concat(each, "electrode")
    panels = below.subplots(1, power.sizes["band"], squeeze=False)[0]
    for panel, band in zip(panels, power["band"].values, strict=True):
        values = power.sel(band=band).values
        image, _ = mne.viz.plot_topomap(
            values, info, axes=panel, show=False, cmap="magma", contours=0, vlim=(0, values.max())
        )
        below.colorbar(image, ax=panel, shrink=0.6)
        panel.set_title(f"{band} (µV²)")
    return figure
