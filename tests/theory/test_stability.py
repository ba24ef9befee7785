import json

import numpy as np
import pytest
from scipy.special import lambertw

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from tests.support import REFERENCE, RUNS, model_file

COLUMN = {"model": "jansen-rit", "time": {"duration": "1 s"}}
SHEET = {"grid": {"shape": [64, 64], "spacing": "1 mm"}, "time": {"duration": "1 s"}}


@pytest.mark.parametrize(
    ("v", "gamma_i", "h_e", "growth", "frequency", "k"),
    [
        (2, 25, -67.9841, 5.56, 4.22, 15.3),
        (2, 45, -65.1590, 7.31, 8.15, 52.1),
        (2, 65, -62.8188, 7.59, 12.01, 77.2),
        (2, 75, -61.6756, 7.36, 13.80, 86.6),
        (1, 65, -62.8188, 6.58, 12.52, 129.8),
        (5, 65, -62.8188, 11.08, 10.02, 29.1),
        (7, 65, -62.8188, 13.95, 8.05, 0.0),
    ],
)
def test_the_fastest_liley_mode(v, gamma_i, h_e, growth, frequency, k):
    changes = {"v": f"{v} m/s", "gamma_i": f"{gamma_i} /s"}
    (found,) = fieldsim.stability(RUNS / "alpha.toml", set=changes)["equilibria"]
    assert found["state"]["h_e"] == pytest.approx(h_e, abs=0.001)
    assert not found["stable"]
    assert found["growth_per_s"] == pytest.approx(growth, abs=0.02)
    assert found["frequency_hz"] == pytest.approx(frequency, abs=0.02)
    assert found["wavenumber_per_m"] == pytest.approx(k, abs=2)


def test_unequal_channels():
    (found,) = fieldsim.stability(REFERENCE / "liley-unequal.toml")["equilibria"]
    assert found["stable"]
    assert (found["state"]["h_e"], found["state"]["h_i"]) == pytest.approx(
        (-71.327734, -69.737013), abs=1e-6
    )


def test_the_jansen_rit_bifurcations(cli, tmp_path):
    cli("init", "column.toml", "--model", "jansen-rit")
    changes = ["--set", "grid.shape=[1,1]", "--vary", "p=-100:400 /s"]
    done = cli("stability", "column.toml", *changes, "--json", "--plot", "a.png")
    found = json.loads(done.out)["bifurcations"]
    assert [each["kind"] for each in found] == ["fold", "hopf", "hopf", "fold", "hopf"]
    assert [each["value"] for each in found] == pytest.approx(
        [-41.301, -12.148, 89.829, 113.586, 315.696], abs=0.01
    )
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_a_saddle_with_a_narrow_basin_is_found():
    found = fieldsim.stability(RUNS / "absence-seizure.toml")["equilibria"]
    # With the reticular nucleus saturated: V_e = 3.2 Q_s - 0.8 Q_e and V_s = 4 Q_e - 198.
    assert len(found) == 3
    rate = found[1]["state"]["Q_e"]
    relay = 250 / (1 + np.exp(-(4 * rate - 198 - 15) / 3.30797))
    assert 250 / (1 + np.exp(-(3.2 * relay - 0.8 * rate - 15) / 3.30797)) == pytest.approx(rate)


def _delayed_feedback(tmp_path):
    body = """
        tau, lag = m.parameter("tau", "s", default=0.01), m.parameter("lag", "s", default=0.01)
        u, gain = m.variable("u", "1"), m.parameter("gain", "1", default=1)
        m.first_order(u, tau=tau, drive=-u - gain * delayed(u, lag))
    """
    return {"model": model_file(tmp_path, body), "time": {"duration": "1 s"}}


@pytest.mark.parametrize(("gain", "lag"), [(0.5, 0.001), (3, 0.02), (-2, 0.05), (1.2, 0.5)])
def test_eigenvalues_with_a_delay_are_lamberts(tmp_path, gain, lag):
    changes = {"gain": gain, "lag": f"{lag} s"}
    (found,) = fieldsim.stability(_delayed_feedback(tmp_path), set=changes)["equilibria"]
    exact = lambertw(-100 * gain * lag * np.exp(100 * lag)) / lag - 100
    assert found["growth_per_s"] == pytest.approx(exact.real, rel=1e-5)
    assert found["frequency_hz"] == pytest.approx(abs(exact.imag) / (2 * np.pi), rel=1e-5)


