"""Power over frequency and wavelength, from the 3-D FFT of a run's frames."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import NDArray

from fieldsim.analysis.places import is_on_a_surface, mesh_of
from fieldsim.analysis.window import (
    FEWEST_FRAMES,
    finite_values,
    frame_interval,
    frames_for,
    one_period,
    periods_of,
    side_of,
)
from fieldsim.errors import BadInput, warn

USUAL_WINDOW_S = 8.192
SURFACE_MODES = 300
# Values transformed at once, and the size beyond which the half-done transform waits on disk.
PIECE_VALUES = 2**20
MOST_BYTES_IN_MEMORY = 2**29


class _Rings(NamedTuple):
    """`power`, and the `cycles` along the `side` of the strongest mode, are [frequency, ring]."""

    power: NDArray
    numbers: NDArray
    cycles: NDArray
    side: float
    mean: float
    sd: float


def radial_power(frames: xr.DataArray, last: str | None, radial: str) -> xr.Dataset:
    """Over (frequency, ring), with the last frame. The attributes give the peak."""
    if radial not in ("max", "mean"):
        raise BadInput(f'radial cannot be "{radial}". Choose from: max, mean.')
    interval = frame_interval(frames)
    usual = max(round(USUAL_WINDOW_S / interval), FEWEST_FRAMES)
    frames = frames[-(usual if last is None else frames_for(last, frames, "last")) :]
    count = len(frames)
    by_rings = _on_a_surface if is_on_a_surface(frames) else _on_a_grid
    power, rings, cycles, side, mean, sd = by_rings(frames, radial)
    if not power.max() > 0:
        raise BadInput(
            f"{frames.name} does not change in time, so it has no peak. Add noise or a bump."
        )
    frequency = np.fft.rfftfreq(count, interval)
    row, column = np.unravel_index(power.argmax(), power.shape)
    ring = int(rings[column])
    if row == 1:
        warn(
            "the peak is at the lowest frequency that the window holds, so it may be a drift or "
            "the start-up transient. Run for longer, or leave the start out with --last."
        )
    wavelength = np.divide(side, rings, out=np.full(len(rings), np.inf), where=rings > 0)
    return xr.Dataset(
        {
            "power": (("frequency", "ring"), power / power.max(), {"units": "1"}),
            "last_frame": frames.isel(time=-1, drop=True).reset_coords(drop=True).load(),
        },
        {
            "frequency": ("frequency", frequency, {"units": "Hz"}),
            "ring": rings,
            "wavelength": ("ring", wavelength, {"units": "m"}),
        },
        {
            "frequency_hz": float(frequency[row]),
            "wavelength_m": side / ring if ring else None,
            "ring": ring,
            "mode_wavelength_m": side / float(cycles[row, column]) if ring else None,
            "side_m": side,
            "radial": radial,
            "variable": str(frames.name),
            "unit": frames.attrs.get("units", ""),
            "mean": mean,
            "sd": sd,
            "frames": count,
            "window_s": float(f"{count * interval:.12g}"),
            "end_s": float(frames["time"][-1]),
        },
    )


def _on_a_grid(frames: xr.DataArray, radial: str) -> _Rings:
    rows, columns = periods_of(frames).values()
    sides = [side_of(frames, axis) for axis in ("y", "x")]
    side = max(sides)
    # Cycles along the longer side; an axis with one electrode has only the uniform mode.
    cycles_y = np.fft.fftfreq(rows, 1 / rows) * side / (sides[0] or 1)
    cycles_x = np.fft.rfftfreq(columns, 1 / columns) * side / (sides[1] or 1)
    radius = np.hypot(cycles_y[:, None], cycles_x)
    rings, ring_of_mode = np.unique(np.floor(radius + 0.5 + 1e-9).astype(int), return_inverse=True)
    with _spatial_modes(frames) as (modes, mean, sd):
        power, strongest = _ring_power(modes, ring_of_mode.reshape(radius.shape), columns, radial)
    return _Rings(power, rings, radius.take(strongest), side, mean, sd)


def _on_a_surface(frames: xr.DataArray, radial: str) -> _Rings:
    """Its lowest eigenmodes stand for the plane waves, and the root of its area for the side."""
    mesh = mesh_of(frames)
    curvatures, shapes = mesh.lowest_modes(SURFACE_MODES)
    shares, side = mesh.areas / mesh.areas.sum(), float(np.sqrt(mesh.areas.sum()))
    offset, length = (
        finite_values(frames[:1]).mean(dtype=np.float64),
        max(1, PIECE_VALUES // len(mesh)),
    )
    pieces, moments = [], np.zeros(2)
    for start in range(0, len(frames), length):
        piece = finite_values(frames[start : start + length])[:, 0] - offset
        pieces.append((piece * mesh.areas) @ shapes)
        moments += [(piece**power @ shares).sum() / len(frames) for power in (1, 2)]
    amplitudes = np.concatenate(pieces)
    of_modes = np.abs(scipy.fft.rfft(amplitudes, axis=0)) ** 2
    of_modes[0] = 0
    variance = max(moments[1] - moments[0] ** 2, 0)
    held = amplitudes.var(axis=0).sum() / mesh.areas.sum()
    radius = np.sqrt(curvatures) * side / (2 * np.pi)
    if held < variance / 4:
        warn(
            f"the surface's lowest {len(radius)} modes, down to {100 * side / radius[-1]:.2g} cm, "
            "hold under a quarter of the variance, so the true peak may lie among shorter waves."
        )
    rings, ring_of_mode = np.unique(np.floor(radius + 0.5).astype(int), return_inverse=True)
    members = [np.flatnonzero(ring_of_mode == ring) for ring in range(len(rings))]
    power = [getattr(of_modes[:, each], radial)(axis=1) for each in members]
    cycles = [radius[each[of_modes[:, each].argmax(axis=1)]] for each in members]
    mean, sd = float(offset + moments[0]), float(np.sqrt(variance))
    return _Rings(np.transpose(power), rings, np.transpose(cycles), side, mean, sd)


@contextmanager
def _spatial_modes(frames: xr.DataArray) -> Iterator[tuple[NDArray, float, float]]:
    """Each frame's 2-D transform, as [k_y, time, k_x], with the mean and sd of all values."""
    count, (rows, columns) = len(frames), periods_of(frames).values()
    shape = (rows, count, columns // 2 + 1)
    dtype = np.result_type(frames.dtype, np.complex64)
    with tempfile.TemporaryFile() as file:
        modes = (
            np.empty(shape, dtype)
            if np.prod(shape) * dtype.itemsize <= MOST_BYTES_IN_MEMORY
            else np.memmap(file, dtype, "w+", shape=shape)
        )
        # A frame is taken off first, or the offset would cost the digits of small waves.
        first = one_period(frames.isel(time=0))
        offset, total, squares = first.mean(), 0.0, 0.0
        length = max(1, PIECE_VALUES // (rows * columns))
        for start in range(0, count, length):
            piece = one_period(frames.isel(time=slice(start, start + length)))
            total += (piece - offset).sum()
            squares += np.square(piece - offset).sum()
            modes[:, start : start + length] = scipy.fft.rfft2(piece - first).swapaxes(0, 1)
        shift = total / (count * rows * columns)
        variance = squares / (count * rows * columns) - shift**2
        yield modes, float(offset + shift), float(np.sqrt(max(variance, 0)))


def _ring_power(
    modes: NDArray, ring_of_mode: NDArray, columns: int, radial: str
) -> tuple[NDArray, NDArray]:
    """Power over (frequency, ring), and the flat index of the strongest mode at each."""
    _, count, half = modes.shape
    shape = (count // 2 + 1, ring_of_mode.max() + 1)
    highest, total, strongest = np.zeros(shape), np.zeros(shape), np.zeros(shape, int)
    members = np.zeros(shape[1])
    frequencies = np.arange(shape[0])
    # Half the plane is stored: a mode's negative frequencies stand for its mirror image. The
    # columns that hold their own mirror images count half.
    weights = np.where(np.arange(half) * 2 % columns == 0, 0.5, 1.0)
    for row, rings in enumerate(ring_of_mode):
        power = np.abs(scipy.fft.fft(modes[row].astype(np.complex128), axis=0)) ** 2
        power[0] = 0  # This removes each electrode's mean.
        forward, backward = power[frequencies], power[-frequencies]
        larger = np.maximum(forward, backward)
        for column, ring in enumerate(rings):
            strongest[larger[:, column] > highest[:, ring], ring] = row * half + column
            highest[:, ring] = np.maximum(highest[:, ring], larger[:, column])
            total[:, ring] += weights[column] * (forward[:, column] + backward[:, column])
            members[ring] += 2 * weights[column]
    return highest if radial == "max" else total / members, strongest
