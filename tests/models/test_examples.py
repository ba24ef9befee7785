import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fieldsim
from fieldsim.runfile.resolve import load_run
from tests.support import ROOT, RUNS, frames

EXAMPLE = ROOT / "docs" / "wilson_cowan.toml"


@pytest.mark.parametrize("path", sorted(RUNS.glob("*.toml")), ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:.*gives no drug before the run ends")
@pytest.mark.long
def test_every_run_file_runs(path, tmp_path):
    result = fieldsim.run(path, tmp_path / "out.zarr", set={"time.duration": "20 ms"})
    name = load_run(path).recordings[0].variables[0]
    assert result.attrs["finished"] and np.isfinite(result[name].values).all()


def test_the_manual_shows_the_wilson_cowan_files_as_they_are():
    page = (ROOT / "docs" / "your-own-model.md").read_text(encoding="utf-8")
    assert all(EXAMPLE.with_suffix(each).read_text() in page for each in (".py", ".toml"))


def test_the_wilson_cowan_field_oscillates_and_its_store_keeps_the_equations():
    result = fieldsim.run(EXAMPLE)
    assert result.E[500:].std("time").min() > 0.05
    assert "spread = E + reach**2*laplacian(E)" in result.attrs["equations"]


def test_the_wilson_cowan_field_against_scipy():
    def slopes(_, state):
        E, H = state.reshape(2, 6, 5)
        spread = sum(np.roll(E, shift, axis) for shift in (1, -1) for axis in (0, 1)) - 3 * E
        drives = 12 * spread - 12 * H + 3, 12 * E - 2
        return ((1 / (1 + np.exp(4 - np.array(drives))) - [E, H]) / [[[0.01]], [[0.02]]]).ravel()

    bump = {"variable": "E", "amplitude": 0.5, "centre": [0, 0], "width": "1 um"}
    changes = {"grid.shape": [6, 5], "input.P.sd": 0, "initial": {"state": "zero", "bump": bump}}
    result = frames(
        EXAMPLE, changes | {"time": {"duration": "0.1 s", "step": "10 us", "precision": "float64"}}
    )
    exact = solve_ivp(
        slopes, (0, 0.1), np.eye(60)[0] / 2, "DOP853", result.time, rtol=1e-10, atol=1e-12
    ).y
    np.testing.assert_allclose(result.E.values.reshape(50, 30), exact[:30].T, atol=1e-5)


def test_band_power_rises_and_falls_as_gamma_i_drops():
    coarse = {"grid": {"shape": [64, 64], "spacing": "8 mm"}, "record.tile": 2}
    result = fieldsim.spectrogram(frames(RUNS / "liley-anaesthesia.toml", coarse), skip="5 s")
    # The rhythm grows as it slows, so a band is strongest just before the rhythm leaves it. An
    # independent solver has the rhythm at 8.2 Hz for 45 /s, and at 3.9 Hz for 25 /s.
    for band, leaves_at in (("alpha", 45), ("theta", 25)):
        power = result.band_power.sel(band=band)
        assert float(power.gamma_i[power.argmax("time")]) == pytest.approx(leaves_at, abs=5)
        # It does not fall far, because the harmonics of the slower rhythm pass through it.
        assert power.max() > 2 * max(power[0], power[-1])


def test_the_jansen_rit_lattice_shows_the_wave_that_linear_theory_picks():
    def waves(changes):
        sheet = frames(RUNS / "jansen-rit-waves.toml", {"time.duration": "5 s"} | changes)
        result = fieldsim.dispersion(sheet, last="3 s", radial="mean")
        by_ring = result.power.sum("frequency")
        return result.attrs, by_ring.max() / by_ring.median()

    (peak, contrast), (_, control) = waves({}), waves({"K_wave": 0, "K_near": 0, "p": "220 /s"})
    (theory,) = fieldsim.stability(RUNS / "jansen-rit-waves.toml")["equilibria"]
    assert peak["frequency_hz"] == pytest.approx(theory["frequency_hz"], abs=0.5)
    assert abs(peak["ring"] - theory["wavenumber_per_m"] * peak["side_m"] / (2 * np.pi)) < 1
    # Each column rings by itself, so short waves keep a floor. Uncoupled, that is all there is.
    assert contrast > 3 * control
