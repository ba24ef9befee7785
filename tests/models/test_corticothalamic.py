"""Against values measured with NFTsim."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import fieldsim
from fieldsim.description.system import specialise
from fieldsim.equations import Model, delayed, exp
from fieldsim.equations.units import format_quantity
from fieldsim.models import load_model
from fieldsim.runfile.resolve import load_run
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


@pytest.mark.long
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


def _with_separate_synapses(slower):
    """The inhibitory potentials as variables of their own, with rates divided by `slower`."""
    m = Model("separate")
    values = fieldsim.describe_model("corticothalamic")["parameters"]
    preset = load_model("corticothalamic").presets["wake"].values
    p = {n: m.parameter(n, values[n]["unit"]) for n in preset}
    m.preset("wake", "", {n: format_quantity(v, values[n]["unit"]) for n, v in preset.items()})
    phi_n, phi_e = m.input("phi_n", "1/s", default=1), m.variable("phi_e", "1/s")
    E_e, I_e, V_r, E_s, I_s = (m.variable(n, "mV") for n in ("E_e", "I_e", "V_r", "E_s", "I_s"))
    Q_e, Q_r, Q_s = (
        p["Q_max"] / (1 + exp((p["theta"] - V) / p["sigma"])) for V in (E_e + I_e, V_r, E_s + I_s)
    )
    late, a, b = delayed(phi_e, p["t0"] / 2), p["alpha"], p["beta"]
    for u, drive, factor in [
        (E_e, p["nu_ee"] * phi_e + p["nu_es"] * delayed(Q_s, p["t0"] / 2), 1),
        (I_e, p["nu_ei"] * Q_e, slower),
        (V_r, p["nu_re"] * late + p["nu_rs"] * Q_s, 1),
        (E_s, p["nu_se"] * late + p["nu_sn"] * phi_n, 1),
        (I_s, p["nu_sr"] * Q_r, slower),
    ]:
        # The answer to one pulse is the usual one, stretched in time.
        m.synapse(u, rate=a / factor, second_rate=b / factor, drive=a * b / factor * drive)
    m.wave(phi_e, rate=p["gamma_e"], speed=p["gamma_e"] * p["r_e"], source=Q_e)
    return m


def test_propofol_stretches_the_inhibitory_potentials():
    run = {
        "time": {"duration": "0.4 s", "step": "10 us", "precision": "float64"},
        "initial": {"bump": [{"variable": "phi_e", "amplitude": "2 /s"}]},
        "record": {"variables": ["phi_e"], "every": "2 ms"},
    }
    slower = 1 + 0.65 * np.log(1 + 0.5)
    dosed = fieldsim.run(run | {"model": "corticothalamic"}, set={"propofol": "1 uM"}).phi_e
    separate = fieldsim.run(run | {"model": _with_separate_synapses(slower)}).phi_e
    assert np.ptp(separate.values) > 1
    np.testing.assert_allclose(dosed, separate, atol=1e-4)


def test_without_the_drug_nothing_more_is_stepped():
    run = {"model": "corticothalamic", "time": {"duration": "1 s"}}
    assert specialise(load_run(run)).variables == ["phi_e", "V_e", "V_r", "V_s"]
    assert len(specialise(load_run(run, {"lambda_i": 1.1})).variables) == 8
    with pytest.raises(fieldsim.BadInput, match="same rates"):
        fieldsim.loop_gains(run, set={"lambda_i": 1.1})
