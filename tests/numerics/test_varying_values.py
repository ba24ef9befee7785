"""Schedules, maps and stimuli."""

import numpy as np
import pytest
from scipy.integrate import quad

from fieldsim import BadInput
from fieldsim.description.occurring import demanding_values
from fieldsim.description.tabulate import tabulate
from fieldsim.runfile.resolve import load_run
from tests.support import (
    RUNS,
    assert_close,
    assert_same_bits,
    busy,
    frames,
    model_file,
    noisy,
    orders,
    plan,
)

LEAKY = """
    rate, tau = m.parameter("rate", "1/s", default=50), m.parameter("tau", "s", default=1)
    u, p = m.variable("u", "mV"), m.input("p", "mV")
    m.first_order(u, tau=tau, drive=tau * rate * (p - u))
"""
DISC = {"map": "disc", "centre": [0, "2 mm"], "radius": "4 mm"}


def leaky(folder, changes, step=100, backend="cpu"):
    table = {
        "model": model_file(folder, LEAKY),
        "time": {"duration": "60 ms", "step": f"{step} us", "precision": "float64"},
        "initial": {"state": "zero"},
        "record": {"variables": ["u", "p"], "every": "2 ms"},
    }
    return frames(table, changes, backend)


def test_a_schedule_keeps_second_order_and_labels_the_frames(tmp_path):
    ramp = {"times": ["10 ms", "50 ms"], "values": ["20 /s", "100 /s"]}
    runs = [leaky(tmp_path, {"rate": ramp, "p": "1 mV"}, step) for step in (200, 100)]
    t = runs[0].time.values
    inside = np.clip(t, 0.01, 0.05) - 0.01
    exact = 1 - np.exp(-(20 * t + 1000 * inside**2 + 80 * np.maximum(t - 0.05, 0)))
    assert orders([np.abs(each.u.values.ravel() - exact).max() for each in runs]) == pytest.approx(
        2, abs=0.05
    )
    np.testing.assert_allclose(runs[0].rate, 20 + 2000 * inside)
    assert runs[0].rate.attrs["units"] == "1/s"


def test_an_inputs_mean_and_sd_follow_schedules(tmp_path):
    rising = {"times": [0, "60 ms"], "values": [0, "6 mV"]}
    steady = leaky(tmp_path, {"input.p": {"sd": "1 mV", "hold": "1 ms"}}).p
    result = leaky(tmp_path, {"input.p": {"mean": rising, "sd": rising, "hold": "1 ms"}})
    np.testing.assert_allclose(result.p, (1 + steady) * 100 * steady.time, atol=1e-12)
    np.testing.assert_allclose([result.p_mean, result.p_sd], [100 * steady.time] * 2)


@pytest.mark.parametrize("kind", ["disc", "gradient", "file"])
def test_each_site_of_a_map_behaves_as_with_that_constant(tmp_path, backend, kind):
    y, x = np.indices((6, 9))
    near = np.minimum(y, 6 - y) ** 2 + np.minimum(abs(x - 1), 9 - abs(x - 1)) ** 2 <= 4
    np.save(tmp_path / "rate.npy", np.asfortranarray(0.02 + 0.001 * x * y))
    given, rates = {
        "disc": (DISC | {"inside": "80 /s"}, np.where(near, 80, 50)),
        "gradient": (
            {"map": "gradient", "axis": "y", "first": "90 /s", "last": "40 /s"},
            90 - 10 * y,
        ),
        "file": ({"map": "file", "path": tmp_path / "rate.npy", "unit": "1/ms"}, 20 + x * y),
    }[kind]
    changes = {"rate": given, "p": "1 mV", "grid": {"shape": [6, 9], "spacing": "2 mm"}}
    result = leaky(tmp_path, changes, backend=backend)
    np.testing.assert_allclose(result.rate, rates)
    np.testing.assert_allclose(
        result.u, 1 - np.exp(-rates * result.time.values[:, None, None]), atol=1e-5
    )


def test_a_constant_schedule_and_a_uniform_map_equal_the_plain_constant():
    double, plain = {"time.precision": "float64"}, frames(noisy(), {"time.precision": "float64"})

    def variants(other):
        yield {"times": [0, "1 s"], "values": ["65 /s", other]}
        yield DISC | {"inside": other}

    for value in variants("65 /s"):
        assert_same_bits(plain, frames(noisy(), double | {"gamma_i": value}))
    # These differ in the last digits, so they really are stepped as a schedule and a map.
    for value in variants("65.00000000001 /s"):
        assert_close(plain, frames(noisy(), double | {"gamma_i": value}), 1e-10)


PULSE = {"kind": "pulse", "amplitude": "2 mV", "start": "5.03 ms", "width": "0.04 ms"}
TRAIN = {
    "kind": "train",
    "amplitude": "2 mV",
    "start": "4 ms",
    "stop": "41 ms",
    "width": "3.33 ms",
    "frequency": "80 Hz",
}
SINE = {
    "kind": "sine",
    "amplitude": "2 mV",
    "start": "3.01 ms",
    "stop": "45 ms",
    "frequency": "40 Hz",
}


