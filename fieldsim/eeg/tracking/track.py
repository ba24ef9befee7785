"""From a recording to one row of features and estimates for each second."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from fieldsim.analysis.bands import band_power, usable_bands
from fieldsim.eeg.mains import find_mains, read_mains
from fieldsim.eeg.reading.channels import Array
from fieldsim.eeg.reading.recording import Recording, origin_of, read_channel
from fieldsim.eeg.reading.units import microvolts_in
from fieldsim.eeg.tables import table_rows
from fieldsim.eeg.tracking import epochs
from fieldsim.eeg.tracking.features import arma, higuchi
from fieldsim.eeg.tracking.kalman import Tracked, Tracker
from fieldsim.eeg.tracking.smoothing import smoothed
from fieldsim.eeg.tracking.suppression import share_of_last_minute, warn_of_low_voltage
from fieldsim.equations.units import squared
from fieldsim.errors import BadInput, either, warn
from fieldsim.runfile.resolve import Source, blaming
from fieldsim.store.files import save_rows, table_path
from fieldsim.store.results import Result

# The typical sd of a second of scalp EEG cannot lie outside these, in µV.
_CREDIBLE_SD = (0.3, 3000)
_SHOWN_HZ = 45


def track(
    source: Any,
    *,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
    mains: str | float | None = None,
    raw: bool = False,
    model: Source | None = None,
    set: Mapping[str, Any] | None = None,
    parameters: Tracked | None = None,
    parameter: Tracked | None = None,
    noise: str | None = None,
    smooth: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Estimate a model's parameters, and other features, for each second of an EEG.

    Parameters
    ----------
    source : path, array, xarray object or mne.io.Raw
        A recording, as `read_recording` takes it.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.
    mains : str or float, optional
        The hum's frequency. By default it is looked for at 50 and 60 Hz.
    raw : bool
        The signal is the model's output as it is, and only gaps are rejected.
    model : path or dict, optional
        A run that gives the model, its starting values and its noise. By default, Jansen-Rit.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    parameters : list or dict, optional
        The parameters to follow, perhaps each with the sd of its walk in one second: `{"B": "0.2
        mV", "A": None}`. By default B, b and p.
    parameter : list or dict, optional
        Another name for `parameters`.
    noise : str, optional
        The sd of the measurement, such as "0.1 mV".
    smooth : bool
        Let later seconds correct each estimate too.
    output : path, optional
        A CSV file for the table.
    overwrite : bool
        Replace an existing output.

    Returns
    -------
    xarray.Dataset
        A row for each second, over `time_s`, which is that second's end. One whose `rejected` gives
        a reason has NaN, but for its `suppression`. `power` and `extremes` serve the figure.
    """
    path, parameters = (
        table_path(output, overwrite, source),
        either(parameters=parameters, parameter=parameter),
    )
    hum = read_mains(mains)
    recording = read_channel(source, channel, rate, unit, "mV" if raw else "uV")
    with blaming(origin_of(source)):
        _require_usable(recording, raw)
    tracker = Tracker(
        recording.rate_hz if raw else epochs.FILTER_RATE,
        model=model,
        set=set,
        parameters=parameters,
        noise=noise,
    )
    if raw and recording.unit == "uV":
        if (scale := microvolts_in(tracker.dynamics.unit)) is None:
            scale = 1e3  # The numbers had no unit of their own, or one that the model lacks.
        recording = replace(recording, values=recording.values / scale, unit=tracker.dynamics.unit)
    hum = None if raw else hum or find_mains(recording)
    table = xr.concat(
        [_features(stretch, raw) for stretch in epochs.stretches(recording, hum)], "time_s"
    )
    kept = table["rejected"].values == ""
    with blaming(origin_of(source)):
        _require_epochs(table, kept, raw)
    pieces = [recording.values] if raw else _scaled_pieces(recording, hum, table, tracker)
    estimates = (
        smoothed(tracker, pieces) if smooth else xr.concat(map(tracker.feed, pieces), "time_s")
    )
    result = estimates.merge(
        table.drop_vars(["filtered_variance", "suppressed", "lead_works"], errors="ignore"),
        join="inner",
    )
    for name, column in result.data_vars.items():
        if column.dims == ("time_s",) and column.dtype.kind == "f":
            result[name] = column.where(kept)
    result.attrs = {
        "channel": recording.channel,
        "rate_hz": recording.rate_hz,
        "unit": recording.unit,
        "mains_hz": hum,
        "model": tracker.dynamics.run.model.name,
        "tracked": tracker.dynamics.tracked,
        "seconds": len(kept),
        "rejected_share": float(1 - kept.mean()),
        "reasons": _reason_counts(table),
        "skipped_tests": []
        if raw or epochs.supports_muscle_test(recording.rate_hz)
        else ["muscle"],
        "saturated_share": float(result["saturated"].values[kept].sum() / max(kept.sum(), 1)),
        "restarts": int(result["restarts"].sum()),
    }
    if not raw:
        quiet, works = table["suppressed"].values, table["lead_works"].values
        result["suppression"] = ("time_s", share_of_last_minute(quiet, works))
        result.attrs["suppressed_share"] = float(quiet.sum() / works.sum())
        result.attrs["lost_lead_share"] = float(1 - works.mean())
        warn_of_low_voltage(result["suppression"].values, table["rms"].values)
    _warn_of_trouble(result.attrs)
    result["skipped_tests"] = ("time_s", ["+".join(result.attrs["skipped_tests"])] * len(kept))
    result = result.assign_coords(time_s=np.round(result["time_s"] + recording.start_s, 9))
    if path:
        save_rows(path, table_rows(result))
    return result


