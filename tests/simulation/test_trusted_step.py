"""Runs whose step a linearisation at the start would get wrong. Any warning fails a test."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.simulation import simulate, trial
from tests.support import RUNS, assert_same_bits, frames, model_file, noisy, plan

_FEEDBACK = """
    tau, D = m.parameter("tau", "ms", default=1), m.parameter("D", "ms", default=20)
    p, u = m.input("p", "1"), m.variable("u", "1")
    m.first_order(u, tau=tau, drive=-u + 0.95 * tanh(delayed(u, D)) + p)
"""
_LEAK = """
    p, u = m.input("p", "1"), m.variable("u", "1")
    m.first_order(u, tau=m.parameter("tau", "ms", default=20), drive=p - u)
"""
_CUBIC = """
    p, u = m.input("p", "1"), m.variable("u", "1")
    m.first_order(u, tau=m.parameter("tau", "ms", default=20), drive=p - u - u**3)
"""
_SPIRAL = """
    tau, L = m.parameter("tau", "ms", default=10), m.parameter("L", "mm", default=1)
    u, w = m.variable("u", "1"), m.variable("w", "1")
    m.first_order(u, tau=tau, drive=u - u**3 / 3 - w + 0.25 + L**2 * laplacian(u))
    m.first_order(w, tau=tau, drive=0.08 * (u + 0.7 - 0.8 * w))
