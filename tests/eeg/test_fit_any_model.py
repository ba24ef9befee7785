"""Fits of any model, against the general theory, closed forms and the simulator."""

import json
import signal

import numpy as np
import pytest
import scipy.signal
import xarray as xr

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.description.tabulate import tabulate
from fieldsim.eeg.fitting import journal
from fieldsim.eeg.fitting.any_model import AnyModel
from fieldsim.eeg.fitting.choice import chosen
from fieldsim.eeg.fitting.likelihood import Bins, averages_from_scatter, independent_blocks
from fieldsim.eeg.fitting.model import RANGES, Kernel
from fieldsim.eeg.fitting.search import convergence
from fieldsim.equations import Abs, Max, Model, delayed, gaussian_mean, neighbour_mean, tanh
from fieldsim.equations.units import format_quantity
from tests.support import RUNS, model_file

FREQUENCY = np.arange(1, 45.1, 0.25)
RESONATOR = """
    w = m.parameter("w", "1/s", plausible=(30, 120))
    d = m.parameter("d", "1/s", default=8, plausible=(3, 20))
    u, p = m.variable("u", "mV"), m.input("p", "mV")
    m.second_order(u, damping=d, drive=w**2 * (p - u))
"""


def _resonance(frequency, w, d):
    return w**4 / ((w**2 - (2 * np.pi * frequency) ** 2) ** 2 + (4 * np.pi * d * frequency) ** 2)


def _spectra(power, frequency=FREQUENCY):
    return xr.DataArray(np.atleast_2d(power), {"frequency": frequency}, ("state", "frequency"))


def _stranger():
    """With two noises, delays inside means, kinks, and an output that looks sideways."""
    m = Model("stranger")
    tau, lag = m.parameter("tau", "ms", default=10), m.parameter("lag", "ms", default=12)
    gain, width = m.parameter("gain", "1", default=1), m.parameter("width", "mm", default=3)
    u, w = m.variable("u", "1"), m.variable("w", "1")
    p, q = m.input("p", "1", default=0.3), m.input("q", "1")
    inhibition = gaussian_mean(delayed(tanh(w), lag), width)
    m.first_order(u, tau=tau, drive=p * (1 + Abs(w) / 9) - u - gain * inhibition)
    m.synapse(w, rate=1 / tau, drive=(neighbour_mean(Max(u, -1)) + q) / tau**2)
    m.output(m.expression("seen", "1", neighbour_mean(u) + delayed(w, lag) ** 2))
    noise = {"sd": 0.01, "cutoff_frequency": "40 Hz"}
    return {
        "model": m,
        "grid": {"shape": [12, 8], "spacing": "2 mm"},
        "time": {"duration": "1 s"},
        "input": {"p": noise, "q": noise | {"sd": 0.03, "cutoff_wavelength": "9 mm"}},
        "record": {"tile": 2},
    }


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ("liley", ["gamma_i=10:500 /s", "N_beta_ie=100:1000", "p_ee=0:10000 /s"]),
        ("david-friston", ["C=30:300", "w_1", "p=0:500 /s"]),
        (RUNS / "corticothalamic-wake.toml", ["nu_ee=1:1.7 mV s", "t0", "lambda_i=1:1.2"]),
        (_stranger(), ["gain=0:6", "lag=0:40 ms", "tau=4:20 ms"]),
    ],
    ids=["liley", "david-friston", "corticothalamic", "stranger"],
)
def test_the_derived_spectrum_and_stability_are_the_general_theorys(model, asked):
    run, free = chosen(model, asked, {"record.every": "0.5 ms"})
    table = tabulate(run) | {"model": run.model}
    table.pop("options", None)
    frequency = np.arange(1.0, 46)
    compiled = AnyModel(run, free, Bins(frequency, folding_rate=2000))
    drawn = np.random.default_rng(0).uniform(compiled.low, compiled.high, (10, len(free)))
    stable = 0
    for place, power in zip(drawn, compiled.spectra(drawn)[0], strict=True):
        values = zip(free, compiled.to_parameters(place), strict=True)
        changes = {each.name: format_quantity(value, each.unit) for each, value in values}
        states = fieldsim.stability(table, set=changes, laplacian="grid")["equilibria"]
        numbers = [n for n, state in enumerate(states, 1) if state["growth_per_s"] < 0]
        assert np.isfinite(power).all() == bool(numbers)
        if numbers:
            changes["initial.equilibrium"], stable = numbers[0], stable + 1
            general = fieldsim.predicted_spectrum(table, set=changes, window="1 s").power
            np.testing.assert_allclose(power, general.sel(frequency=frequency), rtol=0.01)
    assert stable >= 3


