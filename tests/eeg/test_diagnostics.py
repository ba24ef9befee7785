import numpy as np
import pytest
import sympy

import fieldsim
from fieldsim import diagnostics
from fieldsim.eeg.tracking.dynamics import STANDARD
from fieldsim.equations.numeric import array_function
from fieldsim.theory.series import OnSeries, Series
from tests.eeg.signals import eeg_like
from tests.support import model_file


def test_monotonicity():
    ramp = np.arange(400.0)
    assert diagnostics.monotonicity(ramp, -ramp) == pytest.approx(np.mean(ramp / (ramp + 1)))
    assert diagnostics.monotonicity([3, np.nan, 2, 1], [1, 9, 2, 3]) == 0
    noise = np.random.default_rng(0).normal(size=(2, 400))
    assert diagnostics.monotonicity(*noise) == pytest.approx(0.5, abs=0.04)


def test_series_against_sympy():
    x = sympy.Symbol("x", real=True)
    formula = 1 / (1 + sympy.exp(2 - x)) - sympy.log(x) * sympy.sqrt(x) + sympy.tanh(x) / x**2
    (found,) = array_function([formula], OnSeries())({"x": Series(np.array([0.7, 1, 0, 0, 0]))})
    exact = [float(formula.diff(x, n).subs(x, 0.7) / sympy.factorial(n)) for n in range(5)]
    np.testing.assert_allclose(found.terms, exact)


def test_observability_vanishes_when_only_a_sum_of_parameters_acts(tmp_path):
    body = """
        u, tau = m.variable("u", "mV"), m.parameter("tau", "ms", default=10)
        q, r = m.input("q", "mV", default=2), m.parameter("r", "mV", default=1)
        m.first_order(u, tau=tau, drive=q + r - u)
    """
    noise = {"q": {"sd": "3 mV", "hold": "1 ms"}}
    model = {"model": model_file(tmp_path, body), "time": {"duration": "1 s"}, "input": noise}
    sd = np.sqrt(3**2 * 1e-3 / (2 * 0.01))
    high, low = np.linalg.svd([[sd, 0], [-sd, 2]], compute_uv=False)
    found = diagnostics.observability(model=model, parameters=["q"])
    assert found == pytest.approx((low / high) ** 2, rel=0.15)  # The sd is that of ten seconds.
    assert diagnostics.observability(model=model, parameters=["q", "r"]) < 1e-28


def test_maps_and_the_resting_control():
    maps = diagnostics.parameter_maps(eeg_like(20), {"A": "3.25 mV", "a": "100,90 /s"}, rate=125)
    assert maps.error.dims == ("A", "a")
    assert float(maps.error.sel(A=3.25, a=100)) < 0.03
    assert ((maps.observability > 0) & (maps.monotonicity > 0) & (maps.monotonicity < 1)).all()


@pytest.mark.long
def test_estimates_and_labels_lead_back_to_their_own_spectra():
    def column(b):
        changes = {"b": f"{b} /s", "time.duration": "60 s", "record.every": "1 ms", "seed": 4}
        return fieldsim.run(STANDARD, set=changes)

    runs = {"slow": column(35), "fast": column(55)}
    both = diagnostics.spectra_from_estimates(fieldsim.track(runs["slow"], raw=True))
    assert float(abs(both.recorded - both.simulated).sum()) / 2 < 0.15
    spectra = {name: fieldsim.spectrum(each, window="1 s").power for name, each in runs.items()}
    for variant in (1, 2):
        found = diagnostics.nearest_labels(
            spectra, {"b": "35,55 /s", "C5": [0, 1]}, variant=variant
        )
        assert found.label.values.tolist() == [["slow", "slow"], ["fast", "fast"]]
