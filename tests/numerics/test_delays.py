import math

import numpy as np
import pytest

from fieldsim import BadInput
from tests.support import assert_close, busy, frames, model_file, noisy, orders

FIRST_ORDER = """
    lag, tau = m.parameter("lag", "ms"), m.parameter("tau", "ms", default=20)
    u = m.variable("u", "1")
    m.first_order(u, tau=tau, drive=-delayed(u, lag))
"""
SECOND_ORDER = FIRST_ORDER.replace(
    "first_order(u, tau=tau, drive=-delayed(u, lag))",
    "second_order(u, damping=0, drive=-delayed(u, lag) / tau**2)",
)


def exact(t, lag, order):
    """The solution of tau^order u^(order) = -u(t - lag) after u = 1, step by step in the lag."""
    terms = [
        (-1) ** n
        * (np.maximum(t - (n - 1) * lag, 0) / 0.02) ** (order * n)
        / math.factorial(order * n)
        for n in range(1, 40)
    ]
    return 1 + np.sum(np.array(terms, float), axis=0)


def run(folder, body, lag, step, backend="cpu", **changes):
    table = {
        "model": model_file(folder, body),
        "parameters": {"lag": lag},
        "time": {"duration": "60 ms", "step": f"{step} us", "precision": "float64"},
        "initial": {"bump": {"variable": "u", "amplitude": 1}},
        "record": {"every": "4 ms"},
    }
    return frames(table, changes, backend)


@pytest.mark.parametrize("lag", [8, 7.3137], ids=["whole", "fractional"])
@pytest.mark.parametrize(("scheme", "order"), [("central", 2), ("euler", 1)])
@pytest.mark.parametrize("body", [FIRST_ORDER, SECOND_ORDER], ids=["first", "second"])
def test_a_delayed_linear_equation_converges_at_the_schemes_order(
    tmp_path, body, scheme, order, lag
):
    errors = []
    for step in (400, 100, 25):
        result = run(tmp_path, body, f"{lag} ms", step, **{"time.scheme": scheme})
        truth = exact(result.time.values, lag / 1000, 1 + (body == SECOND_ORDER))
        errors.append(np.abs(result.u.values.ravel() - truth).max())
    assert orders(errors) / 2 == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("steps", [0.3, 1, 1.5, 2])
def test_a_delay_of_about_one_step_is_neither_lost_nor_rounded(tmp_path, backend, steps):
    result = run(tmp_path, FIRST_ORDER, f"{200 * steps} us", 200, backend)
    t, u = result.time.values, result.u.values.ravel()
    effect = np.abs(exact(t, 200e-6 * steps, 1) - np.exp(-t / 0.02)).max()
    assert np.abs(u - exact(t, 200e-6 * steps, 1)).max() < 0.02 * effect


def test_a_delay_can_be_a_map(tmp_path, backend):
    ramp = {"map": "gradient", "axis": "x", "first": "0.05 ms", "last": "9 ms"}
    result = run(tmp_path, FIRST_ORDER, ramp, 100, backend, **{"grid.shape": [1, 19]})
    truth = exact(result.time.values[:, None], np.linspace(0.05e-3, 9e-3, 19), 1)
    np.testing.assert_allclose(result.u[:, 0], truth, atol=1e-5)


def test_a_delay_can_be_a_schedule(tmp_path):
    # With lag = t, the equation always sees the start, and u falls in a straight line.
    result = run(tmp_path, FIRST_ORDER, {"times": [0, "1 s"], "values": [0, "1 s"]}, 100)
    np.testing.assert_allclose(result.u.values.ravel(), 1 - result.time / 0.02, atol=1e-9)


def test_lileys_xi_delays_what_the_synapses_do():
    kick = {"initial.bump.0.variable": "I_ee", "input.p_ee.sd": 0, "time.precision": "float64"}
    kick |= {"record": {"variables": ["h_e"], "every": "1 ms"}, "time.step": "50 us"}
    late, later = (frames(noisy(), kick | {"xi": xi}).h_e.values for xi in ("5 ms", "9 ms"))
    # Until xi has passed, the membrane sees only the synapse's initial value.
    np.testing.assert_allclose(late[:5], later[:5], atol=1e-12)
    assert np.abs(late[8] - later[8]).max() > 0.01


def test_a_negative_delay_is_refused(tmp_path):
    with pytest.raises(BadInput, match="delay lag must be zero or more"):
        run(tmp_path, FIRST_ORDER, "-1 ms", 100)


@pytest.mark.parametrize("scheme", ["central", "euler"])
def test_everything_at_once_matches_the_reference_back_end(tmp_path, scheme):
    table, changes = (
        busy(tmp_path),
        {"time.precision": "float64", "time.scheme": scheme, "time.step": "125 us"},
    )
    assert_close(frames(table, changes, "numpy"), frames(table, changes), 1e-11)
