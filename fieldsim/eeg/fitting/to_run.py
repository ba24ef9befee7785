"""A row of a fit's table as a run file, whose simulated spectrum is the fitted one."""

import copy
import math
import tempfile
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from fieldsim.analysis.prediction import predicted_spectrum
from fieldsim.description import given as kept
from fieldsim.description.noise_shape import density_in_time
from fieldsim.description.tabulate import tabulate
from fieldsim.eeg.fitting.any_model import EXPONENT
from fieldsim.eeg.fitting.choice import chosen
from fieldsim.eeg.fitting.from_gains import RATES, run_of_gains
from fieldsim.eeg.fitting.journal import notes_of, read_notes
from fieldsim.eeg.fitting.model import RANGES, Kernel
from fieldsim.eeg.fitting.spectra import USUAL_BAND
from fieldsim.eeg.fitting.summary import free_names
from fieldsim.eeg.reading.units import microvolts_in
from fieldsim.eeg.tables import read_table
from fieldsim.equations.declarations import Input
from fieldsim.equations.units import parse_unit, split_quantity, with_unit
from fieldsim.errors import BadInput, warn
from fieldsim.models import SHIPPED
from fieldsim.runfile.resolve import blaming, load_model_of, load_run
from fieldsim.theory.problem import Problem

Table = dict[str, Any]
# The output's sd, as a share of its resting value: where the data give no level, and at most.
_WEAK, _STRONGEST = 1e-4, 1e-3
_SERIES_RATE_HZ, _MUSCLE_SHARE = 1000, 0.1


def files_of_row(source: Path, number: int | None, output: Path) -> dict[Path, bytes]:
    """The run file `output`, and beside it any model file and noise that it needs."""
    with blaming(str(source)):
        fits, number = _fits(source, number)
        row, notes = fits.isel({fits["time_s"].dims[0]: number - 1}), _notes(source)
        if row["rejected"].item():
            raise BadInput(
                f"row {number} was not fitted: {row['rejected'].item()}. Choose another."
            )
        remarks = [f"Row {number} of the fit {source.name}."]
        files: dict[Path, bytes] = {}
        band = notes.get("band_hz", USUAL_BAND)
        with tempfile.TemporaryDirectory() as folder:
            if "rms_log10" in row:
                table = _fitted_run(source, row, notes, Path(folder, "model.py"))
            else:
                table = _run_of_gains(row, band, remarks)
            table["time"] |= {"step": "auto", "precision": "float64"}
            _set_noise_level(table, row, notes.get("unit", ""), remarks)
            if EXPONENT in row:
                files |= _coloured_noise(table, float(row[EXPONENT]), band[0], output, remarks)
        if text := notes.get("settings", {}).get("model"):
            model_file = output.with_name(f"{output.stem}.model.py")
            files[model_file], table["model"] = text.encode(), model_file.name
    comment = "".join(f"# {line}\n" for line in textwrap.wrap(" ".join(remarks), 98))
    return files | {output: f"{comment}\n{tomli_w.dumps(table)}".encode()}


def _fits(source: Path, number: int | None) -> tuple[xr.Dataset, int]:
    if not source.is_file():
        raise BadInput("there is no such file. Give the table that `fieldsim fit` wrote.")
    fits = read_table(source)
    if fits is None or not ("rms_log10" in fits or all(name in fits for name in RANGES)):
        raise BadInput("it is no table of fits. Give one that `fieldsim fit` wrote.")
    count = fits["time_s"].size
    if number is None:
        number = 1 + int((fits["rejected"].values == "").argmax())
        if count > 1:
            warn(f"{source} has {count} rows, and row {number} is taken. --row chooses another.")
    if not 1 <= number <= count:
        raise BadInput(f"it has no row {number}. Give one from 1 to {count}.")
    return fits, number


def _notes(source: Path) -> Table:
    try:
        return read_notes(source)
    except BadInput:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _fitted_run(source: Path, row: xr.Dataset, notes: Table, model_file: Path) -> Table:
    settings, name = notes.get("settings", {}), row["model"].item()
    if "run" in settings:
        table = copy.deepcopy(settings["run"])
    elif name in SHIPPED:
        warn(
            f"{notes_of(source).name} is missing, so all that was not fitted is taken to be as in "
            f"`--model {name}`."
        )
        table = tabulate(chosen(name, None, {})[0])
    else:
        raise BadInput(f"its model and run are in {notes_of(source).name}. Put that beside it.")
    if "model" in settings:
        model_file.write_text(settings["model"], encoding="utf-8")
        table["model"] = str(model_file)
    table["initial"] = {"state": "equilibrium", "equilibrium": int(row["equilibrium"])}
    model = load_model_of(table, {})
    used = model.used_names()
    table["parameters"] = {name: v for name, v in table["parameters"].items() if name in used}
    table["input"] = {name: drive for name, drive in table["input"].items() if name in used}
    for free in (each for each in free_names(row) if each != EXPONENT):
        for member in model.groups.get(free, (free,)):
            value = with_unit(repr(float(row[free])), model.declared[member].unit)
            if isinstance(model.declared[member], Input):
                table["input"][member]["mean"] = value
            else:
                table["parameters"][member] = value
    return table


