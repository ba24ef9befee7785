"""Power spectra over time and on average, by Welch's method or with multiple tapers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from fieldsim.analysis.bands import Bands, band_power, usable_bands
from fieldsim.analysis.dose import with_dose
from fieldsim.analysis.electrodes import Electrode, chosen, schedules_of
from fieldsim.analysis.members import members_of
from fieldsim.analysis.window import after, finite_values, frame_interval, frames_for
from fieldsim.equations.units import squared
from fieldsim.errors import BadInput
from fieldsim.store.reader import StoreSource, as_dataset, frames_of
from fieldsim.store.results import Result

PIECE_VALUES = 2**21
# Time-bandwidth product, and the tapers that are well concentrated within it.
TIME_BANDWIDTH, TAPERS = 2, 3
_PEAK = {"long_name": "peak frequency", "units": "Hz"}


@dataclass(frozen=True)
class _Segments:
    """Windows of `length` frames that overlap by half."""

    frames: xr.DataArray
    interval: float
    length: int
    method: str

    @classmethod
    def of(cls, frames: xr.DataArray, window: str | None, usual: float, method: str) -> "_Segments":
        if method not in ("welch", "multitaper"):
            raise BadInput(f'method cannot be "{method}". Choose from: welch, multitaper.')
        interval, available = frame_interval(frames), frames.sizes["time"]
        length = frames_for(window, frames, "window") if window else round(usual / interval)
        length = min(max(length, 8), available)
        if method == "multitaper" and length < 8:
            raise BadInput("multitaper needs 8 frames or more. Record for longer, or use welch.")
        return cls(frames, interval, length, method)

    @property
    def hop(self) -> int:
        return self.length - self.length // 2

    @property
    def starts(self) -> NDArray:
        return np.arange(0, self.frames.sizes["time"] - self.length + 1, self.hop)

    @property
    def frequency(self) -> NDArray:
        return np.fft.rfftfreq(self.length, self.interval)

    def densities(self, sheet: xr.DataArray) -> Iterator[tuple[slice, slice, NDArray]]:
        """Piece by piece: some segments, some rows, and their [segment, y, x, frequency]."""
        tapers = [signal.get_window("hann", self.length)]
        if self.method == "multitaper":
            tapers = signal.windows.dpss(self.length, TIME_BANDWIDTH, TAPERS, sym=False)
        _, rows, columns = sheet.shape
        height = min(rows, max(1, PIECE_VALUES // (self.length * columns)))
        count, starts = max(1, PIECE_VALUES // (self.length * height * columns)), self.starts
        for first in range(0, len(starts), count):
            some = starts[first : first + count]
            for top in range(0, rows, height):
                values = finite_values(sheet[some[0] : some[-1] + self.length, top : top + height])
                windows = sliding_window_view(values, self.length, axis=0)[:: self.hop]
                total: Any = sum(
                    signal.periodogram(windows, 1 / self.interval, taper)[1] for taper in tapers
                )
                yield slice(first, first + count), slice(top, top + height), total / len(tapers)

    def result(self, density: xr.DataArray, bands: Bands, electrodes: int) -> xr.Dataset:
        unit = self.frames.attrs.get("units", "1")
        square = squared(unit)
        density = density.assign_coords(frequency=("frequency", self.frequency, {"units": "Hz"}))
        density.attrs = {"units": f"{square}/Hz", "nyquist_hz": 0.5 / self.interval}
        powers = band_power(density, bands)
        powers.attrs = {"units": square}
        mean = density.mean(
            [dimension for dimension in density.dims if dimension != "frequency"]
        ).values
        attributes = {
            "variable": str(self.frames.name),
            "unit": unit,
            "method": self.method,
            "window_s": float(f"{self.length * self.interval:.12g}"),
            "segments": len(self.starts),
            "electrodes": electrodes,
            "peak_hz": float(self.frequency[1 + mean[1:].argmax()]) if mean[1:].any() else None,
        }
        return Result({"power": density, "band_power": powers}, attrs=attributes)


def spectrum(
    source: StoreSource,
    *,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    skip: str | None = None,
    window: str | None = None,
    method: str = "welch",
    bands: Bands | None = None,
    along: str | None = None,
) -> xr.Dataset:
    """The one-sided `power` density and the `band_power`, as means of the electrodes' own.

    `window` is 4 s unless there is less. `along` keeps "x" or "y" instead of averaging over it,
    with any parameter map that varies along it as a coordinate. For a sweep, each varied key is a
    leading dimension, and `peak_hz` is a variable over those.
    """
    if along not in (None, "x", "y") or (along and electrodes):
        raise BadInput('along must be "x" or "y", and takes all electrodes.')
    if members := members_of(source, group):
        choices: dict[str, Any] = {"skip": skip, "window": window, "method": method, "bands": bands}
        choices |= {"variable": variable, "electrodes": electrodes, "along": along}
        return members.stacked(lambda member: spectrum(member.data, **choices), peak_hz=_PEAK)
    frames = after(frames_of(source, variable, group), skip)
    segments, sheets = _Segments.of(frames, window, 4, method), chosen(frames, electrodes)
    bands = usable_bands(bands, 0.5 / segments.interval)
    total = np.zeros((frames.sizes[along] if along else 1, len(segments.frequency)))
    for sheet in sheets:
        for _, rows, piece in segments.densities(sheet):
            kept = {"y": (0, 2), "x": (0, 1), None: (0, 1, 2)}[along]
            total[rows if along == "y" else slice(None)] += piece.sum(axis=kept)
    count = sum(sheet[0].size for sheet in sheets)
    total *= len(total) / (count * len(segments.starts))
    if along is None:
        return segments.result(xr.DataArray(total[0], dims="frequency"), bands, count)
    across = "y" if along == "x" else "x"
    labels = {
        name: coordinate.variable.isel({across: 0}, missing_dims="ignore")
        for name, coordinate in frames.coords.items()
        if along in coordinate.dims
        and (coordinate.ndim == 1 or (coordinate == coordinate.isel({across: 0})).all())
    }
    return segments.result(xr.DataArray(total, labels, (along, "frequency")), bands, count)


def spectrogram(
    source: StoreSource,
    *,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    skip: str | None = None,
    window: str | None = None,
    method: str = "welch",
    bands: Bands | None = None,
) -> xr.Dataset:
    """`power` and `band_power` over time, as means of the electrodes' own, with the scheduled
    parameters as coordinates. `window` is 2 s unless there is less. `trace` is the first
    electrode's signal. For a sweep, each varied key is a leading dimension."""
    if members := members_of(source, group):
        choices: dict[str, Any] = {"skip": skip, "window": window, "method": method, "bands": bands}
        choices |= {"variable": variable, "electrodes": electrodes}
        return members.stacked(lambda member: spectrogram(member.data, **choices), peak_hz=_PEAK)
    frames = after(frames_of(source, variable, group), skip)
    segments, sheets = _Segments.of(frames, window, 2, method), chosen(frames, electrodes)
    bands = usable_bands(bands, 0.5 / segments.interval)
    total = np.zeros((len(segments.starts), len(segments.frequency)))
    for sheet in sheets:
        for which, _, piece in segments.densities(sheet):
            total[which] += piece.sum(axis=(1, 2))
    count, middles = sum(sheet[0].size for sheet in sheets), segments.starts + segments.length // 2
    labels = {name: frames[name].variable[middles] for name in ("time", *schedules_of(frames))}
    result = segments.result(
        xr.DataArray(total / count, labels, ("time", "frequency")), bands, count
    )
    trace = sheets[0][:, 0, 0]
    result = result.assign(trace=xr.DataArray(trace.values, {"sample_time": trace["time"].values}))
    return with_dose(result, as_dataset(source, group).attrs)
