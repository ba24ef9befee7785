import numpy as np
import pytest

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from tests.support import model_file, run_file

# Montbrió, Pazó and Roxin's (2015) rate equations, which have a root at a negative rate.
_RATE_MODEL = """
    tau = m.parameter("tau", "ms", default=20)
    r, v = m.variable("r", "Hz", range=RANGE), m.variable("v", "1")
    m.first_order(r, tau=tau, drive=1 / (pi * tau) + 2 * r * v)
    m.first_order(v, tau=tau, drive=v**2 - 5 + 15 * tau * r - (pi * tau * r) ** 2)
"""
# With x = tau r and v = -1 / (2 pi x), the second equation is a quartic in x.
_RATES = np.sort(np.roots([-(np.pi**2), 15, -5, 0, 1 / (4 * np.pi**2)]).real) / 0.02


def _run(folder, limits):
    model = model_file(folder, _RATE_MODEL.replace("RANGE", limits))
    return {"model": model, "time": {"duration": "20 ms"}}


def test_a_root_outside_the_range_is_no_equilibrium(tmp_path, cli):
    run = _run(tmp_path, "(0, None)")
    found = [entry["state"]["r"] for entry in fieldsim.stability(run)["equilibria"]]
    assert found == pytest.approx(_RATES[1:])
    done = cli("run", run_file(tmp_path, run), "-o", "out.zarr")
    assert f"equilibrium 1 of 3, r = {_RATES[1]:.6g} Hz, which is stable" in done.err


@pytest.mark.parametrize(("number", "stable"), [(1, True), (2, False), (3, True)])
def test_a_run_chooses_its_equilibrium_and_the_store_says_which(number, stable, tmp_path):
    data = fieldsim.run(_run(tmp_path, "(0, None)"), set={"initial.equilibrium": number})
    np.testing.assert_allclose(data.r, _RATES[number], rtol=1e-4)
    assert (data.attrs["start"]["equilibrium"], data.attrs["start"]["stable"]) == (number, stable)


def test_an_unstable_start_is_reported_if_there_is_a_stable_one(tmp_path):
    with pytest.warns(FieldsimWarning, match="not stable, though equilibrium 2 is"):
        fieldsim.run(_run(tmp_path, "None"))


def test_an_equilibrium_that_does_not_exist_is_refused(tmp_path):
    with pytest.raises(BadInput, match="has 3"):
        fieldsim.run(_run(tmp_path, "(0, None)"), set={"initial.equilibrium": 4})


def test_a_model_with_a_clock_runs_from_zero(tmp_path):
    body = """
        a, one = m.parameter("a", "1/s", default=80), m.parameter("one", "s", default=1)
        t, u = m.variable("t", "s"), m.variable("u", "1")
        m.first_order(t, tau=one, drive=one)
        m.synapse(u, rate=a, drive=a * a * sin(a * t))
    """
    run = {"model": model_file(tmp_path, body), "time": {"duration": "20 ms"}}
    with pytest.raises(BadInput, match='state = "zero"'):
        fieldsim.run(run)
    data = fieldsim.run(run, set={"initial.state": "zero"})
    np.testing.assert_allclose(data.t.squeeze(), data.time, rtol=1e-5)


@pytest.mark.parametrize("laplacian", ["continuum", "grid"])
@pytest.mark.parametrize(("shape", "growth"), [([1, 32], -100), ([32, 1], -100), ([8, 8], 100)])
def test_a_ring_has_one_dimension(shape, growth, laplacian, tmp_path):
    body = """
        u = m.variable("u", "mV")
        m.first_order(u, tau=m.parameter("tau", "ms", default=10), drive=-u - 2 * neighbour_mean(u))
    """
    run = {"model": model_file(tmp_path, body), "time": {"duration": "1 s"}}
    run["grid"] = {"shape": shape, "spacing": "1 mm"}
    (equilibrium,) = fieldsim.stability(run, laplacian=laplacian)["equilibria"]
    assert equilibrium["growth_per_s"] == pytest.approx(growth)


def test_of_a_line_of_equilibria_the_run_takes_the_nearest_to_rest(tmp_path):
    body = """
        rate = m.parameter("rate", "1/s", default=60)
        u, z, w, other = (m.variable(name, "1") for name in ("u", "z", "w", "other"))
        m.first_order(u, tau=1 / rate, drive=w - u + other)
        m.synapse(z, rate=rate, drive=rate**2 * (u - w))
        m.synapse(other, rate=rate, drive=rate**2 * z)
        m.synapse(w, rate=rate, drive=rate**2 * tanh(u))
    """
    data = fieldsim.run({"model": model_file(tmp_path, body), "time": {"duration": "4 ms"}})
    assert np.abs(data.u).max() < 1e-3
