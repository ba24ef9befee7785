import json

import numpy as np
import pandas as pd
import pytest

import fieldsim
from fieldsim import FieldsimWarning
from fieldsim.eeg.classifying.classifier import SHIPPED_INDEX
from tests.eeg.signals import eeg_like

pytestmark = pytest.mark.filterwarnings("ignore:.*seconds are rejected")


def _bursting(shares, rate=125, noise=1.2):
    """Two minutes for each share, with a burst every ten seconds."""
    count, random = 120 * rate * len(shares), np.random.default_rng(0)
    in_burst = np.arange(count) / rate % 10 >= 10 * np.repeat(shares, 120 * rate)
    return in_burst * eeg_like(count // rate, rate, rms=25) + random.normal(0, noise, count)


@pytest.mark.parametrize(("rate", "hum", "drift"), [(125, 0, 0), (256, 20, 300), (500, 0, 0)])
def test_the_share_of_the_last_minute(rate, hum, drift):
    shares = [0, 0.2, 0.5, 0.8, 0.95, 1]
    time = np.arange(720 * rate) / rate
    values = _bursting(shares, rate) + hum * np.sin(100 * np.pi * time) + drift * np.sin(time / 200)
    found = fieldsim.track(values, rate=rate).suppression.values
    np.testing.assert_allclose(found[109::120], shares, atol=0.02)
    assert found[3 * 120 + 29] == pytest.approx(0.65, abs=0.02)


def test_a_lost_lead_is_no_suppression():
    values, time = _bursting([0, 0, 0, 0, 0.5], 250), np.arange(30_000) / 250
    values[30_000:60_000], values[60_000:90_000] = 37.0, np.nan
    values[90_000:120_000] = 400 * np.sin(100 * np.pi * time) + 0.01 * values[:30_000]
    found = fieldsim.track(values, rate=250).suppression.values
    assert np.isnan(found[[230, 350, 470]]).all()
    assert (np.nanmax(found[:470]), found[-1]) == pytest.approx((0, 0.5), abs=0.02)


@pytest.mark.filterwarnings("ignore:.*unlike the EEG")
def test_the_shipped_index_falls_to_zero(cli, tmp_path):
    np.savetxt(tmp_path / "a.csv", _bursting([0, 0.3, 0.5, 0.7, 0.9, 1]), header="Rate = 125 Hz")
    index = fieldsim.classify(tmp_path / "a.csv")["index"].values[109::120]
    assert (np.diff(index) < 0).all()
    assert (index[2] < index[0] / 2, index[4] < 5, index[5]) == (True, True, 0)
    assert cli("track", "a.csv", "-o", "t.csv").status == 0
    for source in ("a.csv", "t.csv"):
        assert cli("classify", source, "-o", f"{source}.csv", "--plot", "a.png").status == 0
    direct, through_a_table = (pd.read_csv(tmp_path / f"{name}.csv.csv") for name in "at")
    # A table keeps ten digits.
    np.testing.assert_allclose(direct["index"], through_a_table["index"], atol=1e-5)


def test_a_wholly_flat_trace_reads_zero_with_a_warning():
    with pytest.warns(FieldsimWarning, match="100% of the recording is suppressed"):
        assert fieldsim.classify(_bursting([1]), rate=125)["index"][-1] == 0


@pytest.mark.filterwarnings("ignore:97% of the recording is suppressed")
def test_labels_that_rise_with_depth_end_at_the_top():
    def rows(subject):
        for level, peak in enumerate((25, 10, 3)):
            table = fieldsim.track(eeg_like(40, seed=subject, peak_hz=peak), rate=125)
            yield {"recording": table, "subject": subject, "label": level}

    trained = fieldsim.train([*rows(1), *rows(2)])
    found = fieldsim.classify(_bursting([0.97]), trained, rate=125)
    assert found.label.values[-1] == "2"


def test_a_signal_unlike_its_examples_gets_a_warning():
    with pytest.warns(FieldsimWarning, match="unlike the EEG"):
        fieldsim.classify(np.random.default_rng(0).normal(0, 60, 7500), rate=125)


def test_the_shipped_index_ranks_a_patient_that_it_learnt_from(data):
    assert "CC BY 4.0" in json.loads(SHIPPED_INDEX.read_text())["credit"]
    path = data / "anaesthesia-bis" / "case22.mat"
    found = fieldsim.classify(path, rate=125)
    bis = fieldsim.read_recording(path, channel="bis", rate=0.2, unit="1").values
    index = found["index"].reindex(time_s=5.0 * np.arange(1, len(bis) + 1) - 45).values
    assert np.nanmedian(abs(index - bis)[bis >= 0]) < 10


def test_low_voltage_without_bursts_gets_a_warning():
    with pytest.warns(FieldsimWarning, match="have no bursts"):
        fieldsim.track(eeg_like(90, rms=3), rate=125)


@pytest.mark.parametrize(("noise", "share"), [(0.3, 0), (1.5, 0.3)])
def test_the_last_bits_flicker_is_a_monitors_check_and_more_is_suppression(noise, share):
    found = fieldsim.track(np.round(_bursting([0.3], noise=noise)), rate=125, unit="uV")
    assert found.suppression[-11] == pytest.approx(share, abs=0.02)
