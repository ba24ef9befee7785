import csv
import json

import numpy as np
import pytest
from scipy import signal

import fieldsim
from fieldsim import BadInput
from tests.eeg.signals import eeg_like


def test_each_rejected_second_has_its_reason(cli, tmp_path):
    seconds, time = eeg_like(30, 250).reshape(30, 250), np.arange(250) / 250
    seconds[3, 17] = np.nan
    seconds[7] = 4
    seconds[10:13] *= 0.1
    seconds[16] *= 15
    seconds[20] += 40 * np.sin(2 * np.pi * 85 * time)
    seconds[24] += 300 * np.exp(-(((time - 0.5) / 0.04) ** 2))
    seconds[27] += 40 * np.sin(2 * np.pi * 100 * time)
    np.savetxt(tmp_path / "a.txt", seconds.ravel())
    arguments = ["track", "a.txt", "--rate", "250 Hz", "-o", "a.csv"]
    done = cli(*arguments, "--plot", "a.png", "--mains", "50", "--json")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [each["time_s"] for each in rows] == [str(each) for each in range(1, 31)]
    expected = {
        3: "gap",
        7: "flat",
        11: "rms_low",
        16: "rms_high",
        20: "muscle_high",
        24: "not_normal",
    }
    for second, reason in expected.items():
        assert reason in rows[second]["rejected"]
        assert rows[second]["B"] == rows[second]["hfd"] == ""
    assert "muscle" not in rows[27]["rejected"]
    assert sum(each["B"] != "" for each in rows) >= 18
    assert json.loads(done.out)["skipped_tests"] == []
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert "--overwrite" in cli(*arguments).err
    assert "the input itself" in cli(*arguments[:-1], "a.txt", "--overwrite").err


@pytest.mark.parametrize("mains", [50, 60])
def test_offset_drift_hum_and_rate_hardly_matter(mains):
    values = eeg_like(40)
    clean, faster = fieldsim.track(values, rate=125), signal.resample_poly(values, 8, 5)
    time = np.arange(len(faster)) / 200
    dirty = fieldsim.track(
        faster + 5e4 + 20 * time + 60 * np.sin(2 * np.pi * mains * time), rate=200
    )
    assert (clean.attrs["mains_hz"], dirty.attrs["mains_hz"]) == (None, mains)
    assert clean.attrs["skipped_tests"] == ["muscle"]
    for name in ("hfd", "arma_a1", "alpha_power", "rms"):
        assert float(abs(dirty[name] / clean[name] - 1).median()) < 0.02


def test_band_power_and_the_clock_across_stretches_at_an_odd_rate():
    rate, seconds = 173.61, 620
    time = np.arange(int(seconds * rate) + 1) / rate
    values = np.random.default_rng(0).normal(0, 20, len(time))
    values[(time > 610.1) & (time < 610.9)] = np.nan
    table = fieldsim.track(values, rate=rate)
    assert table.time_s[table.rejected == "gap"].values.tolist() == [611]
    assert table.sizes["time_s"] == seconds
    assert float(table.beta_power.mean()) == pytest.approx(400 * 17 / (rate / 2), rel=0.05)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (eeg_like(5) * 1e-6, {}, "give --unit V"),
        (eeg_like(5) * 1e-3, {}, "give --unit mV"),
        (eeg_like(5, rms=600), {}, "no usable epoch.*rms_high in 5"),
        (np.zeros(500), {}, "no usable epoch.*flat in 4"),
        (eeg_like(5)[:100], {}, "shorter than one second"),
        (eeg_like(5), {"rate": "12.5 Hz"}, "needs 80 Hz"),
        (eeg_like(5), {"unit": "counts"}, "no potential"),
        (eeg_like(5), {"mains": 55}, "Choose from"),
    ],
    ids=range(8),
)
def test_refusals(values, options, message):
    with pytest.raises(BadInput, match=message):
        fieldsim.track(values, **{"rate": 125} | options)


def test_a_whole_operation_runs_without_divergence(data):
    table = fieldsim.track(data / "anaesthesia-bis" / "case22.mat", rate="125 Hz")
    kept = table.isel(time_s=table.rejected == "")
    assert (table.sizes["time_s"], table.attrs["restarts"]) == (296192 // 125, 0)
    assert np.isfinite(kept[["B", "b", "p", "B_sd", "hfd"]].to_dataarray()).all()
    assert not kept.at_limit.any()
    # The patient is awake for the first four minutes.
    assert kept.hfd.sel(time_s=slice(240)).median() > kept.hfd.sel(time_s=slice(800, 1800)).median()


def test_a_model_that_drifts_on_resting_eeg_is_flagged(data):
    resting, changes = (
        data / "formats" / "S001R01.edf",
        {"A": "1.25 mV", "a": "50 /s", "b": "300 /s"},
    )
    assert fieldsim.track(resting, channel="Oz").attrs["saturated_share"] == 0
    with pytest.warns(fieldsim.FieldsimWarning, match="saturated in 100%"):
        fieldsim.track(resting, channel="Oz", set=changes)
