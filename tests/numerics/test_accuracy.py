import numpy as np
import pytest

import fieldsim
from tests.support import RUNS, frames, model_file, noisy, orders, plan, reference_error


@pytest.mark.parametrize("name", ["liley-bump", "liley-unequal"])
@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 0.001), ("float32", 0.005)])
def test_the_reference_frames(backend, name, precision, tolerance):
    assert reference_error(name, {"time.precision": precision}, backend) < tolerance


@pytest.mark.parametrize(
    ("scheme", "steps", "order"), [("central", (500, 250, 125), 2), ("euler", (100, 50, 25), 1)]
)
@pytest.mark.filterwarnings("ignore:.*stable but coarse")
def test_the_order_of_convergence(scheme, steps, order):
    errors = [
        reference_error("liley-bump", {"time.scheme": scheme, "time.step": f"{each} us"})
        for each in steps
    ]
    assert orders(errors) == pytest.approx(order, abs=0.1)


WAVE = """
    rate = m.parameter("rate", "1/s", default=20)
    speed = m.parameter("speed", "m/s", default=2)
    m.wave(m.variable("u", "mV"), rate=rate, speed=speed, source=0)
"""
DIFFUSION = """
    tau = m.parameter("tau", "ms", default=50)
    reach = m.parameter("reach", "mm", default=5)
    u = m.variable("u", "mV")
    m.first_order(u, tau=tau, drive=reach**2 * laplacian(u) + neighbour_mean(u) / 2 - u)
"""


def _modes(tmp_path, body, step, backend, scheme="central"):
    """Each spatial mode of a bump over time, relative to its start; and the stencil's k²."""
    y, x = np.meshgrid(np.arange(12), np.arange(20), indexing="ij")
    run = {
        "model": model_file(tmp_path, body),
        "grid": {"shape": [12, 20], "spacing": "2 mm"},
        "time": {
            "duration": "40 ms",
            "step": f"{step} us",
            "precision": "float64",
            "scheme": scheme,
        },
        "initial": {
            "bump": {"variable": "u", "amplitude": "1 mV", "centre": [0, 0], "width": "1 um"}
        },
        "record": {"every": "4 ms"},
    }
    result = frames(run, backend=backend)
    k2 = 4 * (np.sin(np.pi * y / 12) ** 2 + np.sin(np.pi * x / 20) ** 2) / 2e-3**2
    return result.time.values[:, None, None], np.fft.fft2(result.u.values), k2


@pytest.mark.filterwarnings("ignore:in a trial")  # Only the long waves are compared.
@pytest.mark.parametrize("scheme", ["central", "euler"])
def test_each_wave_mode_decays_and_travels_as_the_analytic_solution_says(tmp_path, backend, scheme):
    errors = []
    for step in (100, 50):
        t, modes, k2 = _modes(tmp_path, WAVE, step, backend, scheme)
        omega = 2 * np.sqrt(k2)
        exact = np.exp(-20 * t) * (np.cos(omega * t) + 20 * t * np.sinc(omega * t / np.pi))
        errors.append(np.abs(modes - exact)[:, :2, :3].max())
    assert errors[1] < 2e-3
    # The paper's three-point differences for the wave are second order too.
    assert orders(errors) == pytest.approx(2, abs=0.05)


@pytest.mark.filterwarnings("ignore:in a trial")  # Euler's error is what is measured here.
@pytest.mark.parametrize(("scheme", "order"), [("central", 2), ("euler", 1)])
def test_a_laplacian_in_a_first_order_equation(tmp_path, backend, scheme, order):
    errors = []
    for step in (200, 100):
        t, modes, k2 = _modes(tmp_path, DIFFUSION, step, backend, scheme)
        rate = (-(5e-3**2) * k2 + (1 - k2 * 2e-3**2 / 4) / 2 - 1) / 0.05
        errors.append(np.abs(modes - np.exp(rate * t)).max())
    assert orders(errors) == pytest.approx(order, abs=0.1)


def test_a_transposed_run_gives_the_transposed_result(backend):
    def run(shape, centre):
        changes = {"grid.shape": shape, "initial.bump.0.centre": centre, "input.p_ee.sd": 0}
        return frames(noisy(), changes, backend).h_e.values

    one, other = run([16, 8], ["6 mm", "2 mm"]), run([8, 16], ["2 mm", "6 mm"])
    np.testing.assert_array_equal(one, other.transpose(0, 2, 1))


def test_the_equilibrium_start_stays_put(backend):
    changes = {"input.p_ee.sd": 0, "initial.bump": [], "time.precision": "float64"}
    np.testing.assert_allclose(frames(noisy(), changes, backend).h_e, -62.8188, atol=1e-4)


def test_twins_are_merged_only_while_they_are_alike():
    assert len(plan(RUNS / "alpha.toml").update.fields) == 10
    assert len(plan(RUNS / "alpha.toml", {"gamma_ii": "66 /s"}).update.fields) == 12
    bumped = {"initial.bump.0.variable": "Phi_ei", "initial.bump.0.amplitude": "1 /s"}
    assert len(plan(noisy(), bumped).update.fields) == 12
    noise = {"sd": "1 /s", "hold": "1 ms"}
    assert len(plan(noisy(), {"input.p_ie": noise, "input.p_ii": noise}).update.fields) == 12


def test_merging_changes_no_result():
    common = {"time.precision": "float64", "record.variables": ["h_e", "I_ii", "Phi_ei"]}
    apart = {"gamma_ii": "65.00000000001 /s", "N_alpha_ei": 2000.0000000001}
    merged, unmerged = frames(noisy(), common), frames(noisy(), common | apart)
    for name in merged:
        np.testing.assert_allclose(merged[name], unmerged[name], rtol=1e-10)


def test_a_coarse_alpha_run():
    # An independent solver gives 12.1 Hz, ring 6 and an sd of 0.77 mV on this grid.
    coarse = {"grid.shape": [256, 256], "grid.spacing": "2 mm", "record.tile": 8}
    peak = fieldsim.dispersion(frames(RUNS / "alpha.toml", coarse, threads=2)).attrs
    assert 11.7 <= peak["frequency_hz"] <= 12.5
    assert peak["ring"] in (6, 7, 8)
    assert peak["mean"] == pytest.approx(-63.67, abs=0.1)
    assert peak["sd"] == pytest.approx(0.77, rel=0.1)
