"""`spectrum` and `spectrogram`, of a store's electrodes or of a recording."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis import spectra as of_stores
from fieldsim.analysis.bands import Bands
from fieldsim.analysis.electrodes import Electrode, chosen_electrodes
from fieldsim.errors import BadInput, either, warn
from fieldsim.runfile.resolve import blaming


def spectrum(
    source: Any,
    *,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    electrode: Electrode | Sequence[Electrode] | None = None,
    skip: str | None = None,
    window: str | None = None,
    method: str = "welch",
    bands: Bands | None = None,
    band: Bands | None = None,
    along: str | None = None,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
) -> xr.Dataset:
    """Measure the one-sided power density and the band powers.

    Parameters
    ----------
    source : path, array, xarray object or mne.io.Raw
        A store, a sweep or their frames; or a recording, as `read_recording` takes it.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    electrodes : list, optional
        Each is (row, column), counted from 0, or a name. By default, all.
    electrode : tuple, str or list, optional
        One electrode or several, under the name of the command's option.
    skip : str, optional
        How much of the start to drop, such as "3 s".
    window : str, optional
        The length of a segment. By default 4 s. Segments overlap by half.
    method : str
        "welch", with a Hann window, or "multitaper".
    bands : dict, optional
        Edges in Hz, as in `{"slow": (0.5, 4)}`. By default, delta to gamma.
    band : dict, optional
        Another name for `bands`.
    along : str, optional
        "x" or "y": give one spectrum for each position along that axis.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.

    Returns
    -------
    xarray.Dataset
        `power` over frequency and `band_power`, in absolute units and averaged over the electrodes,
        and the `peak_hz`. Any varied key is a leading dimension.

    Examples
    --------
    >>> sine = 10 * np.sin(2 * np.pi * 10 * np.arange(5000) / 250)
    >>> result = fieldsim.spectrum(sine, rate="250 Hz")
    >>> print(f"{result.peak_hz:.1f} Hz, {result.band_power.sel(band='alpha').item():.1f} µV²")
    10.0 Hz, 50.0 µV²
    """
    electrodes = chosen_electrodes(electrodes, electrode)
    bands = either(bands=bands, band=band)
    choices: dict[str, Any] = {"skip": skip, "window": window, "method": method, "bands": bands}
    places: dict[str, Any] = {"variable": variable, "group": group, "electrodes": electrodes}
    reading = {"channel": channel, "rate": rate, "unit": unit}
    if not _is_recording(source, reading):
        return of_stores.spectrum(source, **places, along=along, **choices)
    found = _of_recording(source, reading, places | {"along": along}, choices, "4 s")
    return found.drop_vars(["trace", "sample_time"]).mean("time", keep_attrs=True)


def spectrogram(
    source: Any,
    *,
    variable: str | None = None,
    group: str | None = None,
    electrodes: Sequence[Electrode] | None = None,
    electrode: Electrode | Sequence[Electrode] | None = None,
    skip: str | None = None,
    window: str | None = None,
    method: str = "welch",
    bands: Bands | None = None,
    band: Bands | None = None,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
) -> xr.Dataset:
    """Follow the power density and the band powers over time.

    Parameters
    ----------
    source : path, array, xarray object or mne.io.Raw
        A store, a sweep or their frames; or a recording, as `read_recording` takes it.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    electrodes : list, optional
        Each is (row, column), counted from 0, or a name. By default, all.
    electrode : tuple, str or list, optional
        One electrode or several, under the name of the command's option.
    skip : str, optional
        How much of the start to drop, such as "3 s".
    window : str, optional
        The length of a segment. By default 2 s. Segments overlap by half.
    method : str
        "welch", with a Hann window, or "multitaper".
    bands : dict, optional
        Edges in Hz, as in `{"slow": (0.5, 4)}`. By default, delta to gamma.
    band : dict, optional
        Another name for `bands`.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.

    Returns
    -------
    xarray.Dataset
        `power` over time and frequency and `band_power` over time, with any scheduled parameters. A
        window with a gap is NaN.
    """
    electrodes = chosen_electrodes(electrodes, electrode)
    bands = either(bands=bands, band=band)
    choices: dict[str, Any] = {"skip": skip, "window": window, "method": method, "bands": bands}
    places: dict[str, Any] = {"variable": variable, "group": group, "electrodes": electrodes}
    reading = {"channel": channel, "rate": rate, "unit": unit}
    if not _is_recording(source, reading):
        return of_stores.spectrogram(source, **places, **choices)
    return _of_recording(source, reading, places, choices, "2 s")


def _is_recording(source: Any, reading: dict[str, Any]) -> bool:
    if any(value is not None for value in reading.values()):
        return True
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, xr.Dataset | xr.DataArray)
    path = Path(source).expanduser()
    if path.is_dir():
        return path.suffix.lower() in (".mff", ".ds")
    return path.is_file() or path.suffix.lower() not in ("", ".zarr")


def _of_recording(
    source: Any,
    reading: dict[str, Any],
    places: dict[str, Any],
    choices: dict[str, Any],
    usual: str,
) -> xr.Dataset:
    """Its spectrogram, which is NaN in each window that has a gap."""
    from fieldsim.eeg.reading.recording import origin_of, read_recording

    if unused := [name for name, value in places.items() if value]:
        raise BadInput(f"{unused[0]} is for a store. Choose from a recording with --channel.")
    recording = read_recording(source, **reading)
    times = np.arange(len(recording.values)) / recording.rate_hz
    missing = np.isnan(recording.values)
    frames = xr.DataArray(
        np.where(missing, 0, recording.values)[:, None, None],
        {"time": times},
        ("time", "y", "x"),
        recording.channel if recording.channel not in ("time", "y", "x") else "EEG",
        {"units": recording.unit},
    )
    with blaming(origin_of(source)):
        is_long = times[-1] > float(usual.split()[0]) and not choices["skip"]
        window = choices["window"] or (usual if is_long else None)
        choices["window"] = window
        found = of_stores.spectrogram(frames, **choices)
        length = round(found.attrs["window_s"] * recording.rate_hz)
        firsts = np.round(found["time"].values * recording.rate_hz).astype(int) - length // 2
        gaps_before = np.append(0, np.cumsum(missing))
        whole = xr.DataArray(gaps_before[firsts + length] == gaps_before[firsts], dims="time")
        if not whole.any():
            raise BadInput("every window has a gap. Give a shorter --window.")
    if whole.mean() < 0.5:
        warn(f"{1 - float(whole.mean()):.0%} of the windows have gaps, and are left out.")
    found.update(found[["power", "band_power"]].where(whole))
    found["trace"].values[missing[-found["trace"].size :]] = np.nan
    mean = found["power"].mean("time").values
    peak = float(found["frequency"][1 + mean[1:].argmax()]) if mean[1:].any() else None
    shifted = {name: found[name] + recording.start_s for name in ("time", "sample_time")}
    return found.assign_coords(shifted).assign_attrs(segments=int(whole.sum()), peak_hz=peak)
