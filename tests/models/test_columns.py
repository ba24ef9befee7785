"""Jansen-Rit and David-Friston. Measured values are from an independent solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fieldsim
from fieldsim import BadInput
from tests.support import REFERENCE, RUNS, assert_close, frames, plan, reference_error

BUMP = REFERENCE / "jansen-rit-bump.toml"
SHORT = {
    "time.duration": "0.1 s",
    "time.step": "250 us",
    "input.p": {"sd": "22 /s", "hold": "1 ms"},
}


def column(model, duration, **changes):
    table = {"model": model, "seed": 1, "time": {"duration": duration}}
    return frames(table | {"input": {"p": {"sd": "22 /s", "hold": "1 ms"}}}, changes)


def test_the_reference_frame(backend):
    assert reference_error("jansen-rit-bump", backend=backend) < 0.001


def test_the_output_y_shares_the_store_with_the_axis_y():
    result = frames(BUMP, SHORT)
    assert (result["y"].dims, result["y"].attrs["units"]) == (("time", "y", "x"), "mV")
    np.testing.assert_allclose(result["y_m"], 0.003 + 0.008 * np.arange(8))


def S(u):
    return 5 / (1 + np.exp(0.56 * (6 - u)))


def baseline(model, mean, sd):
    result = column(model, "23 s", **{"grid.shape": [4, 16]})
    assert result["y"].values[1500:].mean() == pytest.approx(mean, rel=0.01)
    assert result["y"].values[1500:].std() == pytest.approx(sd, rel=0.15)
    return result


def test_the_jansen_rit_baseline():
    spectrum = fieldsim.spectrum(baseline("jansen-rit", 7.57, 1.08), skip="3 s")
    assert spectrum.attrs["peak_hz"] == pytest.approx(11.0, abs=0.5)


def test_the_david_friston_baseline_and_its_linear_spectrum():
    spectrum = fieldsim.spectrum(baseline("david-friston", 7.52, 0.108), skip="3 s", window="1 s")

    def slope(u):
        return 0.56 * S(u) * (1 - S(u) / 5)

    def balance(y):
        return (
            0.0325 * (220 + 108 * S(135 * 0.0325 * S(y)))
            - 0.44 * 33.75 * S(33.75 * 0.0325 * S(y))
            - y
        )

    y = brentq(balance, 0, 20)
    y0, s = 0.0325 * S(y), 2j * np.pi * np.arange(2, 45)
    e = 0.0325 * (0.8 / (1 + 0.0108 * s) ** 2 + 0.2 / (1 + 0.0046 * s) ** 2)
    i = 0.44 * (0.8 / (1 + 0.022 * s) ** 2 + 0.2 / (1 + 0.0029 * s) ** 2)
    loop = e * slope(y) * (e * 108 * 135 * slope(135 * y0) - i * 33.75**2 * slope(33.75 * y0))
    np.testing.assert_allclose(
        spectrum.power[2:45], np.abs(e / (1 - loop)) ** 2 * 2 * 22**2 * 1e-3, rtol=0.1
    )


@pytest.mark.parametrize(
    ("model", "up", "down"),
    [("jansen-rit", (1.11, 2.08), (1.07, 2.01)), ("david-friston", (1.82, 2.03), (1.54, 1.94))],
)
def test_the_edges_of_the_propofol_oscillations(model, up, down):
    result = frames(RUNS / f"propofol-{model}.toml")
    halves = result["v_pyr"].values[1500:].reshape(2, -1, 250)
    doses = result["lambda_i"].values[1500:].reshape(2, -1, 250).mean(axis=2)
    for half, dose, edges in zip(halves, doses, (up, down), strict=True):
        large = dose[np.ptp(half, axis=1) > 8]
        assert (large.min(), large.max()) == pytest.approx(edges, abs=0.1)


def test_david_friston_with_one_subpopulation_is_jansen_rit(backend):
    one = {"model": "david-friston", "options.subpopulations": 1, "initial.bump.0.variable": "y1_1"}
    slowed = SHORT | {"lambda_i": 1.3}
    assert_close(frames(BUMP, slowed), frames(BUMP, slowed | one, backend), 1e-11)


def test_splitting_a_subpopulation_changes_nothing():
    three = {"options.subpopulations": 3, "w_1": 0.5, "w_2": 0.2}
    three |= {f"tau_e_{n}": f"{t} ms" for n, t in ((1, 10.8), (2, 4.6), (3, 10.8))}
    three |= {f"tau_i_{n}": f"{t} ms" for n, t in ((1, 22), (2, 2.9), (3, 22))}
    exact = {"time.precision": "float64", "time.step": "200 us"}
    assert_close(
        column("david-friston", "1 s", **exact),
        column("david-friston", "1 s", **exact, **three),
        1e-10,
    )
    with pytest.raises(BadInput, match="weights exceed 1"):
        column("david-friston", "1 s", **three | {"w_2": 0.6})


@pytest.mark.parametrize("variant", [1, 2])
def test_the_variants_are_plain_jansen_rit_at_zero_c5(variant):
    assert_close(frames(BUMP, SHORT), frames(BUMP, SHORT | {"options.variant": variant}), 1e-12)


@pytest.mark.parametrize("variant", [1, 2])
def test_the_variants_under_propofol_against_scipy(variant):
    # 2 ug/mL is 11.218 uM.
    slower = 1 + 0.65 * np.log(1 + 11.218 / 2)
    rates = np.array([100, 100, 50 / slower, 70 / slower])

    def slopes(_, state):
        y, d = state[:4], state[4:]
        inhibitory = S(33.75 * y[0] - (20 / 33.75 * y[2] if variant == 1 else y[3]))
        pulses = [S(y[1] - y[2]), 220 + 108 * S(135 * y[0]), 33.75 * inhibitory, 20 * inhibitory]
        return [
            *d,
            *(np.array([3.25, 3.25, 22, 15]) * rates * pulses - 2 * rates * d - rates**2 * y),
        ]

    changes = {"options.variant": variant, "C5": 20, "propofol": "2 µg/mL", "input.p.sd": 0}
    changes |= {"initial.state": "zero", "time.precision": "float64", "time.step": "20 us"}
    changes |= {"M": "15 mV", "m": "70 /s"} if variant == 2 else {}
    result = column("jansen-rit", "0.5 s", **changes)
    exact = solve_ivp(
        slopes, (0, 0.5), np.zeros(8), "DOP853", result.time, rtol=1e-10, atol=1e-10
    ).y
    np.testing.assert_allclose(result["y"].values.ravel(), exact[1] - exact[2], atol=1e-3)


def test_propofol_in_liley_lowers_gamma_i():
    common = {"time.duration": "0.1 s", "time.precision": "float64"}
    drugged = frames(RUNS / "tiny.toml", common | {"lambda_i": 1.3})
    assert_close(frames(RUNS / "tiny.toml", common | {"gamma_i": "50 /s"}), drugged, 1e-10)


def test_the_start_is_the_lowest_of_three_equilibria():
    # Between its folds at -41.3 and 113.6 /s the column has three, and the lowest is below 2.6 mV.
    start = plan(
        {"model": "jansen-rit", "time": {"duration": "1 s"}}, {"p": "100 /s"}
    ).uniform_start
    assert start["y1"] - start["y2"] < 2.6


def test_uncoupled_columns_step_only_their_own_six_fields():
    table = {"model": "jansen-rit", "grid": {"shape": [4, 4]}, "time": {"duration": "1 s"}}
    assert (len(plan(table).update.fields), plan(table).reach) == (6, 0)


def test_the_c_sweep_labels_its_spectra_and_finds_alpha_at_135():
    result = fieldsim.spectrum(
        frames(RUNS / "jansen-rit-c-sweep.toml", {"time.duration": "11 s"}), along="x", skip="3 s"
    )
    np.testing.assert_allclose(result["C"], np.arange(68, 271))
    alpha = result.band_power.sel(band="alpha").swap_dims(x="C")
    assert alpha.sel(C=135, method="nearest") > 30 * alpha.sel(C=68, method="nearest")
