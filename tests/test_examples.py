"""Each example reproduces its known result."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.support import ROOT

TOLERANCES = {
    "alpha_under_anaesthesia": 0.04,
    "amari_bump": 0.01,
    "amari_front": 0.01,
    "turing_pattern": 0.03,
    "bistable_field": 1e-4,
    "ornstein_uhlenbeck": 0.02,
}


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    yield lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    plt.close("all")


@pytest.mark.parametrize("name", TOLERANCES)
@pytest.mark.long
def test_what_is_measured_is_what_theory_expects(name, example):
    found = example(name)
    np.testing.assert_allclose(found["measured"], found["expected"], rtol=TOLERANCES[name])


@pytest.mark.long
def test_the_spiral_keeps_turning_about_one_tip(example):
    frames = example("spiral")["frames"]
    phase = np.arctan2(frames.w[-1].values - 0.3, frames.u[-1].values)
    edge = np.concatenate([phase[0], phase[:, -1], phase[-1, ::-1], phase[::-1, 0]])
    turns = np.ptp(np.unwrap(edge)[[0, -1]]) / (2 * np.pi)
    assert turns == pytest.approx(1)


@pytest.mark.long
def test_burst_suppression_has_the_periods_of_an_independent_integration(example):
    found = example("burst_suppression")
    np.testing.assert_allclose(found["measured"], [4.96, 3.18, 3.32, 3.9], rtol=0.05)
    np.testing.assert_allclose(found["suppression"], [0.64, 0.55, 0.33, 0.22], atol=0.05)
    frames, bursts = found["frames"], found["bursts"]
    intervals = [np.diff(bursts(frames[:, y, x])[0]) for y in range(0, 64, 8) for x in (0, 21, 42)]
    assert 4.5 < np.median(np.concatenate(intervals)) < 5.2
    assert not len(bursts(frames.mean(["y", "x"]))[0])


@pytest.mark.long
def test_a_bolus_slows_the_rhythm_and_it_recovers(example):
    awake, sedated, recovered = example("propofol_bolus")["peaks"]
    assert (8 < awake < 13, sedated < 0.6 * awake, recovered > 0.9 * awake) == (True, True, True)