def _scaled_pieces(
    recording: Recording, hum: Any, table: xr.Dataset, tracker: Tracker
) -> Iterator[Array]:
    """The EEG with the mean and sd of the model's output, and NaN in the rejected seconds."""
    kept = table["rejected"].values == ""
    variance = table["filtered_variance"].values[kept].mean() if kept.any() else 1
    gain = tracker.output_sd / np.sqrt(variance)
    for stretch in epochs.stretches(recording, hum):
        values = tracker.output_mean + gain * stretch.for_filter()
        values[~kept[stretch.first : stretch.first + stretch.count]] = np.nan
        yield values


def _require_usable(recording: Recording, raw: bool) -> None:
    if recording.rate_hz < epochs.JUDGED_RATE:
        raise BadInput(
            f"its rate is {recording.rate_hz:g} Hz, and tracking needs {epochs.JUDGED_RATE} Hz or "
            "more. Check the rate and its unit."
        )
    if not epochs.whole_seconds(recording):
        raise BadInput("it is shorter than one second, so it has no usable epoch. Check its rate.")
    if recording.unit != "uV" and not raw:
        raise BadInput(
            f'its unit, "{recording.unit}", is no potential. Give --unit uV, mV or V, or --raw '
            "for a model's output."
        )


def _features(stretch: epochs.Stretch, raw: bool) -> xr.Dataset:
    values = np.nan_to_num(stretch.raw()) if raw else stretch.clean()
    frequency, power = signal.periodogram(values, stretch.rate, "hann")
    square = squared(stretch.recording.unit)
    density = xr.DataArray(power, {"frequency": frequency}, ("time_s", "frequency"))
    density.attrs = {"units": f"{square}/Hz", "nyquist_hz": stretch.rate / 2}
    bands = band_power(density, usable_bands(None, stretch.rate / 2))
    columns: dict[str, Array | list[str]] = {
        "hfd": higuchi(values if raw else stretch.for_fractal())
    }
    columns |= {f"arma_{name}": column for name, column in arma(stretch.slow(not raw)).items()}
    columns |= {f"{name}_power": bands.sel(band=name).values for name in bands["band"].values}
    columns["rms"] = values.std(axis=1)
    columns["filtered_variance"] = (values if raw else stretch.for_filter() ** 2).mean(axis=1)
    columns["rejected"] = ["gap" * bool(g) for g in stretch.gaps()] if raw else stretch.reasons()
    if not raw:
        columns["suppressed"], columns["lead_works"] = stretch.suppressed()
    table = Result({name: ("time_s", column) for name, column in columns.items()})
    table["power"] = density.sel(frequency=slice(0.5, _SHOWN_HZ + 0.5)).astype(np.float32)
    table["extremes"] = (("time_s", "side"), np.stack([values.min(1), values.max(1)], 1))
    gaps = xr.DataArray(stretch.gaps(), dims="time_s")
    table.update(table[["power", "extremes"]].where(~gaps))
    return table.assign_coords(time_s=stretch.first + 1.0 + np.arange(stretch.count))


def _reason_counts(table: xr.Dataset) -> dict[str, int]:
    reasons = (
        part for reason in table["rejected"].values.tolist() if reason for part in reason.split("+")
    )
    return dict(Counter(reasons).most_common())


def _require_epochs(table: xr.Dataset, kept: Array, raw: bool) -> None:
    live = table["rms"].values[~np.isin(table["rejected"].values, ("gap", "flat"))]
    typical, (least, most) = np.median(live) if len(live) else 10, _CREDIBLE_SD
    # Between bursts, EEG may be quieter still.
    loudest = np.quantile(live, 0.98) if len(live) else 10
    if not raw and not (least <= loudest and typical <= most):
        unit = "V" if typical < 1e-3 else "mV" if typical < least else "nV"
        raise BadInput(
            f"its amplitude, typically {typical:.2g} µV RMS, cannot be EEG in µV. If the numbers "
            f"are in {unit}, give --unit {unit}. For a model's output, give --raw."
        )
    if not kept.any() and (raw or table["suppressed"].mean() < 0.1):
        counts = ", ".join(f"{name} in {count}" for name, count in _reason_counts(table).items())
        raise BadInput(
            f"it has no usable epoch: all {len(kept)} seconds are rejected ({counts}). Check the "
            "channel, --unit and --rate. For a model's output, give --raw."
        )


def _warn_of_trouble(facts: dict[str, Any]) -> None:
    suppressed, reasons = facts.get("suppressed_share", 0), ", ".join(list(facts["reasons"])[:2])
    if suppressed > 0.9:
        warn(
            f"{suppressed:.0%} of the recording is suppressed. Too small a unit or gain would look "
            "the same: check --unit."
        )
    elif facts["rejected_share"] > 0.5:
        warn(
            f"{facts['rejected_share']:.0%} of the seconds are rejected, most as {reasons}, so the "
            "features and estimates speak for the rest alone."
            + f" {suppressed:.0%} of the recording is suppressed."
            * (suppressed > 0.1)
        )
    if facts["saturated_share"] > 0.1:
        warn(
            f"the sigmoids are saturated in {facts['saturated_share']:.0%} of the seconds. There "
            "the estimates can drift without any change in the EEG: see the column saturated."
        )
    if facts["restarts"]:
        warn(
            f"the filter diverged and began anew {facts['restarts']} times: see the column "
            "restarts. The model does not suit this signal, or its scale."
        )
