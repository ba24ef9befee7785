import numpy as np
import pytest
from scipy import signal, stats

from fieldsim.numerics.noise import philox
from tests.support import frames, noisy


def p_ee(shape, spacing, duration, every="1 ms", backend="cpu", **noise):
    changes = {
        "grid": {"shape": shape, "spacing": f"{spacing} mm"},
        "time": {"duration": f"{duration} s"},
        "record": {"variables": ["p_ee"], "every": every},
        "input.p_ee.cutoff_wavelength": "5 mm",
        **{f"input.p_ee.{key}": value for key, value in noise.items()},
    }
    return frames(noisy(), changes, backend).p_ee.values.astype(float)


@pytest.fixture(scope="module")
def field():
    return p_ee([48, 80], 1, 4)


def test_philox_gives_its_authors_known_answers():
    # From the known-answer tests of Random123.
    counter = [np.array([n], np.uint64) for n in (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)]
    words = philox(counter, (0xA4093822, 0x299F31D0))
    assert [int(each[0]) for each in words] == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_mean_sd_and_normality(field):
    assert field.mean() == pytest.approx(5000, rel=0.01)
    assert field.std() == pytest.approx(1000, rel=0.01)
    assert abs(stats.skew(field, axis=None)) < 0.02


def test_the_spectrum_in_time(field):
    frequency, power = signal.welch(field - 5000, fs=1000, nperseg=500, axis=0, detrend=False)
    power = power.mean(axis=(1, 2))
    decibels = 10 * np.log10(power / power[1:6].mean())
    assert frequency[1:][np.argmax(decibels[1:] < -3.01)] == pytest.approx(75, abs=2)
    assert np.abs(decibels[1:26]).max() < 1
    assert decibels[frequency >= 150].max() < -20


def density(field, spacing):
    """Power per unit area of wavenumber (cycles per mm), and the theory's for a 5 mm cutoff."""
    _, rows, columns = field.shape
    power = (np.abs(np.fft.fft2(field - 5000)) ** 2).mean(axis=0) * spacing**2 / (rows * columns)
    k = np.hypot(np.fft.fftfreq(rows, spacing)[:, None], np.fft.fftfreq(columns, spacing))
    return k, power, 1000**2 * np.log(2) / np.pi * 5**2 * 2 ** -((5 * k) ** 2)


def test_the_cutoff_in_space_along_both_axes(field):
    k, power, _ = density(field, 1)
    for line in (np.s_[0, :16], np.s_[:10, 0]):
        slope = np.polyfit(k[line] ** 2, np.log2(power[line]), 1)[0]
        assert np.sqrt(-slope) == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize(
    ("shape", "spacing"), [([96, 48], 0.5), ([20, 90], 1), ([32, 24], 2), ([16, 32], 6)]
)
def test_the_same_density_at_any_spacing_and_shape(shape, spacing):
    k, power, theory = density(p_ee(shape, spacing, 3, every="5 ms"), spacing)
    for low, high in ((0, 0.05), (0.05, 0.1), (0.1, 0.25)):
        band = (k >= low) & (k < high)
        assert (power / theory)[band].mean() == pytest.approx(1, abs=0.06)


def test_without_a_wavelength_the_sites_are_independent():
    field = p_ee([16, 20], 1, 4, cutoff_wavelength=None) - 5000
    assert field.std() == pytest.approx(1000, rel=0.01)
    for axis, shift in ((1, 1), (1, 2), (1, 4), (2, 1), (2, 2), (2, 16)):
        assert abs(np.mean(field * np.roll(field, shift, axis))) < 0.01 * 1000**2


def test_a_sheet_smaller_than_the_cutoff_keeps_the_sd():
    assert p_ee([1, 2], 0.5, 60, every="5 ms").std() == pytest.approx(1000, rel=0.03)


def test_held_noise_is_gaussian_and_drawn_anew_on_time():
    changes = {"cutoff_frequency": None, "cutoff_wavelength": None, "hold": "3 ms"}
    field = p_ee([16, 20], 2, 1.2, **changes)[2:-1].reshape(-1, 3, 320)
    assert (field == field[:, :1]).all()
    assert stats.kstest(field[:, 0].ravel(), stats.norm(5000, 1000).cdf).pvalue > 0.001
    assert abs(np.corrcoef(field[1:, 0].ravel(), field[:-1, 0].ravel())[0, 1]) < 0.01


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-9), ("float32", 3e-3)])
def test_the_same_field_for_any_step_scheme_and_back_end(backend, precision, tolerance):
    expected = frames(noisy(), {"time.precision": "float64"}, "numpy").p_ee
    changes = {"time.precision": precision, "time.step": "80 us", "time.scheme": "euler"}
    np.testing.assert_allclose(
        frames(noisy(), changes, backend).p_ee, expected, rtol=0, atol=tolerance
    )


def test_seeds_and_inputs_have_noise_of_their_own():
    changes = {"input.p_ei": noisy()["input"]["p_ee"], "record.variables": ["p_ee", "p_ei"]}
    changes["time.duration"] = "400 ms"
    runs = [frames(noisy(), changes | {"seed": seed}) for seed in (3, 4, 3 + 2**32)]
    series = [run[name].values.ravel() for run in runs for name in ("p_ee", "p_ei")]
    assert np.abs(np.corrcoef(series) - np.eye(6)).max() < 0.03


@pytest.mark.parametrize("timing", [{}, {"cutoff_frequency": None, "hold": "1.1 ms"}], ids=str)
def test_a_noisy_run_converges_as_the_step_falls(timing):
    changes = {f"input.p_ee.{key}": value for key, value in timing.items()}
    changes["time.precision"] = "float64"
    coarse, fine, finest = (
        frames(noisy(), changes | {"time.step": f"{step} us"}).h_e.values for step in (250, 62.5, 5)
    )
    assert np.abs(fine - finest).max() < np.abs(coarse - finest).max() / 12
