"""Against values measured with NFTsim."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import fieldsim
from tests.support import RUNS, assert_close, frames

WAKE = RUNS / "corticothalamic-wake.toml"


def test_wake_rests_where_it_should():
    changes = {
        "input.phi_n.sd": 0,
        "time.duration": "1 s",
        "record.variables": ["Q_e", "Q_r", "Q_s"],
    }
    result = frames(WAKE, changes | {"time.precision": "float64"})
    for name, rate in (("Q_e", 5.248), ("Q_r", 15.396), ("Q_s", 8.790)):
        np.testing.assert_allclose(result[name], rate, atol=5e-4)


def test_the_spectrum_of_wake():
    result = fieldsim.spectrum(frames(WAKE, {"time.duration": "305 s"}), skip="5 s")
    shares = 100 * result.band_power / result.band_power.sum()
    np.testing.assert_allclose(shares, [13, 12, 34, 34, 7], atol=2)
    assert float(result.power.sel(frequency=slice(4, 45)).idxmax()) == pytest.approx(9, abs=0.5)


def test_the_absence_cycle():
    phi_e = frames(RUNS / "absence-seizure.toml").phi_e.values.ravel()[15_000:]
    spikes = find_peaks(phi_e, height=0.9 * phi_e.max())[0]
    assert 1000 / np.diff(spikes).mean() == pytest.approx(2.83, rel=0.02)
    assert (phi_e.min(), phi_e.max()) == pytest.approx((1.772, 13.9), rel=0.02)


def test_spindles_peak_in_the_spindle_band():
    result = fieldsim.spectrum(
        frames(WAKE, {"preset": "spindles", "time.duration": "30 s"}), skip="5 s"
    )
    # The thalamic loop rings near sqrt(alpha beta) / 2 pi = 14.5 Hz.
    assert float(result.power.sel(frequency=slice(5, 45)).idxmax()) == pytest.approx(14.5, abs=1)


def test_every_back_end_agrees(backend):
    changes = {"time.duration": "0.12 s", "time.precision": "float64", "input.phi_n.sd": "1 /s"}
    assert_close(frames(WAKE, changes, "numpy"), frames(WAKE, changes, backend), 1e-10)
