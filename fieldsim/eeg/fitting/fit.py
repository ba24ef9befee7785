"""From a recording, or a table of spectra, to a model's parameters with their uncertainties."""

import hashlib
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.backends.base import Tuning
from fieldsim.eeg.fitting import spectra as making
from fieldsim.eeg.fitting.any_model import EXPONENT
from fieldsim.eeg.fitting.choice import HARTOYO_BAND, Asked, Free, chosen
from fieldsim.eeg.fitting.journal import Journal
from fieldsim.eeg.fitting.likelihood import LIKELIHOODS
from fieldsim.eeg.fitting.model import RANGES
from fieldsim.eeg.fitting.model_rows import ModelFitter
from fieldsim.eeg.fitting.ready_made import ready_made
from fieldsim.eeg.fitting.rows import Fitter
from fieldsim.eeg.fitting.summary import summary, warn_of_doubts
from fieldsim.eeg.mains import read_mains
from fieldsim.eeg.reading.recording import origin_of, read_channel
from fieldsim.eeg.tables import Row, from_records
from fieldsim.equations.units import squared
from fieldsim.errors import BadInput, Interrupted, spelled_as, warn
from fieldsim.host.resources import usable_threads
from fieldsim.host.signals import stop_requests
from fieldsim.runfile.resolve import Source, blaming
from fieldsim.runfile.values import positive
from fieldsim.simulation.progress import say
from fieldsim.store.files import require_free, table_path

_LINE_EVERY_S = 10


