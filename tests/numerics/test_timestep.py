import math
import re

import numpy as np
import pytest

from fieldsim import BadInput, FieldsimWarning, RunFailed
from fieldsim.numerics import timestep
from tests.support import RUNS, frames, model_file, noisy, plan


def test_the_alpha_run_takes_250_microseconds():
    assert plan(RUNS / "alpha.toml", {"time.scheme": "central"}).step == 250e-6


@pytest.mark.parametrize(
    ("v", "spacing", "every"), [(7, 1, 2), (2, 0.25, 0.7), (10, 3, 5), (1, 8, 1)]
)
def test_an_automatic_step_is_stable_resolves_the_rates_and_divides_the_frames(v, spacing, every):
    changes = {"v": f"{v} m/s", "grid.spacing": f"{spacing} mm", "record.every": f"{every} ms"}
    step = plan(
        RUNS / "alpha.toml", changes | {"time.duration": "7 s", "time.scheme": "central"}
    ).step
    limit = min(spacing * 1e-3 / (math.sqrt(3) * v), 0.125 / 300)
    assert 0.5 * limit < step < limit
    assert every * 1e-3 / step == pytest.approx(round(every * 1e-3 / step), abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*(stable but coarse|in a trial|has reached a state)")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"grid.shape": [1, 30]},
        {"grid.shape": [3, 5], "time.scheme": "euler"},
        {"gamma_e": "1400 /s", "grid.spacing": "20 mm", "time.scheme": "euler"},
    ],
    ids=str,
)
def test_the_limit_in_the_refusal_is_where_runs_really_blow_up(changes, monkeypatch):
    def at(step):
        timing = {"time.step": f"{step} us", "record.every": f"{100 * step} us"}
        return changes | timing | {"time.duration": f"{4000 * step} us", "input.p_ee.sd": 0}

    with pytest.raises(BadInput, match="unstable") as refusal:
        plan(noisy(), at(5000))
    number, unit = re.search(r"at most ([\d.]+) (.s)", str(refusal.value)).groups()
    limit = round(float(number) * (1000 if unit == "ms" else 1))
    assert np.abs(frames(noisy(), at(limit)).h_e + 65).max() < 25
    monkeypatch.setattr(timestep, "_require_stable", lambda *_: None)
    with pytest.raises(RunFailed, match="not finite"):
        frames(noisy(), at(round(1.2 * limit)))


def test_diffusion_limits_the_step(tmp_path):
    body = """
        u = m.variable("u", "mV")
        D, tau = m.parameter("D", "m^2/s", default=0.01), m.parameter("tau", "s", default=1)
        m.first_order(u, tau=tau, drive=tau * D * laplacian(u) - u)
    """
    run = {"model": model_file(tmp_path, body), "time": {"duration": "1 s", "step": "26 us"}}
    run["grid"] = {"shape": [8, 8], "spacing": "1 mm"}
    with pytest.raises(BadInput, match=r"unstable for D = 0.01 m\^2/s.*\n.*at most 24 us"):
        plan(run)


def test_a_stable_but_coarse_step_gets_a_warning():
    with pytest.warns(FieldsimWarning, match="coarse"):
        plan(noisy(), {"time.step": "2 ms", "grid.spacing": "20 mm"})


_LEAK = """
    p, u = m.input("p", "1"), m.variable("u", "1")
    m.first_order(u, tau=m.parameter("tau", "s", default=1), drive=p - u)
"""


@pytest.mark.parametrize(
    ("drive", "step"),
    [
        ({"stimulus": {"kind": "pulse", "amplitude": 1, "width": "0.5 ms"}}, 0.5e-3),
        ({"stimulus": {"kind": "sine", "amplitude": 1, "frequency": "125 Hz"}}, 0.25e-3),
        ({"sd": 1, "hold": "0.4 ms"}, 0.4e-3),
        # Planes are 4.04 ms apart, and each takes four steps.
        ({"sd": 1, "cutoff_frequency": "100 Hz"}, 1e-3),
    ],
    ids=["pulse", "sine", "held", "smooth"],
)
def test_the_first_guess_follows_each_kind_of_drive(drive, step, tmp_path):
    run = {"model": model_file(tmp_path, _LEAK), "time": {"duration": "1 s"}}
    assert plan(run | {"input": {"p": drive}, "record": {"every": "10 ms"}}).step == step


def test_the_first_guess_heeds_a_zero_start_that_is_stiffer_than_rest(tmp_path):
    body = """
        u = m.variable("u", "1")
        m.first_order(u, tau=m.parameter("tau", "ms", default=8), drive=exp(3 - u) - 1)
    """
    run = {"model": model_file(tmp_path, body), "time": {"duration": "1 s"}}
    assert plan(run).step == 1e-3
    assert plan(run, {"initial.state": "zero"}).step == pytest.approx(1e-3 / math.e**3, rel=0.03)
