import csv
import json
import signal

import numpy as np
import pytest
import scipy.io
import scipy.signal
import xarray as xr

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.eeg.classifying.labels import stages_of
from fieldsim.eeg.fitting import journal
from fieldsim.eeg.fitting.likelihood import Bins
from fieldsim.eeg.fitting.model import RANGES, Kernel, loop_strengths
from fieldsim.eeg.fitting.posterior import Prior, Target, to_coordinates, to_parameters
from fieldsim.eeg.fitting.search import Optimum, effective_sizes
from fieldsim.eeg.fitting.spectra import of_recording

FREQUENCY = np.arange(1, 45.1, 0.25)
WAKE = np.array([13.1, -17.9, 12.1, -7.4, -1.0, 53, 310, 0.085, 30, 1e-14])
ASLEEP = np.array([15.4, -17.2, 4.2, -4.0, -0.09, 32, 310, 0.085, 30, 1e-14])


def _spectra(power):
    return xr.DataArray(np.atleast_2d(power), {"frequency": FREQUENCY}, ("state", "frequency"))


def _eeg(state, seconds, seed=0, rate=200):
    frequency = np.fft.rfftfreq(seconds * rate, 1 / rate)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=seconds * rate))
    return 1e7 * np.fft.irfft(white * np.sqrt(Kernel().spectra(state[None], frequency)[0]))


def test_random_stable_states_are_recovered_through_noise():
    random, kernel = np.random.default_rng(0), Kernel()
    states = random.uniform(*np.transpose(list(RANGES.values())), (100, 10))
    states[:, -1] = 10 ** random.uniform(-15, -12, 100)
    states = states[kernel.unstable_zeros(states) == 0][:40]
    power = kernel.spectra(states, FREQUENCY) * random.normal(1, 0.1, (40, len(FREQUENCY)))
    fits, true = fieldsim.fit(_spectra(power), samples=500), loop_strengths(states)
    assert max(np.median(abs(fits[name] - true[name])) for name in "XY") < 0.05
    errors = ((fits.fitted_power / power - 1) ** 2).weighted(1 / fits.frequency).mean("frequency")
    np.testing.assert_allclose(fits.rms_error, np.sqrt(errors))
    assert fits.rms_error.median() == pytest.approx(0.1, rel=0.1)


def test_the_sampler_recovers_a_gaussian():
    mixing = np.random.default_rng(0).normal(size=(10, 10)) + 2 * np.eye(10)
    mixing *= np.array([0.005, 0.005, 0.005, 0.3, 0.02, 1, 8, 0.0004, 0.8, 0.1])[:, None] / 3
    prior = Prior(to_coordinates(WAKE), mixing @ mixing.T)
    target = Target(Kernel(), Bins(np.empty(0)), np.empty(0), prior)
    start = Optimum(0, prior.centre + mixing[:, 0], np.zeros((10, 10)), np.empty(0))
    chain, acceptance = target.sample(start, 200_000, np.random.default_rng(1))
    white = np.linalg.solve(mixing, (chain - prior.centre).T)
    error = 1 / np.sqrt(effective_sizes(white.T).min())
    assert error < 0.02
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=4 * error)
    np.testing.assert_allclose(np.cov(white), np.eye(10), atol=4 * error)
    assert acceptance == pytest.approx(0.234, abs=0.01)


def test_without_data_it_samples_the_stable_part_of_the_ranges_evenly():
    random, kernel = np.random.default_rng(0), Kernel()
    even = random.uniform(*np.transpose(list(RANGES.values())), (20_000, 10))
    even = even[kernel.unstable_zeros(even) == 0, :8]
    target = Target(kernel, Bins(np.empty(0)), np.empty(0))
    start = Optimum(0, to_coordinates(WAKE), np.zeros((10, 10)), np.empty(0))
    chain = to_parameters(target.sample(start, 200_000, random)[0])[:, :8]
    errors = (chain.mean(axis=0) - even.mean(axis=0)) / even.std(axis=0)
    assert (np.abs(errors) < 4 * np.sqrt(1 / effective_sizes(chain) + 1 / len(even))).all()


def test_the_effective_size_of_an_autoregression():
    chain = scipy.signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=200_000))
    assert effective_sizes(chain[:, None])[0] == pytest.approx(200_000 * 0.1 / 1.9, rel=0.15)


def test_blocks_are_dropped_and_the_band_is_kept_clear():
    values, time = np.random.default_rng(0).normal(0, 10, 60_000), np.arange(60_000) / 200
    values += 30 * np.sin(2 * np.pi * 50 * time)
    values[2020:2130], values[8100] = 3, np.nan
    values[14_000:14_200] += 200 * np.hanning(200)
    values[18_000:24_000] = np.nan
    found = of_recording(fieldsim.read_recording(values, rate=200), 30, 30, None)
    assert found.labels["blocks"][:5].tolist() == [23, 23, 23, 0, 27]
    assert found.labels["time_s"][[0, -1]].tolist() == [30, 300]
    with pytest.warns(FieldsimWarning, match="only 1 to 80 Hz"):
        fitted = found.within((1, 95))
    assert np.abs(fitted.frequency - 50).min() > 1.5
    assert np.nanmean(fitted.power) == pytest.approx(10**2 / 100, rel=0.03)