@pytest.mark.parametrize(
    ("stimulus", "spans", "shape"),
    [
        (PULSE, [(5.03e-3, 5.07e-3)], lambda t: 2),
        (TRAIN, [(4e-3 + n / 80, 7.33e-3 + n / 80) for n in range(3)], lambda t: 2),
        (SINE, [(3.01e-3, 45e-3)], lambda t: 2 * np.sin(80 * np.pi * (t - 3.01e-3))),
    ],
    ids=["a pulse shorter than a step", "train", "sine"],
)
def test_the_response_to_a_stimulus_in_a_patch(tmp_path, stimulus, spans, shape):
    patch = {"centre": [0, "2 mm"], "radius": "1 mm"}
    changes = {"input.p.stimulus": [stimulus | patch], "grid": {"shape": [1, 3], "spacing": "2 mm"}}
    result = leaky(tmp_path, changes)

    def response(t):
        return sum(
            quad(lambda s: 50 * shape(s) * np.exp(50 * (s - t)), min(a, t), min(b, t))[0]
            for a, b in spans
        )

    times = result.time.values
    exact = np.array([response(t) for t in times])
    np.testing.assert_allclose(result.u[:, 0, 1], exact, atol=1e-4 * exact.max())
    np.testing.assert_allclose(
        result.p[:, 0, 1], [shape(t) * any(a <= t < b for a, b in spans) for t in times], atol=1e-9
    )
    assert not result.u[:, 0, ::2].any()


@pytest.mark.parametrize(
    "tuning",
    [{"threads": 3, "depth": 3}, {"threads": 2, "depth": 2, "batch": 7, "strip": 16}],
    ids=str,
)
def test_threads_give_the_same_bits_with_everything_on(tmp_path, tuning):
    wide = {"grid.shape": [42, 402]}
    assert_same_bits(frames(busy(tmp_path), wide, **tuning), frames(busy(tmp_path), wide, depth=1))


def test_the_resolved_run_reads_back(tmp_path):
    table = tabulate(load_run(busy(tmp_path)))
    assert tabulate(load_run(table)) == table
    assert load_run(table).inputs == load_run(busy(tmp_path)).inputs


def test_a_run_without_them_has_no_work_for_them():
    code = plan(RUNS / "alpha.toml", {"input.p_ee.sd": 0}).code
    assert (code.timed, code.taps, "logarithm" in code.source) == ((), (), False)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        (
            {"v": {"times": ["2 s", "1 s"], "values": [0, 0]}},
            "v.times is out of order: 1 s follows 2 s",
        ),
        ({"v": {"times": ["1 s"], "values": []}}, "1 times but 0 values"),
        ({"v": {"times": [0, "9 s"], "values": ["2 m/s", "9 m/s"]}}, "unstable for v = 9 m/s"),
        ({"v": DISC | {"inside": "9 m/s"}}, "unstable for v = 9 m/s"),
        ({"v": {"map": "file", "path": "one.npy", "unit": "m/s"}}, "unstable for v = 9 m/s"),
        (
            {"v": {"map": "file", "path": "turned.npy", "unit": "m/s"}},
            r"shape \[42, 24\], but the grid is \[24, 42\]",
        ),
        ({"v": {"map": "file", "path": "nan.npy", "unit": "m/s"}}, "only finite"),
        ({"v": {"map": "file", "path": "pickle.npy", "unit": "m/s"}}, "no whole .npy array"),
        ({"v": {"map": "file", "path": "none.npy", "unit": "m/s"}}, "cannot read"),
        ({"v": {"map": "file", "path": "one.npy"}}, "unit is missing"),
        ({"v": {"map": "ring"}}, "disc, gaussian, gradient, file"),
        (
            {"v": DISC | {"inside": "1 m/s", "centre": ["1 mm", "1 mm"], "radius": "1 mm"}},
            "covers no site",
        ),
        ({"propofol": "2 mV"}, "cannot be converted to uM"),
        (
            {"input.p_ee.stimulus": {"kind": "sine", "amplitude": "1 /s"}},
            "a sine needs a frequency",
        ),
    ],
)
def test_refused_before_the_run(tmp_path, monkeypatch, changes, complaint):
    monkeypatch.chdir(tmp_path)
    speeds = np.full((24, 42), 2.0)
    speeds[17, 5] = 9
    np.save("one.npy", speeds)
    np.save("turned.npy", speeds.T)
    np.save("nan.npy", speeds * np.nan)
    np.save("pickle.npy", speeds.astype(object))
    with pytest.raises(BadInput, match=complaint):
        plan(noisy(), changes)


def test_many_schedules_are_checked_without_trying_every_corner():
    channels = ("ee", "ei", "ie", "ii")
    names = [*(f"N_beta_{each}" for each in channels), "N_alpha_ee", "N_alpha_ei"]
    changes = {n: {"times": [0, "1 s"], "values": [500, 600 + i]} for i, n in enumerate(names)}
    changes["v"] = {"times": [0, "1 s"], "values": ["2 m/s", "9 m/s"]}
    assert len(demanding_values(load_run(noisy(), changes), changes, 1.0)) <= 17
    with pytest.raises(BadInput, match="unstable for v = 9 m/s"):
        plan(noisy(), changes)
