import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from statsmodels.stats.diagnostic import lilliefors
from statsmodels.tsa.arima.model import ARIMA

from fieldsim import arma, higuchi
from fieldsim.eeg.tracking import epochs

WHITE = np.random.default_rng(0).normal(size=20_000)


def test_fractal_dimensions():
    found = higuchi([np.arange(len(WHITE)), WHITE.cumsum(), WHITE])
    assert found == pytest.approx([1, 1.5, 2], abs=0.02)
    assert np.isnan(higuchi(np.ones(50)))


@pytest.mark.parametrize("true", [(-1.3, 0.7, 0.4), (-0.5, -0.3, 0.8), (0.6, 0.5, -0.6)])
def test_arma_recovers_its_coefficients_as_statsmodels_does(true):
    series = signal.lfilter([1, true[2]], [1, *true[:2]], 3 * WHITE)
    ours = list(arma(series + 100).values())
    assert ours[:3] == pytest.approx(true, abs=0.03)
    a1, a2, b1, variance = (
        ARIMA(series, order=(2, 0, 1), trend="n").fit(method="innovations_mle").params
    )
    assert ours[:3] == pytest.approx([-a1, -a2, b1], abs=0.02)
    assert ours[3] == pytest.approx(variance, rel=0.02)


@settings(max_examples=20)
@given(st.integers(0, 3), st.floats(0, 3), st.integers(-2, 2))
def test_short_epochs_are_always_stationary_and_invertible(seed, turn, sums):
    series = np.random.default_rng(seed).normal(size=(10, 82)) + 30 * np.sin(turn * np.arange(82))
    for _ in range(abs(sums)):
        series = series.cumsum(axis=1) if sums > 0 else np.diff(series)
    found = arma(series)
    assert (np.abs(found["b1"]) < 1).all()
    assert ((np.abs(found["a2"]) < 1) & (np.abs(found["a1"]) < 1 + found["a2"])).all()
    assert found["a1"][3] == pytest.approx(arma(series[3])["a1"])


def test_the_normality_test_is_statsmodels():
    samples = np.random.default_rng(0).standard_t(4, (300, 80))
    statistic, p = np.transpose([lilliefors(each, pvalmethod="approx") for each in samples])
    np.testing.assert_allclose(epochs.lilliefors(samples), statistic)
    assert 30 < (p < 0.01).sum() < 270
    np.testing.assert_array_equal(statistic > epochs.NOT_NORMAL, p < 0.01)
