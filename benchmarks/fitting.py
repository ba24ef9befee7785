"""The figures of docs/validation.md on fitting: python benchmarks/fitting.py DATA_FOLDER [PART...]

DATA_FOLDER holds resting-spectra and propofol-loc. All parts together take about 25 minutes.
"""

import csv
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from measure import measured_command
from scipy import stats

import fieldsim
from fieldsim.eeg.fitting.model import RANGES, Kernel, loop_strengths
from fieldsim.eeg.tables import read_table

COLUMN = {"A": (2.8, 3.6), "b": (35, 65), "p": (300, 600)}
UNITS = {"A": "mV", "b": "/s", "p": "/s"}


def quartiles(values):
    return "{1:.3g} (quartiles {0:.3g} to {2:.3g})".format(
        *np.nanquantile(values, [0.25, 0.5, 0.75])
    )


def resting(data):
    with (data / "resting-spectra" / "hartoyo2019_best_fits.csv").open() as file:
        rows = csv.DictReader(line for line in file if not line.startswith("#"))
        theirs = [row for row in rows if row["method"] == "ml"]
    subjects = [int(row["subject"]) - 1 for row in theirs]
    errors, rates = (np.array([float(r[n]) for r in theirs]) for n in ("rms_log10", "gamma_i [/s]"))
    spectra = data / "resting-spectra" / "EEGSpectra.mat"
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "fits.csv")
        options = "--model", "liley", "--channel", "S_c", "-o", table
        wall, memory, _ = measured_command("fit", spectra, *options)
        fits = read_table(table)
    converged = int((fits.converged == "yes").sum())
    print(f"109 spectra: {wall:.0f} s, {memory:.0f} MB, {converged} converged")
    print(f"R-hat {quartiles(fits.r_hat)}, effective size {quartiles(fits.ess)}")
    ours = fits.isel(spectrum=subjects)
    print(f"error {quartiles(ours.rms_log10)}; theirs {quartiles(errors)}")
    print(f"gamma_i, best {quartiles(ours.gamma_i)}; theirs {quartiles(rates)}")
    print(f"gamma_i, posterior median {quartiles(ours.gamma_i_median)}")
    inside = ((ours.gamma_i_low <= rates) & (rates <= ours.gamma_i_high)).sum()
    print(f"Spearman {stats.spearmanr(ours.gamma_i, rates)[0]:.2f}; {int(inside)} of theirs inside")
    loose = " ".join(ours.unconstrained.values).split()
    print("unconstrained:", {str(name): loose.count(name) for name in sorted(set(loose))})


def power_law(data):
    with (data / "resting-spectra" / "hartoyo2019_best_fits.csv").open() as file:
        subjects = sorted({int(line.split(",")[0]) - 1 for line in file if line[0].isdigit()})
    spectra = data / "resting-spectra" / "EEGSpectra.mat"
    fits = fieldsim.fit(spectra, channel="S_c", model="liley", input_exponent="0:2", samples=500)
    ours = fits.isel(spectrum=subjects)
    print(f"error {quartiles(ours.rms_log10)}, exponent {quartiles(ours.input_exponent)}")


def loss_of_consciousness(data):
    for exponent in (None, "0:2"):
        spectra = data / "propofol-loc" / "spectra_pre_post.mat"
        fits = fieldsim.fit(spectra, model="liley", input_exponent=exponent, samples=4000)
        print(f"exponent {exponent}: error {quartiles(fits.rms_log10)}")
        for name in ("gamma_i", "gamma_i_median"):
            before, after = (
                fits[name].sel(spectrum=[f"{when}X:{i}" for i in range(1, 14)]).values
                for when in ("pre", "post")
            )
            print(
                f"  {name}: {quartiles(before)}, then {quartiles(after)}; it falls in "
                f"{(after < before).sum()} of 13, p = {stats.wilcoxon(before, after).pvalue:.2g}"
            )
        print(f"  unconstrained in {fits.attrs['unconstrained']['gamma_i']} of 26")