@pytest.mark.long
def test_tracking_follows_a_change_and_a_stopped_night_goes_on(cli, tmp_path, monkeypatch):
    values = np.r_[_eeg(WAKE, 180), np.zeros(6000), _eeg(ASLEEP, 180, 1)]
    scipy.io.savemat(tmp_path / "a.mat", {"eeg": values, "fs": 200})
    (tmp_path / "stages.csv").write_text("Onset;Stage\n0;$wake\n195;N3\n")
    arguments = ["fit", "a.mat", "--samples", "2000", "-o"]
    done = cli(
        *arguments,
        "whole.csv",
        "--threads",
        1,
        "--plot",
        "a.png",
        "--labels",
        "stages.csv",
        "--json",
    )
    assert json.loads(done.out)["fitted"] == 12
    assert (tmp_path / "a.png").stat().st_size > 10_000
    rows = list(csv.DictReader((tmp_path / "whole.csv").read_text().splitlines()))
    assert (rows[6]["rejected"], rows[6]["X"], rows[5]["prior"]) == ("few_blocks", "", "carried")
    for some, state in ((rows[2:6], WAKE), (rows[10:], ASLEEP)):
        true = loop_strengths(state)
        found = np.mean([float(each["X"]) - float(each["Y"]) for each in some])
        assert found == pytest.approx(true["X"] - true["Y"], abs=0.13)  # Half their difference.

    adding = journal.Journal.add

    def add_then_stop(self, row, carried):
        adding(self, row, carried)
        if row["time_s"] == 210:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "add", add_then_stop)
        assert cli(*arguments, "cut.csv", "--resume").status == 75
    with (tmp_path / "cut.csv").open("a") as file:
        file.write("240,27,0.8")
    assert "other seed" in cli(*arguments, "cut.csv", "--resume", "--seed", 3).err
    assert "exists already" in cli(*arguments, "cut.csv").err
    assert cli(*arguments, "cut.csv", "--resume", "--threads", 2).status == 0
    assert (tmp_path / "cut.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_ready_made_spectra_in_any_layout(tmp_path):
    power = 1e12 * Kernel().spectra(np.array([WAKE, ASLEEP]), FREQUENCY)
    columns = np.c_[FREQUENCY, power.T]
    np.savetxt(
        tmp_path / "a.csv", columns[::-1], delimiter=";", header="Frequency (Hz);a;b", comments=""
    )
    np.savetxt(tmp_path / "b.txt", columns)
    np.savetxt(tmp_path / "c.csv", columns.T, delimiter=",")
    scipy.io.savemat(tmp_path / "d.mat", {"freq": FREQUENCY, "S": power, "n": 2})
    for name, said in (("a.csv", False), ("b.txt", True), ("c.csv", True), ("d.mat", False)):
        fits = fieldsim.fit(tmp_path / name, spectra=said, samples=100)
        np.testing.assert_allclose(fits.X, loop_strengths(np.array([WAKE, ASLEEP]))["X"], atol=0.01)
        assert fits.published_class.values.tolist() == ["conscious", "deep sleep"]
    assert fieldsim.fit(tmp_path / "d.mat", channel="s:2", samples=100).spectrum.item() == "S:2"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.where(p.frequency != 10, 0), "is zero at 10 Hz"),
        (lambda p: p.where(p.frequency != 10), "is missing at 10 Hz"),
        (lambda p: 10 * np.log10(p), "is negative.*decibels"),
        (lambda p: 10 * np.log10(p) + 200, "too flat.*decibels"),
        (lambda p: p[:, ::20], "too few bins: 9"),
    ],
)
def test_bad_spectra(change, message):
    with pytest.raises((BadInput, FieldsimWarning), match=message):
        fieldsim.fit(change(_spectra(Kernel().spectra(WAKE[None], FREQUENCY))))


def test_loss_of_consciousness_raises_x_minus_y(data):
    fits = fieldsim.fit(data / "propofol-loc" / "spectra_pre_post.mat", samples=100)
    difference = (fits.X - fits.Y).to_series()
    assert sum(difference[f"postX:{i}"] > difference[f"preX:{i}"] for i in range(1, 14)) >= 11


@pytest.mark.long
def test_sleep_stages_and_the_change_to_rem(data):
    values = fieldsim.read_recording(data / "sleep" / "segment_data.csv", rate="100 Hz")
    fits = fieldsim.fit(values, samples=3000)
    stages, difference = (
        np.array(stages_of(fits, data / "sleep" / "segment_stages.csv")),
        fits.X - fits.Y,
    )
    n3, n2, rem = (float(difference[stages == each].median()) for each in "124")
    assert min(n2, n3) > rem + 0.3
    first_of_rem = np.flatnonzero(stages != "4")[-1] + 1
    assert difference[first_of_rem + 1] < (n2 + rem) / 2 < difference[first_of_rem - 1]
    assert fits.attrs["band_hz"] == [1, 40]


@pytest.mark.parametrize("likelihood", ["published", "whittle"])
def test_a_carried_prior_does_not_hold_on_to_a_wrong_state(likelihood):
    """Half a minute of another state comes first."""
    state = np.array([11.7, -17.9, 12.1, -7.4, -1.0, 53, 310, 0.085, 30, 1e-14])
    misleading = state + np.r_[3, np.zeros(9)]
    medians = []
    for seed in range(4):
        values = np.r_[_eeg(misleading, 30, seed + 10), _eeg(state, 300, seed)]
        fits = fieldsim.fit(values, rate=200, likelihood=likelihood, samples=500)
        medians.append(float(fits.X[2:].median()))
    assert np.mean(medians) == pytest.approx(0.62, abs=0.04)