def fit(
    source: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    model: Source | None = None,
    parameter: Asked = None,
    set: Mapping[str, Any] | None = None,
    input_exponent: str | tuple[float, float] | None = None,
    likelihood: str | None = None,
    averages: float | None = None,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
    mains: str | float | None = None,
    spectra: bool = False,
    band: tuple[float, float] | None = None,
    window: str = "30 s",
    every: str | None = None,
    track: bool | None = None,
    independent: bool = False,
    samples: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Fit corticothalamic loop gains, or any model's parameters, to a recording or to spectra.

    Parameters
    ----------
    source : path, array, xarray object or mne.io.Raw
        A recording, as `read_recording` takes it; or spectra, with an axis of frequency.
    output : path, optional
        A CSV file that gains each row as it is finished.
    model : str, path, dict or Model, optional
        A shipped model, your own, or a run. By default the published loop gains are fitted.
    parameter : str, list or dict, optional
        The free parameters, each like "gamma_i=10:500 /s". A bare name takes its plausible range.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    input_exponent : str or tuple, optional
        A range for η, such as "0:2", for noise whose power falls as 1/f^η.
    likelihood : str, optional
        "published", the default for the gains; or "whittle", which a model always has.
    averages : float, optional
        The independent periodograms in each ready-made spectrum. By default, judged by its scatter.
    channel : str, optional
        A channel, a variable, or a bipolar pair such as "Fp1-Fp2".
    rate : str or float, optional
        The sampling rate, such as "125 Hz", if the recording does not state it.
    unit : str, optional
        A unit or a scale, such as "mV" or "0.5 uV". Unstated values are in µV.
    mains : str or float, optional
        The hum's frequency. By default it is looked for at 50 and 60 Hz.
    spectra : bool
        The source holds spectra, though no title says frequency.
    band : tuple of float, optional
        In Hz. By default 1 to 45, and for Liley 2 to 20.
    window : str
        The length of each spectrum, or "all".
    every : str, optional
        From one window to the next. By default, its length.
    track : bool, optional
        Carry each posterior on as the next prior. It is the default for a recording's gains.
    independent : bool
        Fit each window alone: the opposite of `track`.
    samples : int
        The samples of each posterior.
    seed : int
        Fixes the random numbers.
    threads : int, optional
        By default, all the cores that the process may use.
    resume : bool
        Keep the output's finished rows, and go on.
    overwrite : bool
        Replace an existing output.
    progress : bool
        Report progress on stderr.

    Returns
    -------
    xarray.Dataset
        A row for each window, over `time_s`, or for each ready-made `spectrum`. It also has the
        data's `power` and the best fit's `fitted_power`.

    Examples
    --------
    >>> column = {"model": "jansen-rit", "time": {"duration": "60 s"}}
    >>> column["input"] = {"p": {"mean": "600 /s", "density": "1e-4 /s"}}
    >>> power = fieldsim.predicted_spectrum(column, set={"b": "45 /s"}).power
    >>> row = fieldsim.fit(power, model=column, parameter="b=35:65 /s", averages=100)
    >>> round(row.b.item())
    45
    """
    # An existing table is judged below, where resuming is a way out too.
    path = table_path(output, overwrite=True, source=source)
    if resume and (overwrite or path is None):
        raise BadInput("--resume needs an output, and keeps it. Give one, without --overwrite.")
    if path:
        require_free(path, overwrite or resume, "Give another name, --resume, or --overwrite.")
    if not (100 <= samples <= 10**7 and seed >= 0):
        raise BadInput("samples must be from 100 to 10000000, and the seed not negative.")
    if track and (independent or model is not None):
        raise BadInput("--track is for the gains alone, and is the opposite of --independent.")
    if model is None and (parameter or set or input_exponent):
        raise BadInput("--parameter, --set and --input-exponent belong to a model. Add --model.")
    is_whittle = _is_whittle(likelihood, model is not None)
    threads = Tuning.asked(threads, None, None).threads or usable_threads()
    run, free = (None, []) if model is None else chosen(model, parameter, set or {})
    free += [_exponent(input_exponent)] if input_exponent else []

    reading = {"rate": rate, "unit": unit, "mains": mains, "window": window, "every": every}
    found = _spectra(source, channel, spectra, is_whittle, **reading)
    found = _with_averages(found, averages, is_whittle)
    with blaming(origin_of(source)):
        usual = HARTOYO_BAND if run and run.model_key == "liley" else making.USUAL_BAND
        found = found.within(band, usual, len(free) or len(RANGES))
    tracking = "blocks" in found.labels and not (run or independent) if track is None else track
    fitter: Fitter | ModelFitter
    if run:
        with blaming(run.origin):
            fitter = ModelFitter(run, free, found, samples, seed, threads)
    else:
        fitter = Fitter(found, samples, seed, threads, tracking, is_whittle)

    digest = hashlib.sha256(np.float32(np.log(np.vstack([found.frequency, found.power]))).tobytes())
    choices = {"samples": samples, "seed": seed, "tracking": tracking}
    settings = fitter.settings | {"spectra": digest.hexdigest()} | choices
    settings |= {"averages": averages} if averages else {}
    facts = {"unit": found.unit, "band_hz": found.frequency[[0, -1]].tolist()}
    journal = Journal(path, settings, facts) if path else None
    if journal and path:
        journal.resume() if resume and path.exists() else journal.begin()
    rows = _fitted_rows(fitter, len(found.power), journal, progress)
    table = _dataset(rows, found, fitter).assign_attrs(
        choices, likelihood=LIKELIHOODS[is_whittle], model=run.model.name if run else "gains"
    )
    warn_of_doubts(table)
    return table


def _is_whittle(likelihood: str | None, has_model: bool) -> bool:
    name = spelled_as(likelihood, LIKELIHOODS) if likelihood else LIKELIHOODS[has_model]
    if name is None:
        raise BadInput(f'likelihood cannot be "{likelihood}". Choose from: published, whittle.')
    if has_model and name != "whittle":
        raise BadInput("the published likelihood is for the gains. Leave it out with --model.")
    return name == "whittle"


def _exponent(given: str | tuple[float, float]) -> Free:
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = 0
    if not -4 <= low < high <= 4:
        raise BadInput("--input-exponent must be a rising range within ±4, like 0:2.")
    return Free(EXPONENT, (), low, high, "1")


def _spectra(
    source: Any, channel: str | None, expected: bool, is_tapered: bool, **reading: Any
) -> making.Spectra:
    hum, is_whole = read_mains(reading["mains"]), str(reading["window"]).strip().lower() == "all"
    length = 0 if is_whole else _seconds(reading["window"], "window", making.BLOCK_S)
    hop = _seconds(reading["every"], "every", 1) if reading["every"] else length
    with blaming(origin_of(source)):
        found = ready_made(source, channel, expected)
    if found:
        if unused := [name for name, value in reading.items() if value not in (None, "30 s")]:
            warn(f"the spectra are ready-made, so they take no {' and no '.join(unused)}.")
        return found
    recording = read_channel(source, channel, reading["rate"], reading["unit"], "uV")
    length = length or max(int(len(recording.values) / recording.rate_hz), making.BLOCK_S)
    with blaming(origin_of(source)):
        return making.of_recording(recording, length, hop or length, hum, is_tapered)


def _with_averages(
    found: making.Spectra, averages: float | None, is_whittle: bool
) -> making.Spectra:
    if averages is None:
        return found
    if not (is_whittle and found.averages is None and 0 < averages < np.inf):
        raise BadInput(
            "--averages is a positive number, for ready-made spectra with --model or "
            "--likelihood whittle. A recording's own is known."
        )
    return replace(found, averages=np.full(len(found.power), float(averages)))


def _seconds(given: str, key: str, least: int) -> int:
    seconds = positive(given, "s", key)
    if seconds % 1 or seconds < least:
        raise BadInput(f'{key} = "{given}" must be a whole number of seconds, from {least}.')
    return int(seconds)


def _fitted_rows(
    fitter: Fitter | ModelFitter, count: int, journal: Journal | None, progress: bool
) -> list[Row]:
    rows: list[Row] = list(journal.rows) if journal else []
    coming = fitter.rows(len(rows), journal and journal.carried)
    said = time.monotonic()
    with stop_requests() as signals:
        for row, carried in coming:
            rows.append(row)
            if journal:
                journal.add(row, carried)
            if signals and len(rows) < count:
                advice = " Run the same command with --resume to go on." if journal else ""
                raise Interrupted(
                    f"stopped by {signals[0]} after {len(rows)} of {count} rows.{advice}"
                )
            if progress and time.monotonic() > said + _LINE_EVERY_S:
                said = time.monotonic()
                say(f"{len(rows) / count:4.0%}  {len(rows)} of {count} spectra")
    return rows


def _dataset(rows: list[Row], found: making.Spectra, fitter: Fitter | ModelFitter) -> xr.Dataset:
    table = from_records(rows)
    (axis,) = table.dims
    for name, unit in fitter.units.items():
        table[name].attrs["units"] = unit
    units = {"units": f"{squared(found.unit)}/Hz" if found.unit else ""}
    table["fitted_power"] = ((axis, "frequency"), fitter.fitted_power(table), units)
    table["power"] = ((axis, "frequency"), found.power, units)
    table = table.assign_coords(frequency=("frequency", found.frequency, {"units": "Hz"}))
    return table.assign_attrs(summary(table))