"""


def _run(folder, body, duration, **tables):
    return {"model": model_file(folder, body), "time": {"duration": duration}, **tables}


def _pulse(amplitude, start, width):
    pulse = {"kind": "pulse", "amplitude": amplitude, "start": start, "width": width}
    return {"p": {"stimulus": pulse}}


@pytest.mark.parametrize(("tau", "right"), [("1 ms", 0.0541), ("0.9 ms", 0.0524)])
def test_delayed_feedback_does_not_hide_the_local_rate(tau, right, tmp_path):
    run = _run(tmp_path, _FEEDBACK, "200 ms", input=_pulse(0.1, "4 ms", "10 ms"))
    u = frames(run, {"tau": tau}).u.values.ravel()
    assert u[-1] == pytest.approx(right, abs=0.02 * float(np.ptp(u)))


def test_a_given_step_that_delayed_feedback_would_spoil_is_reported(tmp_path):
    run = _run(tmp_path, _FEEDBACK, "200 ms", input=_pulse(0.1, "4 ms", "10 ms"))
    with pytest.raises((BadInput, FieldsimWarning), match="step = 2 ms"):
        frames(run, {"time.step": "2 ms"})


@pytest.mark.parametrize("every", ["2 ms", "20 ms", "100 ms"])
def test_a_spiral_is_right_whatever_the_frame_interval(every, tmp_path):
    bumps = [
        {"variable": "u", "amplitude": 3, "centre": ["32 mm", "32 mm"], "width": "8 mm"},
        {"variable": "w", "amplitude": 1.5, "centre": ["32 mm", "44 mm"], "width": "10 mm"},
    ]
    grid = {"shape": [64, 64], "spacing": "1 mm"}
    run = _run(tmp_path, _SPIRAL, "1 s", grid=grid, initial={"bump": bumps})
    right = frames(run, {"time.step": "0.1 ms", "record.every": every}).u
    assert np.abs(frames(run, {"record.every": every}).u - right).max() < 0.02 * np.ptp(
        right.values
    )


@pytest.mark.parametrize("shift", [0, 0.7, 1.795])
@pytest.mark.parametrize("step", ["auto", "2 ms"])
def test_a_brief_schedule_enters_by_its_area(shift, step, tmp_path):
    times = [f"{time + shift} ms" for time in (10.2, 10.21, 11.2, 11.21)]
    bolus = {"p": {"mean": {"times": times, "values": [0, 10, 10, 0]}}}
    u = frames(_run(tmp_path, _LEAK, "20 ms", input=bolus), {"time.step": step}).u.values.ravel()
    assert u[-1] == pytest.approx(
        0.3142 * math.exp(shift / 20), rel=0.01 if step == "auto" else 0.05
    )


def test_a_fast_series_in_a_schedule_is_not_aliased(tmp_path):
    times = np.arange(0, 41, 0.25)
    series = {"times": [f"{t} ms" for t in times], "values": 1 + np.cos(2 * np.pi * times)}
    run = _run(tmp_path, _LEAK, "40 ms", input={"p": {"mean": series}}, initial={"state": "zero"})
    assert frames(run).u.values[-1].item() == pytest.approx(1 - math.exp(-2), abs=0.01)


@pytest.mark.parametrize("delay_is_mapped", [False, True])
def test_the_history_covers_a_delay_that_peaks_between_its_ends(delay_is_mapped, backend, tmp_path):
    body = """
        tau, D = m.parameter("tau", "ms", default=10), m.parameter("D", "ms", default=20)
        phase, u = m.parameter("phase", "1", default=0), m.variable("u", "1")
        m.first_order(u, tau=tau, drive=-u - 1.3 * delayed(u, D * (1 + sin(phase) / 2)))
    """
    run = _run(tmp_path, body, "200 ms", initial={"bump": {"variable": "u", "amplitude": 1}})
    run["parameters"] = {"phase": {"times": ["0 s", "200 ms"], "values": [0, 2 * np.pi]}}
    if delay_is_mapped:
        run["grid"] = {"shape": [1, 5]}
        run["parameters"]["phase"] = {"map": "gradient", "axis": "x", "first": 0, "last": 2 * np.pi}
    times, right = np.arange(20001) * 1e-2, np.ones(20001)
    for n, time in enumerate(times[:-1]):
        lag = 30 if delay_is_mapped else 20 + 10 * math.sin(2 * math.pi * time / 200)
        right[n + 1] = right[n] - 1e-3 * (right[n] + 1.3 * right[max(0, n - round(100 * lag))])
    found = frames(run, backend=backend).u.values[:, 0, int(delay_is_mapped)]
    np.testing.assert_allclose(found, right[200::200], atol=0.01)


def test_a_requirement_is_judged_on_the_values_that_occur_together():
    def ramp(first, last):
        return {"times": ["0 s", "30 ms"], "values": [first, last]}

    changes = {"r_abs": ramp("1 ms", "4 ms"), "S_max": ramp("500 /s", "100 /s")}
    assert plan(noisy(), changes | {"time.step": "auto"}).steps
    # Valid at both ends, and not between them.
    with pytest.raises(BadInput, match="r_abs is too long"):
        plan(noisy(), changes | {"S_max": ramp("900 /s", "200 /s")})


@pytest.mark.parametrize("scheme", ["central", "euler"])
def test_a_slow_variable_moves_in_single_precision(scheme, tmp_path):
    body = """
        u, z = m.variable("u", "1"), m.variable("z", "1")
        m.first_order(u, tau=m.parameter("tau", "ms", default=1), drive=z - u)
        m.first_order(z, tau=m.parameter("T", "s", default=1000), drive=3 - z)
    """
    run = _run(tmp_path, body, "10 s", initial={"bump": {"variable": "z", "amplitude": 0.5}})
    z = frames(run, {"record.variables": "z", "record.every": "1 s", "time.scheme": scheme}).z
    np.testing.assert_allclose(z.values.ravel(), 3 + 0.5 * np.exp(-z.time / 1000), atol=1e-6)


def test_a_stiff_state_that_a_pulse_leads_to_shortens_the_step(tmp_path):
    run = _run(tmp_path, _CUBIC, "100 ms", input=_pulse(500, "20 ms", "40 ms"))
    found = frames(run).u.values.ravel()
    right = solve_ivp(
        lambda t, u: (500 * (20 <= t < 60) - u - u**3) / 20,
        (0, 100),
        [0],
        t_eval=np.arange(2, 101, 2),
        rtol=1e-9,
        max_step=0.5,
    ).y[0]
    np.testing.assert_allclose(found, right, atol=0.02 * np.ptp(right))


def test_a_given_step_that_spoils_the_result_is_reported_with_one_that_does_not(tmp_path):
    run = _run(tmp_path, _CUBIC, "100 ms", input=_pulse(20, "20 ms", "40 ms"))
    with pytest.warns(FieldsimWarning, match="step = 2 ms was off") as said:
        frames(run, {"time.step": "2 ms"})
    better = re.search('step = "(.*?)"', str(said[0].message))[1]
    found, right = (frames(run, {"time.step": step}).u.values for step in (better, "10 us"))
    assert np.abs(found - right).max() < 0.02 * np.ptp(right)


def _unforeseen(folder):
    """The sheet drifts into stiff states long after any rehearsal has ended."""
    body = """
        tau, T = m.parameter("tau", "ms", default=10), m.parameter("T", "s", default=1)
        p, u, z = m.input("p", "1"), m.variable("u", "1"), m.variable("z", "1")
        m.first_order(u, tau=tau, drive=p - (1 + z**2) * u)
        m.first_order(z, tau=T, drive=0.4)
    """
    noise = {"p": {"sd": 1, "hold": "2 ms"}}
    run = _run(folder, body, "8 s", input=noise, initial={"state": "zero"})
    return run | {"grid": {"shape": [24, 8]}, "record": {"every": "100 ms"}}


@pytest.mark.parametrize("tuning", [{}, {"threads": 3, "depth": 2, "batch": 77}], ids=str)
def test_a_run_that_outgrows_its_step_says_when_on_any_split(tuning, tmp_path):
    with pytest.warns(FieldsimWarning, match=r"by t = 5.4 s .* Run it again with step = "):
        frames(_unforeseen(tmp_path), **tuning)


def test_the_checks_change_no_bit(monkeypatch):
    changes = {"time.duration": "1.2 s", "time.step": "auto"}
    checked = frames(noisy(), changes)
    step = checked.attrs["step_s"]
    monkeypatch.setattr(simulate, "try_step", lambda *_, **__: trial.Verdict(step, 1, False, None))
    assert_same_bits(checked, frames(noisy(), changes))


@pytest.mark.parametrize("file", sorted(RUNS.glob("*.toml")), ids=lambda file: file.stem)
def test_no_shipped_run_raises_an_alarm(file):
    step = fieldsim.dry_run(file, backend="cpu")["step_s"]
    # Columns at the edge of spiking are off by a tenth of their range at the first guess.
    assert (step < plan(file).step) == (file.stem == "jansen-rit-c-sweep")


def test_a_resumed_run_keeps_its_step(tmp_path):
    run = _run(tmp_path, _CUBIC, "40 ms", input=_pulse(20, "60 ms", "10 ms"))
    first = fieldsim.run(run, tmp_path / "out.zarr")
    with pytest.warns(FieldsimWarning, match="was off by"):
        longer = fieldsim.run(
            run, tmp_path / "out.zarr", set={"time.duration": "0.1 s"}, resume=True
        )
    assert longer.attrs["step_s"] == first.attrs["step_s"]


@pytest.mark.parametrize(("scheme", "order"), [("central", 2), ("euler", 1)])
def test_convergence_reports_the_schemes_order(scheme, order, tmp_path):
    sine = {"p": {"stimulus": {"kind": "sine", "amplitude": 1, "frequency": "10 Hz"}}}
    changes = {"time.scheme": scheme, "time.precision": "float64", "time.step": "0.5 ms"}
    found = fieldsim.convergence(_run(tmp_path, _CUBIC, "1 s", input=sine), set=changes)
    assert found["steps_s"] == [500e-6, 250e-6, 125e-6]
    assert found["pointwise"]["order"] == pytest.approx(order, abs=0.1)
    assert found["spectrum"]["order"] == pytest.approx(order, abs=0.1)
    assert found["spectrum"]["peak_hz"] == [10, 10, 10]
