"""The figures of docs/validation.md for recorded EEG. That page names the four public datasets."""

import argparse
import json
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import fieldsim
from fieldsim import diagnostics
from fieldsim.eeg.classifying.classifier import SHIPPED_INDEX
from fieldsim.eeg.classifying.labels import stages_of
from fieldsim.eeg.classifying.scores import spearman
from fieldsim.eeg.fitting.model import RANGES, Kernel, loop_strengths
from fieldsim.eeg.fitting.rows import CONSCIOUS_BELOW
from fieldsim.eeg.reading.matlab import read_variables

BIS = {"cuts": [40, 60, 80], "lag": "45 s", "missing": -1}
STAGES = {"1": "N3", "2": "N2", "3": "N1", "4": "REM", "5": "wake"}


def _bis_tables(data):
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
    return files, tables, labels, alone


def index(data):
    """Remakes the shipped index."""
    trained = fieldsim.train(_bis_tables(data)[2], **BIS)
    trained["credit"] = (
        "Learnt from the EEG and BIS of 16 surgical patients: Li Ma, figshare 5589841, CC BY 4.0; "
        "Liu, Ma, Fan, Abbod and Shieh, PeerJ 6:e4817."
    )
    SHIPPED_INDEX.write_text(json.dumps(trained, indent=1, allow_nan=False) + "\n")


def depth(data):
    files, tables, labels, alone = _bis_tables(data)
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
    suppressed = facts.suppressed_share
    print(f"suppressed {suppressed.min():.1%} to {suppressed.max():.1%} by patient")
    strange, errors, shares, values = [], [], [], []
    for file, table in zip(files, tables, strict=True):
        others = fieldsim.train([row for row in labels if row["subject"] != file.stem], **BIS)
        found = fieldsim.classify(table, others)
        bis = read_variables(file)["bis"]
        at = found.reindex(time_s=5.0 * np.arange(1, len(bis) + 1) - 45).isel(time_s=bis >= 0)
        strange.append(float(found.unfamiliar.mean()))
        errors.append(float(np.nanmedian(abs(at["index"] - bis[bis >= 0]))))
        shares, values = [*shares, *at.suppression.values], [*values, *bis[bis >= 0]]
    print("left out in turn: unfamiliar", np.sort(strange).round(2))
    print("median distance from BIS", np.sort(errors).round(1))
    bands = pd.cut(shares, [-1, 0.05, 0.3, 0.6, 1])
    print("BIS by suppression", pd.Series(values).groupby(bands).agg(["median", "size"]))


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


def bands(data):
    """What a band that ends at 20 Hz does to `published_class`, in people who are awake."""

    def count(name, fits):
        print(name, fits.published_class.to_series().value_counts().to_dict())

    resting_file = data / "resting-spectra" / "EEGSpectra.mat"
    resting_fits = fieldsim.fit(resting_file, channel="S_o", samples=100)
    count("109 with open eyes, to 20 Hz", resting_fits)
    conscious = resting_fits.published_class == "conscious"
    states = np.column_stack([resting_fits[name][conscious] for name in RANGES])
    frequency = np.arange(1, 45.1, 0.25)
    noise = np.random.default_rng(0).gamma(15, 1 / 15, (4, len(states), len(frequency)))
    power = (noise * Kernel().spectra(states, frequency)).reshape(-1, len(frequency))
    simulated = xr.DataArray(power, {"frequency": frequency}, ("state", "frequency"))
    edf = data / "formats" / "S001R01.edf"
    channels = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "O1", "O2", "P3", "P4", "F3", "F4"]
    for band in ((1, 45), (1, 20)):
        options = {"band": band, "samples": 100}
        count(f"{band} simulated conscious states", fieldsim.fit(simulated, **options))
        before = data / "propofol-loc" / "spectra_pre_post.mat"
        count(f"{band} 13 before propofol", fieldsim.fit(before, channel="preX", **options))
        fits = [fieldsim.fit(edf, channel=name, window="all", **options) for name in channels]
        print(band, {n: f.published_class.item() for n, f in zip(channels, fits, strict=True)})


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
    parts = {
        f.__name__: f for f in (synthetic, resting, bands, sleep, loss_of_consciousness, depth)
    }
    usual, parts["index"] = list(parts), index
    warnings.simplefilter("ignore", fieldsim.FieldsimWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the datasets")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=usual)
    given = parser.parse_args()
    for name in given.only:
        print(f"\n{name}", flush=True)
        parts[name](given.data)