def coverage(_):
    """Of Jansen-Rit columns that the simulator steps, with parameters drawn from the prior."""
    random, found = np.random.default_rng(0), {"30 s": [], "300 s": []}
    spans = [f"{name}={low}:{high} {UNITS[name]}" for name, (low, high) in COLUMN.items()]
    with tempfile.TemporaryDirectory() as folder:
        while len(found["30 s"]) < 100:
            true = {name: random.uniform(*limits) for name, limits in COLUMN.items()}
            run = {
                "model": "jansen-rit",
                "seed": len(found["30 s"]),
                "parameters": {name: f"{true[name]} {UNITS[name]}" for name in "Ab"},
                "input": {"p": {"mean": f"{true['p']} /s", "density": "1e-4 /s"}},
                "time": {"duration": "310 s", "step": "200 us", "precision": "float64"},
                "record": {"every": "4 ms", "start": "10 s"},
            }
            try:
                fieldsim.predicted_spectrum(run)
            except fieldsim.BadInput:
                continue  # It oscillates by itself.
            fieldsim.run(run, store := Path(folder, "column.zarr"), overwrite=True)
            frames = fieldsim.open_store(store)
            for window, rows in found.items():
                some = frames.isel(time=slice(250 * int(window.split()[0])))
                fit = fieldsim.fit(some, model="jansen-rit", parameter=spans, window="all")
                rows.append(
                    [[fit[f"{n}_{e}"].item() - true[n] for e in ("low", "high")] for n in true]
                )
    for window, rows in found.items():
        print(window, *_covered(np.array(rows), COLUMN), sep="\n  ")


def _covered(errors, names):
    """From the ends of the intervals less the truth, as [case, parameter, end]."""
    for name, (low, high) in zip(names, errors.transpose(1, 2, 0), strict=True):
        inside = np.mean((low <= 0) & (high >= 0))
        yield f"{name}: covered in {inside:.0%}, median width {np.median(high - low):.3g}"


def _stable_gains(count, random):
    states = random.uniform(*np.transpose(list(RANGES.values())), (4 * count, len(RANGES)))
    states[:, -1] = 10 ** random.uniform(-17, -12, len(states))
    return states[Kernel().unstable_zeros(states) == 0][:count]


def _eeg(state, seconds, random, rate=200):
    frequency = np.fft.rfftfreq(2 * seconds * rate, 1 / rate)
    white = np.fft.rfft(random.normal(size=2 * seconds * rate))
    values = np.fft.irfft(white * np.sqrt(Kernel().spectra(state[None], frequency)[0]))
    return 20 * values[: seconds * rate] / values.std()


def gains(_):
    random = np.random.default_rng(0)
    states = _stable_gains(100, random)
    true = np.column_stack([*loop_strengths(states).values(), states[:, 7]])
    names = [*"XYZ", "t0"]
    for seconds, likelihood in ((30, "published"), (30, "whittle"), (300, "whittle")):
        random, options = np.random.default_rng(1), {"window": "all", "likelihood": likelihood}
        fits = [fieldsim.fit(_eeg(state, seconds, random), rate=200, **options) for state in states]
        fits = xr.concat(fits, "time_s")
        ends = np.array([[fits[f"{n}_{end}"] for n in names] for end in ("low", "high")]).T
        print(f"{likelihood}, {seconds} s", *_covered(ends - true[..., None], names), sep="\n  ")
        for name, truth in zip("XY", true.T, strict=False):
            errors = fits[name].values - truth
            print(
                f"  {name}: median error {np.median(abs(errors)):.3f}, bias {np.median(errors):.3f}"
            )


def steady_states(_):
    """The median X over five minutes, with and without the carried prior."""
    random = np.random.default_rng(2)
    states = _stable_gains(40, random)
    signals = [_eeg(state, 300, random) for state in states]
    for likelihood in ("published", "whittle"):
        for track in (True, False):
            options = {"rate": 200, "track": track, "likelihood": likelihood, "samples": 3000}
            medians = [float(fieldsim.fit(each, **options).X.median()) for each in signals]
            errors = np.abs(medians - loop_strengths(states)["X"])
            print(f"{likelihood}, track={track}: {quartiles(errors)}, at most {errors.max():.3f}")


PARTS = (resting, power_law, loss_of_consciousness, coverage, gains, steady_states)

if __name__ == "__main__":
    warnings.simplefilter("ignore", fieldsim.FieldsimWarning)
    for part in PARTS:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            print(f"== {part.__name__}", flush=True)
            part(Path(sys.argv[1]))
