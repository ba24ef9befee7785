import numpy as np
import pytest
import xarray as xr

import fieldsim
from fieldsim import BadInput, Tracker
from tests.eeg.signals import drift_at, drifting_column
from tests.support import model_file


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_a_drift_is_followed_from_a_wrong_start(factor):
    starts = {"B": f"{22 * factor} mV", "b": f"{50 * factor} /s", "p": f"{220 * factor} /s"}
    table = fieldsim.track(drifting_column(), rate="1000 Hz", raw=True, set=starts)
    table = table.sel(time_s=slice(21, None))
    for name, true in drift_at(table.time_s - 0.5).items():
        assert np.sqrt(((table[name] / true - 1) ** 2).mean()) < 0.03
        assert (abs(table[name] - true) < 3 * table[f"{name}_sd"]).mean() > 0.9
    assert not table.saturated.any()


def test_smoothing_takes_out_the_lag():
    plain, smooth = (
        fieldsim.track(drifting_column(), rate=1000, raw=True, smooth=choice)
        for choice in (False, True)
    )
    for name, true in drift_at(plain.time_s - 0.5).items():
        assert ((smooth[name] - true) ** 2).mean() < ((plain[name] - true) ** 2).mean() / 2
        assert (abs(smooth[name] - true) < 3 * smooth[f"{name}_sd"]).all()
        assert (smooth[f"{name}_sd"] < plain[f"{name}_sd"])[:-5].all()


def test_pieces_give_the_same_bits_and_a_gap_pauses():
    values = drifting_column()[:9000:4].copy()
    values[700:1300] = np.nan
    whole, tracker = Tracker("250 Hz").feed(values), Tracker("250 Hz")
    pieces = [tracker.feed(each) for each in np.split(values, [1, 1, 249, 250, 801, 2000])]
    xr.testing.assert_identical(xr.concat(pieces, "time_s"), whole)
    assert np.isnan(whole.B.values).nonzero()[0].tolist() == [3, 4]


def test_on_a_linear_model_it_is_the_exact_kalman_filter(tmp_path):
    body = """
        u, rate = m.variable("u", "mV"), m.parameter("rate", "1/s", default=60)
        m.synapse(u, rate=rate, drive=rate**2 * m.input("q", "mV", default=5))
    """
    noise = {"q": {"sd": "2 mV", "hold": "1 ms"}}
    model = {"model": model_file(tmp_path, body), "time": {"duration": "1 s"}, "input": noise}
    tracker = Tracker(1000, model=model, parameters={"q": "0.05 mV"}, noise="0.3 mV")
    mean, covariance = tracker.arrays["mean"].copy(), tracker.arrays["covariance"].copy()
    slopes = 1e-3 * np.array([[0, 1, 0], [-3600, -120, 3600], [0, 0, 0]])
    step = np.eye(3) + slopes + slopes @ slopes / 2
    kick = np.append(step[:2, 2], 0)
    wander = 2**2 * np.outer(kick, kick) + np.diag([0, 0, 0.05**2 * 1e-3])
    measured, history = np.random.default_rng(0).normal(6, 0.5, 3000), []
    for value in measured:
        gain = covariance[0] / (covariance[0, 0] + 0.3**2)
        mean = step @ (mean + gain * (value - mean[0]))
        covariance = step @ (covariance - np.outer(gain, covariance[0])) @ step.T + wander
        history.append([mean[2], covariance[2, 2]])
    table, exact = tracker.feed(measured), np.reshape(history, (3, 1000, 2)).mean(axis=1)
    np.testing.assert_allclose(np.c_[table.q, table.q_sd**2], exact, rtol=1e-9)
    np.testing.assert_allclose(tracker.arrays["covariance"], covariance, rtol=1e-9)


def test_a_group_of_another_models_parameters():
    run = {
        "model": "liley",
        "time": {"duration": "15 s"},
        "input": {"p_ee": {"sd": "1000 /s", "hold": "1 ms"}},
        "record": {"every": "1 ms"},
    }
    truth = fieldsim.run(run, set={"gamma_i": "55 /s"})
    table = fieldsim.track(truth, raw=True, model=run, parameters=["gamma_i"])
    assert float(table.gamma_i[5:].mean()) == pytest.approx(55, rel=0.03)


def test_saturation_is_flagged_and_junk_stays_finite():
    random = np.random.default_rng(0)
    assert Tracker(1000).feed(random.normal(25, 1, 5000)).saturated[2:].all()
    junk = np.r_[random.normal(0, 1e4, 2000), np.zeros(3000), 1e300, drifting_column()[:5000]]
    table = Tracker(1000).feed(junk)
    assert np.isfinite(table[["B", "b", "p", "B_sd", "b_sd", "p_sd"]].to_dataarray()).all()
    assert table.restarts.sum() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": ["Bb"]}, 'no parameter "Bb"'),
        ({"parameters": ["v"]}, "no effect on one column"),
        ({"parameters": {"B": 3}}, "needs a unit"),
        ({"set": {"input.p.sd": 0}}, "Give an input an sd"),
        (
            {
                "model": {"model": "corticothalamic", "time": {"duration": "1 s"}},
                "parameters": ["alpha"],
            },
            "delays",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(BadInput, match=message):
        Tracker(1000, **options)
