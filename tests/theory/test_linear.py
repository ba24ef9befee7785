"""The linear theory against finite differences, and against the simulator."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import fieldsim
from fieldsim import BadInput
from fieldsim.equations.declarations import symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import laplacian, neighbour_mean, undelayed
from fieldsim.geometry.modes import Modes
from fieldsim.runfile.resolve import load_run
from fieldsim.theory.derivatives import Differentiable
from fieldsim.theory.intervals import Interval, OnIntervals
from fieldsim.theory.problem import Problem
from tests.support import RUNS, frames

COUPLED = {"K_wave": 10, "K_near": 3}
x, z = symbol("x"), symbol("z")
EVERY_FUNCTION = [
    x / (1 + sympy.exp(300 * z)) - sympy.tanh(x * z),
    sympy.Abs(x - 1) * sympy.Max(x, z) ** 2 + sympy.Min(x, 0.3) ** 3 / (z + 4) ** 2,
    sympy.sin(x) * sympy.cos(3 * z) + sympy.Heaviside(z) * sympy.log(x + 4),
    sympy.sqrt(x + 4) + (x + 4) ** z + (z + 4) ** 1.7 - 2**x,
]


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ("liley", {"xi": "2 ms", "r_abs": "1 ms", "gamma_ii": "70 /s"}),
        ("jansen-rit", COUPLED),
        ("jansen-rit", {"options.variant": 1, "C5": 20}),
        ("jansen-rit", {"options.variant": 2, "C5": 20}),
        ("david-friston", COUPLED),
        ("corticothalamic", {}),
    ],
)
def test_jacobians_against_finite_differences(model, changes):
    table = {"model": model, "grid": {"shape": [4, 4], "spacing": "1 mm"}}
    problem = Problem(load_run(table | {"time": {"duration": "1 s"}}, changes), "grid")
    state, equations = problem.start(), problem.system.equations
    names, nudge = [each.variable for each in equations], symbol("nudge")
    mode = Modes(np.array([30.0]), np.array([-900.0]), np.array([0.4]))
    (drive,) = problem.linear(problem.values, state).without_delays()[0].drive(mode)
    for column, name in enumerate(names):
        u = symbol(name)
        rule = {laplacian(symbol(n)): 0 for n in names}
        rule |= {neighbour_mean(symbol(n)): symbol(n) for n in names}
        rule |= {u: u + nudge, laplacian(u): -900 * nudge, neighbour_mean(u): u + 0.4 * nudge}
        moved = array_function([undelayed(each.drive).xreplace(rule) for each in equations])
        size = 1e-6 * (abs(state[name]) + 0.1)
        up, down = (np.array(moved(problem.values | state | {"nudge": h})) for h in (size, -size))
        np.testing.assert_allclose(drive[:, column], (up - down) / (2 * size), rtol=1e-5)


@settings(max_examples=30)
@given(*[st.floats(-2.9, 2.9)] * 4)
def test_slopes_and_bounds_of_every_function(a, b, c, d):
    inside = np.random.default_rng(0).uniform(size=(2, 200))
    xs, zs = a + inside[0] * (b - a), c + inside[1] * (d - c)
    box = {"x": Interval.around(a, b), "z": Interval.around(c, d)}
    with np.errstate(all="ignore"):
        values = array_function(EVERY_FUNCTION)({"x": xs, "z": zs})
        bounds = array_function(EVERY_FUNCTION, OnIntervals())(box)
    for each, bound in zip(values, bounds, strict=True):
        assert bound.low - 1e-9 <= each.min() <= each.max() <= bound.high + 1e-9
    point = {"x": a + 0.01234, "z": c + 0.04321}
    slopes = Differentiable(EVERY_FUNCTION).at(point, ["x"])[1][:, 0]
    exact = [float(each.diff(x).subs({x: point["x"], z: point["z"]})) for each in EVERY_FUNCTION]
    assert slopes == pytest.approx(exact, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize(
    ("file", "variable", "unit", "spacing", "changes"),
    [
        ("alpha", "h_e", "mV", 10, {"input.p_ee.sd": 0}),
        ("alpha", "h_e", "mV", 10, {"input.p_ee.sd": 0, "xi": "1.3 ms"}),
        ("absence-seizure", "phi_e", "/s", 500, {}),
    ],
)
def test_a_small_wave_grows_and_turns_as_predicted(file, variable, unit, spacing, changes):
    bump = {"variable": variable, "amplitude": f"1e-7 {unit}", "centre": [0, 0], "width": "9 mm"}
    changes = changes | {
        "grid": {"shape": [1, 8], "spacing": f"{spacing} mm"},
        "initial.bump": [bump],
        "time": {"duration": "1.2 s", "precision": "float64", "step": "50 us"},
        "record": {"variables": [variable], "every": "2 ms"},
    }
    theory = fieldsim.stability(RUNS / f"{file}.toml", set=changes, laplacian="grid")
    curves = theory["equilibria"][0]["eigenvalues"]
    assert curves["wavenumber_per_m"][1] == pytest.approx(2 * np.pi / (8e-3 * spacing))
    wave = np.fft.rfft(frames(RUNS / f"{file}.toml", changes)[variable].values[200:, 0])[:, 1].real
    # The matrix pencil of three damped oscillations, of which the strongest is the slowest to die.
    _, _, rows = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(wave, 100), False)
    rates = np.log(np.linalg.eigvals(np.linalg.pinv(rows[:6, :-1].T) @ rows[:6, 1:].T) + 0j) / 0.002
    growth, frequency = curves["growth_per_s"][1][0], curves["frequency_hz"][1][0]
    rate = rates[np.abs(rates - (growth + 2j * np.pi * frequency)).argmin()]
    assert (rate.real, rate.imag / (2 * np.pi)) == pytest.approx((growth, frequency), rel=0.01)


@pytest.mark.parametrize(
    ("file", "changes"),
    [
        (
            "alpha",
            {
                "p_ee": "2000 /s",
                "input.p_ee.sd": "20 /s",
                "input.p_ee.cutoff_frequency": "30 Hz",
                "input.p_ee.cutoff_wavelength": "30 mm",
                "grid": {"shape": [24, 36], "spacing": "8 mm"},
                "record.tile": 4,
                "record.variables": ["h_e", "p_ee"],
                "record.every": "10 ms",
            },
        ),
        ("corticothalamic-wake", {}),
    ],
)
def test_the_simulated_spectrum_is_the_predicted_one_in_every_band(file, changes):
    changes = changes | {"time.duration": "200 s", "time.precision": "float64"}
    data = frames(RUNS / f"{file}.toml", changes)
    for variable in data.attrs["run"]["record"]["variables"]:
        predicted = fieldsim.predicted_spectrum(data.attrs["run"], variable=variable)
        measured = fieldsim.spectrum(data, variable=variable, skip="4 s")
        np.testing.assert_allclose(measured.band_power, predicted.band_power, rtol=0.1)
        assert measured.power.attrs["units"] == predicted.power.attrs["units"]
        np.testing.assert_allclose(predicted.ring_power.sum("ring"), predicted.power)


def test_held_noise_keeps_its_variance_through_the_aliases():
    changes = {"record.variables": ["phi_n"], "record.tile": 3, "grid.shape": [3, 6]}
    predicted = fieldsim.predicted_spectrum(
        RUNS / "corticothalamic-wake.toml", set=changes, window="0.2 s"
    )
    assert float(predicted.power.sum()) / 0.2 == pytest.approx(0.01**2 / 9, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"), [({}, "not stable"), ({"input.p_ee.sd": 0}, "needs noise")]
)
def test_no_spectrum_without_a_stable_noisy_state(changes, message):
    with pytest.raises(BadInput, match=message):
        fieldsim.predicted_spectrum(RUNS / "tiny.toml", set=changes)
