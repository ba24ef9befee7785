"""The one reader of recordings."""

import logging
import os
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis.places import electrodes_of
from fieldsim.analysis.window import even_spacing
from fieldsim.eeg.reading.channels import Array, Channels, Trace, is_titled_as_eeg, listed
from fieldsim.eeg.reading.clock import on_even_clock
from fieldsim.eeg.reading.matlab import open_matlab, series_of
from fieldsim.eeg.reading.text import open_text
from fieldsim.eeg.reading.through_mne import (
    ENDINGS,
    IN_TRIALS,
    open_raw,
    open_with_mne,
    with_header,
)
from fieldsim.eeg.reading.units import in_microvolts, what_else_it_is
from fieldsim.errors import BadInput, warn
from fieldsim.runfile.resolve import blaming
from fieldsim.runfile.text_lines import ending_of, text_encoding, unpacked
from fieldsim.runfile.titles import split_unit
from fieldsim.runfile.values import positive
from fieldsim.store.reader import as_dataset, frames_of, groups_of, open_store

_LOG = logging.getLogger("fieldsim")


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
    """Read one channel of a recording, on an even clock.

    Parameters
    ----------
    source : path, array, xarray object or mne.io.Raw
        A file that MNE reads, a MATLAB file, a text table or a store; or the samples themselves.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.

    Returns
    -------
    Recording
        Its `values`, with NaN in any gap, and its `rate_hz`, `start_s`, `unit`, `channel`,
        `passband_hz` and `is_simulated`. A potential is in µV.

    Examples
    --------
    >>> recording = fieldsim.read_recording([0.01, -0.02, 0.03], rate="250 Hz", unit="mV")
    >>> recording.values.tolist(), recording.unit
    ([10.0, -20.0, 30.0], 'uV')
    """
    return read_channel(source, channel, rate, unit, "uV")


def read_channel(
    source: Any, channel: str | None, rate: str | float | None, unit: str | None, usual: str
) -> Recording:
    if isinstance(source, Recording):
        return source
    given = None if rate is None else read_rate(rate)
    with blaming(origin_of(source)), ExitStack() as unpacking:
        channels = _opened(source, unpacking)
        names = channels.chosen(channel)
        traces = [_loaded(channels, name) for name in names]
        taken = unit or traces[0].unit or f"{usual} (assumed)"
        trace, *others = (in_microvolts(traces.pop(0), unit, usual) for _ in names)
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
    found = Recording(values, rate_hz, start, trace.unit, name, trace.passband, trace.is_simulated)
    _LOG.info("Read %s: %s", origin_of(source), _described(found, taken))
    return found


def read_rate(rate: str | float) -> float:
    return positive(rate if isinstance(rate, str) else f"{rate} Hz", "Hz", "rate")


def _loaded(channels: Channels, name: str) -> Trace:
    trace = channels.load(name)
    kind = "" if trace.is_simulated else what_else_it_is(trace.values)
    if not (kind or trace.is_simulated or name in channels.likely or is_titled_as_eeg(name)):
        kind = "something else, to judge by its name"
    if kind:
        others = [each for each in channels.likely if each != name]
        advice = f"Choose from: {listed(others)}." if others else "Check the file."
        warn(f'the channel "{name}" does not look like EEG, but like {kind}. {advice}')
    return trace


def _described(recording: Recording, unit: str) -> str:
    missing = float(np.isnan(recording.values).mean())
    return (
        f"channel {recording.channel} at {recording.rate_hz:.6g} Hz, in {unit}, "
        f"{len(recording.values) / recording.rate_hz:.6g} s long"
    ) + f", {missing:.1%} of it gaps" * (missing > 0)


def _opened(source: Any, unpacking: ExitStack) -> Channels:
    if isinstance(source, xr.Dataset | xr.DataArray):
        return _open_frames(source)
    if hasattr(source, "ch_names") and hasattr(source, "n_times"):
        return open_raw(source)
    if hasattr(source, "ch_names"):
        raise BadInput(IN_TRIALS)
    if not isinstance(source, str | os.PathLike):
        return _open_array(source)
    path = Path(source).expanduser()
    if path.is_dir() and ending_of(path) not in ENDINGS:
        # The scalp is what stands for a recording, in whichever group it is.
        groups = (open_store(path, group) for group in groups_of(path))
        scalp = (g for g in groups if "channel" in g.dims and "electrodes" in g["channel"].attrs)
        return _open_frames(next(scalp, open_store(path)))
    path = with_header(path)
    ending = ending_of(path)
    try:
        if path.is_file() and not path.stat().st_size:
            raise BadInput("it is empty. Copy it again.")
        if path.is_dir() or ending in (*ENDINGS, ".mat") or not text_encoding(path):
            path = unpacking.enter_context(unpacked(path))
            return open_matlab(path) if ending == ".mat" else open_with_mne(path)
        return open_text(path)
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
