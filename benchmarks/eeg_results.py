"""The figures of docs/validation.md for recorded EEG. That page names the four public datasets."""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import fieldsim
from fieldsim import diagnostics
from fieldsim.eeg.classifying.labels import stages_of
from fieldsim.eeg.classifying.scores import spearman
from fieldsim.eeg.fitting.model import RANGES, Kernel, loop_strengths
from fieldsim.eeg.fitting.rows import CONSCIOUS_BELOW
from fieldsim.eeg.reading.matlab import read_variables

BIS = {"cuts": [40, 60, 80], "lag": "45 s", "missing": -1}
STAGES = {"1": "N3", "2": "N2", "3": "N1", "4": "REM", "5": "wake"}


def depth(data):
    files = sorted((data / "anaesthesia-bis").glob("*.mat"))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        recordings = [fieldsim.read_recording(each, rate="125 Hz") for each in files]
        tables = list(pool.map(fieldsim.track, recordings))
    labels, alone = [], []
    for file, table in zip(files, tables, strict=True):
        bis = read_variables(file)["bis"]
        times = 5 * np.arange(1, len(bis) + 1)
        row = {"recording": table, "subject": file.stem}
        labels += [row | {"time_s": t, "label": value} for t, value in zip(times, bis, strict=True)]
        smooth = table["hfd"].to_series().rolling(30, min_periods=5).median().reindex(times - 45.0)
        known = smooth.notna().to_numpy() & (bis >= 0)
        alone.append(spearman(smooth.to_numpy()[known], bis[known]))
    facts = pd.DataFrame([each.attrs for each in tables])
    print(
        f"{len(files)} cases, {facts.seconds.sum() / 3600:.1f} h, {facts.restarts.sum()} restarts"
    )
    print(f"rejected {np.average(facts.rejected_share, weights=facts.seconds):.1%}, from", end=" ")
    print(f"{facts.rejected_share.min():.0%} to {facts.rejected_share.max():.0%} by patient")
    print((pd.DataFrame(list(facts.reasons)).sum() / facts.seconds.sum()).round(3).to_dict())
    for flag in ("saturated", "at_limit"):
        print(f"{flag}: {sum(float(t[flag].sum()) for t in tables) / facts.seconds.sum():.2%}")
    print(f"the fractal dimension's 30 s median alone: Spearman {np.median(alone):.2f}")
    for method in ("kalman", "arma", "hfd", "combined"):
        scores = fieldsim.validate(labels, method=method, **BIS)
        shown = {key: round(v, 3) for key, v in scores.items() if isinstance(v, float | int)}
        print(method, shown, scores["confusion"])
    print(scores["chance"], np.sort(list(scores["spearman"].values())).round(2))


def loss_of_consciousness(data):
    table = fieldsim.track(data / "propofol-loc" / "sampleTimeSeries1.mat")
    for start, end in ((-300, -200), (-200, -60), (-60, 0), (0, 66)):
        medians = table[["B", "b", "p", "hfd"]].sel(time_s=slice(start, end)).median()
        print(f"{start} to {end} s:", {name: round(float(v), 2) for name, v in medians.items()})
    print(f"monotonicity {diagnostics.monotonicity(table.B, table.b):.2f}")
    print("resting:", diagnostics.resting_control(data / "formats" / "S001R01.edf", channel="Oz"))
    fits = fieldsim.fit(data / "propofol-loc" / "spectra_pre_post.mat")
    difference, patients = fits.X - fits.Y, range(1, 14)
    before, after = (
        difference.sel(spectrum=[f"{n}:{i}" for i in patients]).values for n in ("preX", "postX")
    )
    print(
        f"X - Y rises in {(after > before).sum()} of 13, "
        f"from {np.median(before):.2f} to {np.median(after):.2f}"
    )
    print(
        f"below the threshold: {(before < CONSCIOUS_BELOW).sum()} before, "
        f"{(after < CONSCIOUS_BELOW).sum()} after"
    )
    labels = [
        {"recording": fits, "spectrum": f"{name}:{i}", "subject": i, "label": name}
        for name in ("preX", "postX")
        for i in patients
    ]
    scores = fieldsim.validate(labels, method="discriminant", levels=["preX", "postX"])
    print("discriminant", {key: scores[key] for key in ("sensitivity", "prediction_probability")})


def resting(data):
    fits = fieldsim.fit(data / "resting-spectra" / "EEGSpectra.mat")
    states = np.column_stack([fits[name] for name in RANGES])
    print(f"{(Kernel().unstable_zeros(states) == 0).sum()} of {len(states)} fits are stable")
    for name in ("S_c", "S_o"):
        errors = fits.rms_error.values[fits.spectrum.str.startswith(name)]
        print(
            f"{name}: median error {np.median(errors):.3f}; each third {np.median(errors[::3]):.3f}"
        )


def sleep(data):
    for track in (True, False):
        fits = fieldsim.fit(data / "sleep" / "segment_data.csv", rate="100 Hz", track=track)
        stages = pd.Series(stages_of(fits, data / "sleep" / "segment_stages.csv")).map(STAGES)
        difference = pd.Series((fits.X - fits.Y).values)
        print(
            f"tracking {track}:",
            difference.groupby(stages).median().round(2).to_dict(),
            fits.attrs["median"],
        )
        onset = stages[stages != "REM"].index[-1] + 1
        print(
            "  from two windows before the last REM:",
            difference[onset - 2 : onset + 8].round(2).tolist(),
        )
        print("  classes:", pd.crosstab(stages, fits.published_class.values).to_dict("index"))


def synthetic(_):
    random, kernel, frequency = np.random.default_rng(0), Kernel(), np.arange(1, 45.1, 0.25)
    states = random.uniform(*np.transpose(list(RANGES.values())), (1000, len(RANGES)))
    states[:, -1] = 10 ** random.uniform(-15, -12, len(states))
    states = states[kernel.unstable_zeros(states) == 0][:200]
    power = kernel.spectra(states, frequency) * random.normal(1, 0.1, (len(states), len(frequency)))
    fits = fieldsim.fit(xr.DataArray(power, {"frequency": frequency}, ("state", "frequency")))
    for name, true in loop_strengths(states).items():
        low, high = fits[f"{name}_low"].values, fits[f"{name}_high"].values
        print(
            f"{name}: median error {np.median(abs(fits[name] - true)):.3f}, interval "
            f"{np.median(high - low):.2f} wide, "
            f"covering {np.mean((low < true) & (true < high)):.0%}"
        )
    print(fits.attrs["median"])


if __name__ == "__main__":
    parts = {f.__name__: f for f in (synthetic, resting, sleep, loss_of_consciousness, depth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the datasets")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    given = parser.parse_args()
    for name in given.only:
        print(f"\n{name}", flush=True)
        parts[name](given.data)
