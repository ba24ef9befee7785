"""What all figures share."""

import io
import os
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from fieldsim.analysis.places import is_on_a_surface
from fieldsim.errors import BadInput
from fieldsim.plots.cortex import SurfaceImage, draw_surface

Destination = str | os.PathLike[str] | None
DECADES = 6
_WAVELENGTH_TICKS = np.array([1, 1.5, 2, 3, 4, 5, 6, 7, 8])


class _Figure(Figure):
    """A notebook shows this one even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


def require_picture_name(path: Destination) -> None:
    """Called before slow work too, so that a typing slip costs no wait."""
    if path and Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise BadInput(f"{path} has no picture format's ending. Use .png, .pdf or .svg.")


def finished(figure: Figure, path: Destination) -> Figure:
    if path is not None:
        require_picture_name(path)
        try:
            Path(path).expanduser().parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(Path(path).expanduser(), dpi=200)
        except (OSError, RuntimeError) as error:
            raise BadInput(f"cannot write {path}: {error}. Choose another file.") from None
    return figure


def as_text(words: object) -> str:
    """Dollar signs stay text, and do not begin a formula."""
    return str(words).replace("$", r"\$")


def labelled(name: object, unit: str) -> str:
    """An axis label, such as "h_e (mV)" with the e lowered."""
    stem, _, suffix = str(name).partition("_")
    short = suffix.isalnum() and len(suffix) <= 2 and stem.isalnum()
    stem = (
        f"\\{stem}"
        if stem in ("gamma", "Gamma", "lambda", "Lambda", "phi", "Phi", "nu", "tau", "mu", "sigma")
        else stem
    )
    text = f"${stem}_{{{suffix}}}$" if short else as_text(name)
    return text if unit in ("", "1") else f"{text} ({unit})".replace("(u", "(µ").replace("^2", "²")


def line_axis(frames: xr.DataArray) -> str | None:
    """The axis along which the sheet lies, if it is a line."""
    long = [axis for axis in ("y", "x") if frames.sizes.get(axis, 1) > 1]
    return long[0] if len(long) == 1 and not is_on_a_surface(frames) else None


def positions_along(frames: xr.DataArray, axis: str) -> tuple[np.ndarray, str]:
    """In centimetres, if they are lengths; and the label for them."""
    unit = frames[axis].attrs.get("units", "m")
    if unit == "m":
        return 100 * frames[axis].values, f"{axis} (cm)"
    return frames[axis].values, "channel" if unit == "channel" else f"{axis} (site)"


def draw_sheet(
    axes: Axes, frame: xr.DataArray, limits: tuple[float, float] | None = None
) -> AxesImage | SurfaceImage:
    """One frame, with y upwards. A very long, thin sheet is not drawn to scale."""
    if is_on_a_surface(frame):
        return draw_surface(axes, frame, limits)
    extent = []
    for axis, set_label in (("x", axes.set_xlabel), ("y", axes.set_ylabel)):
        positions, label = positions_along(frame, axis)
        half = (positions[1] - positions[0]) / 2 if len(positions) > 1 else 0.5
        extent += [positions[0] - half, positions[-1] + half]
        set_label(label)
    left, right, bottom, top = extent
    low, high = limits or (None, None)
    return axes.imshow(
        frame.values,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="equal" if 1 / 5 < (top - bottom) / (right - left) < 5 else "auto",
        cmap="viridis",
        interpolation="nearest" if max(frame.shape) <= 256 else "antialiased",
        vmin=low,
        vmax=high,
    )


def wavelength_axis(axes: Axes, most_per_metre: float) -> None:
    """Label an axis of cycles per metre by wavelength, so that the uniform mode has a place."""
    ticks = {0.0: "∞"}
    for centimetres in sorted(np.outer(10.0 ** np.arange(-3, 4), _WAVELENGTH_TICKS).flat)[::-1]:
        if max(ticks) + most_per_metre / 12 < 100 / centimetres <= most_per_metre:
            ticks[100 / centimetres] = f"{centimetres:g}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylabel("wavelength (cm)")


def draw_power_image(
    axes: Axes, power: xr.DataArray, horizontal: str, scale: LogNorm | None = None
) -> None:
    top = float(power.max()) or 1.0
    bottom = min(max(float(power.min()), top / 10**DECADES), top / 10)
    mesh = axes.pcolormesh(
        power[horizontal],
        power["frequency"],
        np.maximum(power.transpose("frequency", ...).values, bottom),
        norm=scale or LogNorm(bottom, top),
        cmap="magma",
        shading="nearest",
        rasterized=True,
    )
    axes.set_ylabel("frequency (Hz)")
    bar = axes.inset_axes((1.015, 0, 0.02, 1))
    axes.figure.colorbar(mesh, cax=bar, label=labelled("power", power.attrs["units"]))
