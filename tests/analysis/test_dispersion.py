import importlib

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fieldsim

module = importlib.import_module("fieldsim.analysis.radial_power")


def sheet(values, spacing=0.01, every=0.004):
    count, rows, columns = values.shape
    coordinates = {"time": every * np.arange(1, count + 1)}
    coordinates |= {"y": spacing * np.arange(rows), "x": spacing * np.arange(columns)}
    return xr.Dataset({"h_e": (("time", "y", "x"), values, {"units": "mV"})}, coordinates)


def wave(hertz, cycles_y, cycles_x, shape=(250, 20, 20)):
    t, y, x = np.indices(shape)
    phase = hertz * t * 0.004 - cycles_y * y / shape[1] - cycles_x * x / shape[2]
    return np.cos(2 * np.pi * phase + 0.3)


@given(
    st.integers(2, 120),
    st.integers(-5, 5),
    st.integers(-7, 7),
    st.sampled_from([(20, 20), (12, 30), (27, 15)]),
)
def test_a_plane_wave_in_any_direction(hertz, cycles_y, cycles_x, shape):
    offsets = np.random.default_rng(1).normal(-65, 5, shape)
    data = sheet(offsets + wave(hertz, cycles_y, cycles_x, (250, *shape)))
    peak = fieldsim.dispersion(data).attrs
    assert peak["frequency_hz"] == pytest.approx(hertz)
    per_metre = np.hypot(cycles_y / shape[0], cycles_x / shape[1]) / 0.01
    if per_metre:
        assert 1 / peak["mode_wavelength_m"] == pytest.approx(per_metre)
        assert abs(1 / peak["wavelength_m"] - per_metre) <= 0.5001 / (0.01 * max(shape))
    else:
        assert peak["wavelength_m"] is None


@pytest.mark.parametrize("radial", ["max", "mean"])
@pytest.mark.parametrize(
    "shape", [(16, 6, 8), (15, 9, 5), (8, 1, 7), (8, 4, 1), (9, 1, 1)], ids=str
)
@pytest.mark.filterwarnings("ignore:the peak is at the lowest")
def test_in_pieces_on_disk_it_equals_one_plain_3d_fft(radial, shape, monkeypatch):
    monkeypatch.setattr(module, "PIECE_VALUES", 100)
    monkeypatch.setattr(module, "MOST_BYTES_IN_MEMORY", 0)
    values = np.random.default_rng(2).normal(-65, 1, shape)
    power = np.abs(np.fft.fftn(values - values.mean(axis=0))[: shape[0] // 2 + 1]) ** 2
    k = np.hypot(np.fft.fftfreq(shape[1])[:, None], np.fft.fftfreq(shape[2])) * max(shape[1:])
    rings = np.floor(k + 0.5 + 1e-9)
    expected = np.array(
        [getattr(np, radial)(power[:, rings == n], axis=1) for n in np.unique(rings)]
    ).T
    result = fieldsim.dispersion(sheet(values), radial=radial)
    np.testing.assert_allclose(result.power, expected / expected.max(), atol=1e-12)
    assert (result.attrs["mean"], result.attrs["sd"]) == pytest.approx(
        (values.mean(), values.std())
    )


def test_only_the_last_frames_are_read(tmp_path):
    data = sheet(np.concatenate([9 * wave(30, 1, 0), wave(10, 3, 4)]))
    with pytest.warns(UserWarning, match="Consolidated"):
        data.to_zarr(tmp_path / "other.zarr", encoding={"h_e": {"chunks": (250, 20, 20)}})
    (tmp_path / "other.zarr" / "h_e" / "c" / "0" / "0" / "0").write_bytes(b"unreadable")
    peak = fieldsim.dispersion(tmp_path / "other.zarr", last="1 s").attrs
    assert (peak["frequency_hz"], peak["wavelength_m"]) == pytest.approx((10, 0.04))
    with pytest.raises(fieldsim.BadInput, match="cannot be read"):
        fieldsim.dispersion(tmp_path / "other.zarr")


@pytest.mark.parametrize(
    ("data", "options", "complaint"),
    [
        (sheet(np.full((50, 4, 4), -62.8)), {}, "does not change"),
        (sheet(np.full((50, 4, 4), np.nan)), {}, "non-finite"),
        (sheet(wave(9, 1, 1)[:2]), {}, "4 frames or more"),
        (sheet(wave(9, 1, 1)).drop_isel(time=100), {}, "equal steps"),
        (sheet(wave(9, 1, 1)), {"variable": "h_i"}, 'Did you mean "h_e"'),
        (sheet(wave(9, 1, 1)), {"last": "1"}, "needs a unit"),
        (sheet(wave(9, 1, 1)), {"radial": "sum"}, "max, mean"),
    ],
)
def test_refusals(data, options, complaint):
    with pytest.raises(fieldsim.BadInput, match=complaint):
        fieldsim.dispersion(data, **options)


def test_a_drift_is_not_passed_off_as_a_rhythm():
    with pytest.warns(fieldsim.FieldsimWarning, match="drift"):
        fieldsim.dispersion(sheet(np.indices((100, 4, 4))[0] * 1.0))


@pytest.mark.parametrize("shape", [(250, 20, 20), (250, 1, 30), (250, 6, 40)], ids=str)
def test_the_figure_has_units_and_the_peak(shape, tmp_path):
    result = fieldsim.dispersion(sheet(wave(10, 0, 5, shape)))
    left, right, *_ = fieldsim.plot_dispersion(result, tmp_path / "figure.pdf").axes
    assert left.get_title() == f"Peak: 10 Hz, {shape[2] / 5:g} cm"
    assert (left.get_xlabel(), left.get_ylabel()) == ("frequency (Hz)", "wavelength (cm)")
    drawn = right.images[0].get_array() if shape[1] > 1 else [right.lines[0].get_ydata()]
    np.testing.assert_array_equal(drawn, wave(10, 0, 5, shape)[-1])
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
