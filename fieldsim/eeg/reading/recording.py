"""The one reader of recordings."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis.places import electrodes_of
from fieldsim.analysis.window import even_spacing
from fieldsim.eeg.reading.channels import Array, Channels, Trace
from fieldsim.eeg.reading.clock import on_even_clock
from fieldsim.eeg.reading.matlab import open_matlab, series_of
from fieldsim.eeg.reading.text import open_text
from fieldsim.eeg.reading.through_mne import COMPANIONS, READERS, open_raw, open_with_mne
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.resolve import blaming
from fieldsim.runfile.titles import split_unit
from fieldsim.runfile.values import positive
from fieldsim.store.reader import as_dataset, frames_of, groups_of, open_store

_MICROVOLTS = {"n": 1e-3, "nano": 1e-3, "u": 1, "micro": 1, "m": 1e3, "milli": 1e3, "": 1e6}


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel on an even clock, with NaN in its gaps. Sample i is at `start_s` + i / `rate_hz`.
    `unit` is "uV" for any potential. `passband_hz` is what the file says of its filters.
    A store's frames are `is_simulated`: instants that passed no filter."""

    values: Array
    rate_hz: float
    start_s: float
    unit: str
    channel: str
    passband_hz: tuple[float, float]
    is_simulated: bool = False


def origin_of(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "the recording"


def read_recording(
    source: Any,
    *,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
) -> Recording:
    """One channel of a file, a store, an array, an xarray object or an MNE Raw.

    `channel` is a name or a bipolar pair, like "Fp1-Fp2". `rate` is like "125 Hz". Values whose
    unit is not stated are in `unit`, or else in µV.
    """
    return read_channel(source, channel, rate, unit, "uV")


def read_channel(
    source: Any, channel: str | None, rate: str | float | None, unit: str | None, usual: str
) -> Recording:
    if isinstance(source, Recording):
        return source
    given = None if rate is None else read_rate(rate)
    with blaming(origin_of(source)):
        channels = _opened(source)
        names = channels.chosen(channel)
        trace, *others = (_in_microvolts(channels.load(name), unit, usual) for name in names)
        for other in others:
            if (len(other.values), other.rate, other.unit) != (
                len(trace.values),
                trace.rate,
                trace.unit,
            ):
                raise BadInput(f"{' and '.join(names)} differ in rate or unit. Pair like channels.")
            trace = replace(trace, values=trace.values - other.values)
        values, rate_hz, start = on_even_clock(trace, given)
        values[np.isinf(values)] = np.nan
        if np.isnan(values).all():
            raise BadInput(f"{names[0]} holds no numbers. Choose another channel.")
    name = "-".join(split_unit(title)[0].strip(". ") for title in names)
    return Recording(values, rate_hz, start, trace.unit, name, trace.passband, trace.is_simulated)


def read_rate(rate: str | float) -> float:
    return positive(rate if isinstance(rate, str) else f"{rate} Hz", "Hz", "rate")


def microvolts_in(unit: str) -> float | None:
    text = (
        unit.strip().lower().replace("µ", "u").replace("μ", "u").replace("â", "").replace("î¼", "u")
    )
    match = re.fullmatch(r"(n|nano|u|micro|m|milli|)v(olts?)?", text)
    return _MICROVOLTS[match[1]] if match else None


def _in_microvolts(trace: Trace, given: str | None, usual: str) -> Trace:
    unit = given or trace.unit or usual
    if given and (stated := microvolts_in(trace.unit)) and microvolts_in(given) != stated:
        warn(f"the recording is read as {trace.unit}, but the unit {given} is used in its place.")
    if (scale := microvolts_in(unit)) is None:
        return replace(trace, values=np.array(trace.values), unit=unit)
    return replace(trace, values=trace.values * scale, unit="uV")


def _opened(source: Any) -> Channels:
    if isinstance(source, xr.Dataset | xr.DataArray):
        return _open_frames(source)
    if hasattr(source, "ch_names") and hasattr(source, "n_times"):
        return open_raw(source)
    if not isinstance(source, str | os.PathLike):
        return _open_array(source)
    path = Path(source).expanduser()
    if path.is_dir():
        # The scalp is what stands for a recording, in whichever group it is.
        groups = (open_store(path, group) for group in groups_of(path))
        scalp = (g for g in groups if "channel" in g.dims and "electrodes" in g["channel"].attrs)
        return _open_frames(next(scalp, open_store(path)))
    if path.suffix.lower() in COMPANIONS and path.exists():
        path = path.with_suffix(COMPANIONS[path.suffix.lower()])
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if not path.stat().st_size:
            raise BadInput("it is empty. Copy it again.")
        if ending in READERS:
            return open_with_mne(path, ending)
        return open_matlab(path) if ending == ".mat" else open_text(path)
    except OSError as error:
        raise BadInput(f"cannot read {path.name}: {error.strerror}. Check the name.") from None


def _open_array(source: Any) -> Channels:
    try:
        values = np.squeeze(np.ma.filled(np.ma.asarray(source, np.float64), np.nan))
    except (TypeError, ValueError):
        raise BadInput("give a path, an array of numbers, or an MNE Raw object.") from None
    series = {name.lstrip(":") or "EEG": series for name, series in series_of({"": values}).items()}
    return Channels(list(series), list(series), lambda name: Trace(series[name]))


def _open_frames(data: xr.Dataset | xr.DataArray) -> Channels:
    """Electrodes are named as `export` names them; the first variable's also without it."""
    if isinstance(data, xr.DataArray):
        missing = [axis for axis in "yx" if axis not in data.dims]
        data = data if "channel" in data.dims else data.expand_dims(missing)
    else:
        data = as_dataset(data, None)
    first = frames_of(data, None, None)
    others = [
        frames_of(data, str(name), None)
        for name, array in (data.variables.items() if isinstance(data, xr.Dataset) else ())
        if array.ndim == 3 and name != first.name
    ]
    sites = list(np.ndindex(first.shape[1:]))
    names = list(electrodes_of(first)) or [f"r{y}c{x}" for y, x in sites]
    places = dict(zip(names, sites, strict=True)) | {"mean": None}
    sheets = {"": first} | {f"{other.name} ": other for other in (first, *others)}
    found = {prefix + name: (f, at) for prefix, f in sheets.items() for name, at in places.items()}

    def load(name: str) -> Trace:
        frames, at = found[name]
        if frames.sizes["time"] < 2:
            raise BadInput("it has too few frames. Record for longer.")
        pieces = (frames[start : start + 4096] for start in range(0, len(frames), 4096))
        values = [p[:, *at].values if at else p.values.mean((1, 2), np.float64) for p in pieces]
        rate = float(f"{1 / even_spacing(frames, 'time'):.11g}")
        unit, times = frames.attrs.get("units", ""), frames["time"].values
        whole = np.concatenate(values, dtype=np.float64)
        return Trace(whole, unit, rate, times, 1.0, is_simulated="run" in data.attrs)

    return Channels(list(found), list(places) if len(places) > 2 else names, load)
