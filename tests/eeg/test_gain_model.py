"""The closed form in gains, against measured values and the general theory."""

import numpy as np
import pytest

import fieldsim
from fieldsim.eeg.fitting.model import RANGES, Kernel
from fieldsim.eeg.fitting.zone import BOUNDARIES, boundary_along, states_at
from fieldsim.geometry.modes import Modes
from fieldsim.runfile.resolve import load_run
from fieldsim.theory.eigenvalues import eigenvalues
from fieldsim.theory.problem import Problem
from tests.support import RUNS

PUBLISHED = {
    "healthy-wake": (13.1, -17.9, 12.1, -7.4, -1.0, 53, 310),
    "rem": (11.9, -16.9, 3.9, -3.2, -0.38, 52, 370),
    "deep-sleep": (15.4, -17.2, 4.2, -4.0, -0.09, 32, 310),
    "unresponsive-wakefulness": (16.9, -18.8, 3.0, -3.3, -0.15, 52, 560),
    "minimally-conscious": (16.3, -19.0, 3.5, -3.7, -0.22, 62, 470),
}
WAKE = RUNS / "corticothalamic-wake.toml"


def test_the_measured_ratios():
    gains = dict(zip(RANGES, PUBLISHED["healthy-wake"], strict=False), t0=0.085)
    power = fieldsim.gain_spectrum(gains, [1, 2, 5, 10, 20, 40])
    ratios = [0.442094, 0.133976, 0.203117, 0.014906, 0.000468]
    np.testing.assert_allclose(power[1:] / power[0], ratios, rtol=1e-3)
    assert (power.stable, round(power.X, 2), round(power.Y, 2)) == (True, 0.69, 0.12)
    muscle = fieldsim.gain_spectrum(gains | {"A_EMG": 1e-12, "f_EMG": 20}, [20]) - power[4]
    assert muscle.item() == pytest.approx(0.25e-12, rel=1e-9, abs=0)


@pytest.mark.parametrize("preset", PUBLISHED)
def test_the_presets_rest_at_the_published_gains(preset):
    gains = fieldsim.loop_gains(WAKE, set={"preset": preset})
    assert list(gains.values())[:7] == pytest.approx(PUBLISHED[preset], rel=1e-3)
    assert fieldsim.gain_spectrum(gains, [1]).stable


def test_it_is_the_general_theorys_spectrum_in_absolute_units():
    # The noise is smoothed as exp(-k² / k0²), and is white where the spectrum is compared.
    cutoff = 2 * np.pi / (10 * np.sqrt(np.log(2)))
    noise = {"sd": "1 /s", "hold": "1 us", "cutoff_wavelength": f"{cutoff} m"}
    changes = {
        "input.phi_n": noise,
        "grid.shape": [10, 10],
        "grid.spacing": "50 mm",
        "record.every": "1 ms",
    }
    general = fieldsim.predicted_spectrum(WAKE, set=changes, window="1 s", laplacian="continuum")
    general, gains = general.power.sel(frequency=slice(1, 45)), fieldsim.loop_gains(WAKE)
    steps = 2 * np.pi / 0.5 * np.arange(-9, 10)
    per_mode = 2e-6 / np.exp(-(steps**2) / 100).sum() ** 2
    closed = fieldsim.gain_spectrum(gains, general.frequency) / (1e-10 * (4 * np.pi) ** 2)
    np.testing.assert_allclose(closed * per_mode * gains["G_esn"] ** 2, general, rtol=2e-3)


def _rates(problem, state):
    """The general theory's eigenvalues for the 15 modes, where every sigmoid has slope one."""
    ee, ei, ese, esre, srs, alpha, beta, t0, *_ = state
    strengths = {"ee": ee, "ei": ei, "es": 1, "se": ese, "sr": 1, "re": esre, "rs": srs}
    values = problem.values | {f"nu_{name}": each for name, each in strengths.items()}
    values |= {"alpha": alpha, "beta": beta, "t0": t0, "Q_max": 4, "sigma": 1, "theta": 0}
    linear = problem.linear(values, dict.fromkeys(("phi_e", "V_e", "V_r", "V_s"), 0.0))
    k = 4 * np.pi * np.unique(np.hypot(*np.mgrid[:5, :5]))
    return np.concatenate(eigenvalues(linear, Modes(k, -(k**2), np.ones(15)), np.arange(15)))


def test_the_count_of_unstable_zeros_is_the_general_theorys():
    problem = Problem(load_run(WAKE), "grid")
    states = np.random.default_rng(0).uniform(*np.transpose(list(RANGES.values())), (80, 10))
    states[::2, 1] /= 5
    counts = Kernel().unstable_zeros(states)
    for count, state in zip(counts, states, strict=True):
        assert count == (_rates(problem, state).real > 0).sum()
    assert 20 < (counts == 0).sum() < 60


def test_the_four_boundaries():
    rays = np.array([[0.6, 0.4, 0.1], [0.6, -1, 0.02], [0.05, 0.8, 0.7], [0, 0, 1]])
    found, problem = boundary_along(rays), Problem(load_run(WAKE), "grid")
    assert [BOUNDARIES[each] for each in found.kinds] == ["slow wave", "theta", "alpha", "spindle"]
    slow, theta, alpha, spindle = found.frequency
    assert (slow, 3 < theta < 6, 8 < alpha < 12) == (0, True, True)
    assert spindle == pytest.approx(np.sqrt(45 * 185) / (2 * np.pi), rel=1e-3)
    assert (found.points[0, :2].sum(), found.points[3, 2]) == pytest.approx((1, 1), rel=1e-3)
    for state, frequency in zip(states_at(found.points), found.frequency, strict=True):
        rate = max(_rates(problem, state), key=lambda each: each.real)
        assert (rate.real, abs(rate.imag) / (2 * np.pi)) == pytest.approx((0, frequency), abs=0.03)