def _run_of_gains(row: xr.Dataset, band: tuple[float, float], remarks: list[str]) -> Table:
    gains = {name: float(row[name]) for name in RANGES}
    if not np.isfinite(list(gains.values())).all():
        raise BadInput("a gain of that row is missing. Choose another.")
    table = run_of_gains(gains)
    problem = Problem(load_run(table), "grid")
    misses = [abs(state["phi_e"] - RATES["e"]) for state in problem.states()]
    table["initial"] = {"equilibrium": 1 + int(np.argmin(misses))}
    rates = ", ".join(f"Q_{cells} = {rate:g} /s" for cells, rate in RATES.items())
    remarks.append(f"Gains do not fix the firing rates, so these were chosen: {rates}.")
    frequency = np.linspace(band[0], band[1], 200)
    states = np.array([list(gains.values()), list((gains | {"A_EMG": 0}).values())])
    whole, cortical = Kernel().spectra(states, frequency)
    if len(muscle := frequency[cortical < (1 - _MUSCLE_SHARE) * whole]):
        remarks.append(
            f"The fit puts over a tenth of the power from {muscle[0]:.0f} Hz down to muscle, which "
            "is not simulated."
        )
        warn(remarks[-1])
    return table


def _set_noise_level(table: Table, row: xr.Dataset, data_unit: str, remarks: list[str]) -> None:
    """The fit is of a linear spectrum, so the run must stay close to its resting state."""
    try:
        power = predicted_spectrum(table).power
    except BadInput as error:
        warn(f"this fit lies on the edge of stability, so its run may drift or ring: {error}")
        factor = 1e-12
    else:
        run = load_run(table)
        problem, name = Problem(run, "grid"), run.recordings[0].variables[0]
        resting = abs(problem.described(problem.values, problem.start()).get(name, 0))
        sd = math.sqrt(float(power.integrate("frequency")))
        factor = (_WEAK * (resting or 1) / sd) ** 2
        ours, theirs = microvolts_in(run.model.declared[name].unit), microvolts_in(data_unit)
        if "rms_log10" in row and ((ours and theirs) or data_unit == run.model.declared[name].unit):
            matched = float(row["scale"]) * ((theirs or 1) / (ours or 1)) ** 2
            factor = min(matched, (_STRONGEST * resting / sd) ** 2 or math.inf)
            remarks.append(f"The power of {name} is {factor / matched:.6g} times the fitted one.")
        else:
            remarks.append(f"The spectrum of {name} has the fitted shape, at an arbitrary level.")
    remarks.append("Stronger noise may drive the model out of the range in which it is linear.")
    for drive in table["input"].values():
        for key, change in (("density", factor), ("sd", math.sqrt(factor))):
            if quantity := split_quantity(str(drive.get(key, ""))):
                drive[key] = f"{quantity[0] * change:.7g} {quantity[1]}".strip()


def _coloured_noise(
    table: Table, exponent: float, lowest: float, output: Path, remarks: list[str]
) -> dict[Path, bytes]:
    """Each noise becomes a recorded series, whose density has the power law too."""
    run, files = load_run(table), {}
    if run.geometry.sites > 1:
        raise BadInput("noise like 1/f^η can be written for one site, not for a sheet.")
    count = math.ceil(run.time.duration * _SERIES_RATE_HZ) + 2
    frequency = np.fft.rfftfreq(count, 1 / _SERIES_RATE_HZ)
    law = np.maximum(frequency, lowest / 2) ** -exponent * (frequency > 0)
    random = np.random.default_rng(run.seed)
    for name, drive in run.inputs.items():
        if drive.noise and isinstance(drive.noise.sd, float):
            density = drive.noise.sd**2 * density_in_time(drive.noise, frequency) * law
            white = np.fft.rfft(random.standard_normal(count))
            values = np.fft.irfft(white * np.sqrt(density * _SERIES_RATE_HZ / 2), count)
            unit, path = run.model.unit_of(name), output.with_name(f"{output.stem}.{name}.npy")
            files[path] = kept.as_file(
                (run.typical_values[name] + values) / float(parse_unit(unit).scale)
            )
            series = {"series": path.name, "rate": f"{_SERIES_RATE_HZ} Hz", "unit": unit}
            table["input"][name] = {"mean": series}
    remarks.append(
        f"The noise falls as 1/f^{exponent:.3g} from {lowest / 2:g} Hz, and is in a file."
    )
    return files