def test_hopf_points_along_a_delay(tmp_path):
    found = fieldsim.stability(_delayed_feedback(tmp_path), set={"gain": 2}, vary="lag=0:100 ms")
    exact = (2 * np.pi / 3 + 2 * np.pi * np.arange(3)) / (100 * np.sqrt(3))
    assert [each["value"] for each in found["bifurcations"]] == pytest.approx(exact, rel=1e-6)
    assert {round(each["frequency_hz"], 3) for each in found["bifurcations"]} == {27.566}


def test_the_brusselators_turing_point(tmp_path):
    body = """
        tau, reach = m.parameter("tau", "s", default=1), m.parameter("reach", "mm", default=3)
        u, w, b = m.variable("u", "1"), m.variable("w", "1"), m.parameter("b", "1", default=0)
        m.first_order(u, tau=tau, drive=3 - (b + 1) * u + u**2 * w + reach**2 * laplacian(u))
        m.first_order(w, tau=tau, drive=b * u - u**2 * w + 9 * reach**2 * laplacian(w))
    """
    run = SHEET | {"model": model_file(tmp_path, body)}
    waves, hopf = fieldsim.stability(run, vary="b=1:12")["bifurcations"]
    assert (waves["kind"], waves["frequency_hz"], hopf["kind"]) == ("waves", 0, "hopf")
    assert (waves["value"], hopf["value"]) == pytest.approx((4, 10), abs=1e-5)
    assert waves["wavenumber_per_m"] == pytest.approx(1 / 0.003, rel=1e-3)
    # A sheet too small for that wave stays stable.
    small = {"b": 4.5, "grid.shape": [1, 6]}
    for laplacian, stable in (("grid", True), ("continuum", False)):
        found = fieldsim.stability(run, set=small, laplacian=laplacian)["equilibria"]
        assert found[0]["stable"] == stable


def test_a_closed_branch_and_a_pitchfork(tmp_path):
    def along_a(drive):
        body = f"""
            u, a = m.variable("u", "1"), m.parameter("a", "1", default=0.5)
            m.first_order(u, tau=m.parameter("tau", "s", default=1), drive={drive})
        """
        result = fieldsim.stability(COLUMN | {"model": model_file(tmp_path, body)}, vary="a=-2:2.1")
        return [(each["kind"], round(each["value"], 5)) for each in result["bifurcations"]]

    assert along_a("1 - a**2 - u**2") == [("fold", -1), ("fold", 1)]
    assert along_a("a * u - u**3") == [("branch", 0)]


def test_twins_can_lose_their_symmetry(tmp_path):
    body = """
        tau, u, w = m.parameter("tau", "s", default=1), m.variable("u", "1"), m.variable("w", "1")
        m.first_order(u, tau=tau, drive=-u - 2 * tanh(w))
        m.first_order(w, tau=tau, drive=-w - 2 * tanh(u))
    """
    found = fieldsim.stability(COLUMN | {"model": model_file(tmp_path, body)})["equilibria"]
    assert [each["stable"] for each in found] == [True, False, True]
    assert found[1]["growth_per_s"] == pytest.approx(1)


def test_a_schedule_is_named():
    with pytest.warns(FieldsimWarning, match="takes lambda_i = 1, its value at t = 0 s"):
        assert "spectrum" not in fieldsim.stability(RUNS / "propofol-jansen-rit.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "q=1:2 /s"}, 'no parameter or input "q"'),
        ({"vary": "p=1:2"}, "needs a unit"),
        ({"vary": "p=100 /s"}, "Give a range"),
        ({"vary": "lambda_i=-1:2"}, "must not be negative"),
        ({"laplacian": "spectral"}, "Choose from: continuum, grid"),
        ({"set": {"K_near": 2, "grid.shape": [4, 4]}}, "grid.spacing"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(BadInput, match=message):
        fieldsim.stability(COLUMN, **options)


def test_the_report_says_when_theory_is_only_a_guide(cli):
    done = cli("stability", RUNS / "alpha.toml")
    assert "12.01 Hz, 77.18 rad/m" in done.out
    assert "only a guide" in done.out