@pytest.mark.parametrize("starts", [[0], [0, 4, 8], range(27), [0, 1, 2, 9, 10, 20]], ids=str)
def test_the_degrees_of_freedom_are_those_of_simulated_periodograms(starts):
    noise = np.random.default_rng(0).normal(size=(3000, 64 * max(starts) + 256))
    blocks = np.stack([noise[:, 64 * start :][:, :256] for start in starts])
    power = scipy.signal.periodogram(blocks, window="hann")[1].mean(axis=0)[:, 10:110]
    worth = 1 / (power.mean(axis=1) / power.mean()).var() / 100
    assert independent_blocks(np.array(starts) / 4) == pytest.approx(worth, rel=0.08)
    if len(starts) > 3:
        found = np.median([averages_from_scatter(each, 0) for each in power[:300]])
        assert found == pytest.approx(worth, rel=0.2)


@pytest.mark.long
def test_intervals_cover_the_truth_and_shrink(tmp_path):
    model, random = model_file(tmp_path, RESONATOR), np.random.default_rng(0)
    shape, widths = np.sqrt(_resonance(np.fft.rfftfreq(720_000, 1 / 120), 63, 8)), []
    values = np.fft.irfft(shape * np.fft.rfft(random.normal(size=720_000)))
    for window, count in ((30, 200), (270, 4)):
        some, options = values[: 120 * window * count], {"window": f"{window} s", "samples": 1000}
        fits = fieldsim.fit(some, rate=120, model=model, **options)
        widths.append(float((fits.d_high - fits.d_low).median()))
        assert fits.attrs["converged"] == count
        if count > 100:
            for name, true in (("w", 63), ("d", 8)):
                covered = (fits[f"{name}_low"] < true) & (true < fits[f"{name}_high"])
                assert 0.85 <= covered.mean() <= 0.95
    assert widths[0] / widths[1] == pytest.approx(3, rel=0.15)


def test_chains_that_disagree_have_not_converged():
    chains = np.random.default_rng(0).normal(size=(2, 2000, 3))
    assert convergence(chains) == pytest.approx((1, 4000), rel=0.15)
    chains[1, :, 2] += 1
    r_hat, size = convergence(chains)
    assert r_hat > 1.1 and size < 30


def test_modes_that_no_chain_can_cross_between_are_reported():
    m = Model("two signs")
    w, d = m.parameter("w", "1/s", default=60), m.parameter("d", "1/s", default=8)
    u = m.variable("u", "1")
    m.second_order(u, damping=d, drive=w**2 * (m.input("p", "1") - u))
    power = _resonance(FREQUENCY, 60, 8)
    with pytest.warns(FieldsimWarning, match="did not converge"):
        fits = fieldsim.fit(_spectra(power), model=m, parameter="w=-100:100 /s", averages=1)
    assert (fits.w_low.item(), fits.w_high.item()) == pytest.approx((-60, 60), rel=0.1)


def test_the_command_resumes_and_its_row_runs(cli, tmp_path, monkeypatch):
    model_file(tmp_path, RESONATOR + '    m.parameter("spare", "1", default=1, plausible=(0, 2))\n')
    noise = np.random.default_rng(0).gamma(100, 0.01, (3, len(FREQUENCY)))
    power = noise * [_resonance(FREQUENCY, w, 8) for w in (50, 70, 90)]
    np.savetxt(tmp_path / "s.csv", np.c_[FREQUENCY, power.T], delimiter=",", header="freq,a,b,c")
    arguments = ["fit", "s.csv", "--model", "model.py", "--samples", 2000, "-o"]
    facts = json.loads(cli(*arguments, "whole.csv", "--json", "--plot", "a.png").out)
    assert (list(facts["unconstrained"]), facts["converged"]) == (["w", "d"], 3)
    assert facts["median"]["w"] == pytest.approx(70, rel=0.01)
    adding = journal.Journal.add
    with monkeypatch.context() as patch:
        stopping = lambda *given: (adding(*given), signal.raise_signal(signal.SIGTERM))  # noqa: E731
        patch.setattr(journal.Journal, "add", stopping)
        assert cli(*arguments, "cut.csv").status == 75
    assert "other" in cli(*arguments, "cut.csv", "--resume", "--parameter", "w=40:99 /s").err
    assert cli(*arguments, "cut.csv", "--resume", "--plot", "b.png").status == 0
    for one, other in (("cut.csv", "whole.csv"), ("a.png", "b.png")):
        assert (tmp_path / one).read_bytes() == (tmp_path / other).read_bytes()

    (tmp_path / "model.py").unlink()
    assert cli("init", "there/c.toml", "--fit", "cut.csv", "--row", 3).status == 0
    _assert_simulates(tmp_path / "there" / "c.toml", FREQUENCY, _resonance(FREQUENCY, 90, 8))
    assert "from 1 to 3" in cli("init", "d.toml", "--fit", "cut.csv", "--row", 0).err
    assert "no table of fits" in cli("init", "d.toml", "--fit", "s.csv").err


def _assert_simulates(path, frequency, fitted):
    """In bands of 2 Hz, whose power 120 s give to 6.5%."""
    measured = fieldsim.spectrum(fieldsim.run(path), skip="2 s").power.interp(frequency=frequency)
    ratios = (measured / fitted).coarsen(frequency=8, boundary="trim").mean()
    assert np.log(ratios).std() < 0.1
    return float(ratios.mean())


