"""From a recording, or a table of spectra, to corticothalamic gains with their uncertainties."""

import hashlib
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.backends.base import Tuning
from fieldsim.eeg.fitting import spectra as making
from fieldsim.eeg.fitting.journal import Journal
from fieldsim.eeg.fitting.model import RANGES, UNITS
from fieldsim.eeg.fitting.posterior import Prior
from fieldsim.eeg.fitting.rows import Fitter, Row
from fieldsim.eeg.mains import read_mains
from fieldsim.eeg.reading.recording import origin_of, read_channel
from fieldsim.eeg.tables import from_records
from fieldsim.equations.units import squared
from fieldsim.errors import BadInput, Interrupted, warn
from fieldsim.host.resources import usable_threads
from fieldsim.host.signals import stop_requests
from fieldsim.runfile.resolve import blaming
from fieldsim.runfile.values import positive
from fieldsim.simulation.progress import say
from fieldsim.store.files import require_free

_LINE_EVERY_S = 10


def fit(
    source: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    channel: str | None = None,
    rate: str | float | None = None,
    unit: str | None = None,
    mains: str | float | None = None,
    spectra: bool = False,
    band: tuple[float, float] | None = None,
    window: str = "30 s",
    every: str | None = None,
    track: bool | None = None,
    samples: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """One row for each window of a recording, over `time_s`, or for each ready-made `spectrum`.

    `source` is what `read_recording` takes, or has an axis of frequency; `spectra` insists on the
    latter. `band` is in Hz. `track` carries each posterior on as the next prior, and is the default
    for a recording. `output` is a CSV file that gains each row as it is finished. The result also
    has the data's `power` and the best fit's `fitted_power`.
    """
    path = None if output is None else Path(output).expanduser()
    if resume and (overwrite or path is None):
        raise BadInput("--resume needs an output, and keeps it. Give one, without --overwrite.")
    if path:
        require_free(path, overwrite or resume, "Give another name, --resume, or --overwrite.")
    if not (100 <= samples <= 10**7 and seed >= 0):
        raise BadInput("samples must be from 100 to 10000000, and the seed not negative.")
    threads = Tuning.asked(threads, None, None).threads or usable_threads()
    hum, length = read_mains(mains), _seconds(window, "window", making.BLOCK_S)
    hop = _seconds(every, "every", 1) if every else length
    with blaming(origin_of(source)):
        found = making.ready_made(source, channel, spectra)
    for_signals = {"rate": rate, "unit": unit, "mains": mains, "every": every}
    for_signals["window"] = None if window == "30 s" else window
    if found and (unused := [name for name, value in for_signals.items() if value is not None]):
        warn(f"the spectra are ready-made, so they take no {' and no '.join(unused)}.")
    recording = None if found else read_channel(source, channel, rate, unit, "uV")
    with blaming(origin_of(source)):
        found = making.of_recording(recording, length, hop, hum) if recording else found
        assert found
        found = found.within(band)
    tracking = bool(recording) if track is None else track
    digest = hashlib.sha256(np.float32(np.log(np.vstack([found.frequency, found.power]))).tobytes())
    settings = {
        "spectra": digest.hexdigest(),
        "samples": samples,
        "seed": seed,
        "tracking": tracking,
    }
    fitter = Fitter(found, samples, seed, threads)
    journal = Journal(path, settings) if path else None
    if journal and path:
        journal.resume() if resume and path.exists() else journal.begin()
    rows = _fitted_rows(fitter, len(found.power), tracking, journal, progress)
    return _dataset(rows, found, fitter).assign_attrs(tracking=tracking, samples=samples, seed=seed)


def _seconds(given: str, key: str, least: int) -> int:
    seconds = positive(given, "s", key)
    if seconds % 1 or seconds < least:
        raise BadInput(f'{key} = "{given}" must be a whole number of seconds, from {least}.')
    return int(seconds)


def _fitted_rows(
    fitter: Fitter, count: int, tracking: bool, journal: Journal | None, progress: bool
) -> list[Row]:
    rows: list[Row] = list(journal.rows) if journal else []
    carried = Prior(*map(np.array, journal.carried)) if journal and journal.carried else None
    coming = fitter.tracked(len(rows), carried) if tracking else fitter.independent(len(rows))
    said = time.monotonic()
    with stop_requests() as signals:
        for row, prior in coming:
            rows.append(row)
            if journal:
                journal.add(row, prior and [prior.centre.tolist(), prior.covariance.tolist()])
            if signals and len(rows) < count:
                advice = " Run the same command with --resume to go on." if journal else ""
                raise Interrupted(
                    f"stopped by {signals[0]} after {len(rows)} of {count} rows.{advice}"
                )
            if progress and time.monotonic() > said + _LINE_EVERY_S:
                said = time.monotonic()
                say(f"{len(rows) / count:4.0%}  {len(rows)} of {count} spectra")
    return rows


def _dataset(rows: list[Row], found: making.Spectra, fitter: Fitter) -> xr.Dataset:
    table = from_records(rows)
    (axis,) = table.dims
    for name, unit in UNITS.items():
        table[name].attrs["units"] = unit
    best = np.column_stack([table[name] for name in RANGES])
    fitted = table["scale"].values[:, None] * fitter.kernel.spectra(best, found.frequency)
    units = {"units": f"{squared(found.unit)}/Hz" if found.unit else ""}
    table["power"] = ((axis, "frequency"), found.power, units)
    table["fitted_power"] = ((axis, "frequency"), fitted, units)
    table.attrs = {
        "spectra": len(rows),
        "fitted": int(table["chi2"].count()),
        "band_hz": found.frequency[[0, -1]].tolist(),
        "bins": len(found.frequency),
        "median": {
            n: float(table[n].median()) for n in ("X", "Y", "Z", "rms_error", "acceptance", "ess")
        },
    }
    return table.assign_coords(frequency=("frequency", found.frequency, {"units": "Hz"}))