@pytest.mark.filterwarnings("ignore:the chains did not converge")
@pytest.mark.parametrize("exponent", [None, "0:2"])
@pytest.mark.long
def test_a_fitted_liley_column_has_the_fitted_spectrum_when_it_runs(tmp_path, exponent):
    frequency = np.arange(2, 20, 0.25)
    power = (1 + 0.1 * _resonance(frequency, 63, 6)) / (1 + frequency / 4) ** 2
    options = {"model": "liley", "input_exponent": exponent, "samples": 100}
    fits = fieldsim.fit(_spectra(power, frequency), tmp_path / "a.csv", **options)
    assert len(fits.attrs["unconstrained"]) == 22 + bool(exponent)
    assert fits.rms_log10.item() < 0.05
    path = fieldsim.init(tmp_path / "a.toml", fit=tmp_path / "a.csv")
    _assert_simulates(path, frequency, fits.fitted_power.values[0])


def test_from_a_store_to_its_parameters_and_back_at_its_level(tmp_path):
    run = {
        "model": "jansen-rit",
        "parameters": {"b": "55 /s"},
        "input": {"p": {"mean": "450 /s", "density": "1e-5 /s"}},
        "time": {"duration": "121 s", "precision": "float64"},
        "record": {"every": "8 ms", "start": "1 s"},
    }
    options = {"parameter": ["b=30:80 /s", "a=60:140 /s"], "set": {"p": "450 /s"}, "window": "all"}
    fits = fieldsim.fit(fieldsim.run(run), tmp_path / "a.csv", model="jansen-rit", **options)
    assert (fits.a.item(), fits.b.item()) == pytest.approx((100, 55), rel=0.03)
    path = fieldsim.init(tmp_path / "a.toml", fit=tmp_path / "a.csv")
    slow = fits.fitted_power[0].sel(frequency=slice(0, 30))
    assert _assert_simulates(path, slow.frequency, slow.values / 1e6) == pytest.approx(1, abs=0.06)


@pytest.mark.filterwarnings("ignore:further equilibria")
@pytest.mark.long
def test_any_stable_gains_make_a_run_that_rests_at_them(tmp_path):
    states = np.random.default_rng(0).uniform(*np.transpose(list(RANGES.values())), (14, 10))
    states[:, -1], states[0, 3:5] = 1e-17, 0
    states[0, :3] = 5, -10, 2
    states = states[Kernel().unstable_zeros(states) == 0]
    lines = [["time_s", "rejected", "chi2", *RANGES], *([0, "", 0, *each] for each in states)]
    (tmp_path / "a.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    for row, state in enumerate(states, 1):
        path = fieldsim.init(tmp_path / f"{row}.toml", fit=tmp_path / "a.csv", row=row)
        assert list(fieldsim.loop_gains(path).values())[:8] == pytest.approx(state[:8], abs=1e-6)
    _assert_simulates(path, FREQUENCY, Kernel().spectra(states[-1:], FREQUENCY)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": "gamma_i=10:500 /s"}, "Add --model"),
        ({"model": "lily"}, 'Did you mean "liley"'),
        ({"model": "liley", "parameter": "gama_i=1:2 /s"}, 'Did you mean "gamma_i"'),
        ({"model": "liley", "parameter": "gamma_i=10:500 mV"}, "gamma_i"),
        ({"model": "liley", "parameter": "gamma_i=50 /s"}, "must be like"),
        ({"model": "liley", "parameter": ["gamma_i", "gamma_ie"]}, "freed twice"),
        ({"model": "liley", "parameter": "propofol_gain=0:1"}, "changes nothing"),
        ({"model": "liley", "parameter": "tau_e", "set": {"tau": "9 ms"}}, "also given a value"),
        ({"model": "liley", "likelihood": "published"}, "is for the gains"),
        ({"model": "liley", "track": True}, "--track is for the gains"),
        ({"model": "liley", "band": (8, 12)}, "parameters need 27"),
        ({"model": RUNS / "propofol-bolus.toml"}, "propofol has a schedule, a dose"),
        ({"model": _stranger(), "parameter": "width=1:2 mm"}, "width of a gaussian_mean"),
        ({"model": _stranger()}, "not 0. Name each"),
        ({"model": "jansen-rit", "parameter": "p=215:225 /s"}, "no stable equilibrium"),
        ({"averages": 20}, "--likelihood whittle"),
    ],
    ids=range(16),
)
def test_refusals(options, message):
    with pytest.raises((BadInput, FieldsimWarning), match=message):
        fieldsim.fit(_spectra(_resonance(FREQUENCY, 60, 8)), **options)


@pytest.mark.filterwarnings("ignore:the chains did not converge")
def test_resting_spectra_are_fitted_as_closely_as_hartoyo_did(data):
    spectra = data / "resting-spectra" / "EEGSpectra.mat"
    for subject, theirs in ((1, 0.2001), (2, 0.1741)):
        fits = fieldsim.fit(spectra, channel=f"S_c:{subject}", model="liley", samples=200)
        assert fits.rms_log10.item() == pytest.approx(theirs, abs=0.003)
