"""Spectra, frames and export."""

import csv
import json

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from scipy import signal

import fieldsim
from fieldsim.analysis import spectra
from tests.support import RUNS


def sheet(values, every=0.004):
    count, rows, columns = values.shape
    axes = {
        "time": every * np.arange(1, count + 1),
        "y": 0.01 * np.arange(rows),
        "x": 0.01 * np.arange(columns),
    }
    return xr.Dataset({"h_e": (("time", "y", "x"), values, {"units": "mV"})}, axes)


NOISE = np.random.default_rng(3).normal(-65, 2, (5000, 3, 4))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("looking") / "out.zarr"
    ramp = {"times": ["1 s", "2 s"], "values": ["65 /s", "45 /s"]}
    fieldsim.run(RUNS / "tiny.toml", path, set={"gamma_i": ramp, "time.duration": "3.006 s"})
    return path


@pytest.mark.parametrize("along", [None, "x", "y"])
def test_in_pieces_it_is_scipys_welch(monkeypatch, along):
    monkeypatch.setattr(spectra, "PIECE_VALUES", 3000)
    _, expected = signal.welch(NOISE[250:], 250, nperseg=375, axis=0)
    result = fieldsim.spectrum(sheet(NOISE), skip="1 s", window="1.5 s", along=along)
    np.testing.assert_allclose(
        result.power, expected.mean(axis={None: (1, 2), "x": 1, "y": 2}[along]).T
    )
    one = fieldsim.spectrum(sheet(NOISE), skip="1 s", window="1.5 s", electrodes=["2,1"])
    np.testing.assert_allclose(one.power, expected[:, 2, 1])


def test_multitaper_agrees_with_mne():
    mne = pytest.importorskip("mne")
    values = NOISE[:1000, :1, :1]
    expected, _ = mne.time_frequency.psd_array_multitaper(
        values.ravel(), 250, bandwidth=1, normalization="full", verbose=False
    )
    # MNE weights the tapers by their concentration, which for the third is 4% below one.
    np.testing.assert_allclose(
        fieldsim.spectrum(sheet(values), method="multitaper").power, expected, rtol=0.03
    )


@pytest.mark.parametrize("method", ["welch", "multitaper"])
def test_band_powers_are_in_absolute_units(method):
    sine = 3 * np.sin(2 * np.pi * 10.3 * 0.004 * np.arange(5000))[:, None, None]
    result = fieldsim.spectrum(sheet(NOISE + sine), method=method)
    widths = np.array([3, 4, 5, 17, 15])
    np.testing.assert_allclose(result.band_power, 4 * widths / 125 + [0, 0, 4.5, 0, 0], rtol=0.08)
    assert (result.power.attrs["units"], result.attrs["peak_hz"]) == (
        "mV^2/Hz",
        pytest.approx(10.3, abs=0.3),
    )
    parts = fieldsim.spectrum(sheet(NOISE), method=method, bands={"a": (0, 17.1), "b": (17.1, 125)})
    assert float(parts.band_power.sum()) == pytest.approx(float(parts.power.sum()) * 0.25)


def test_a_spectrogram_follows_a_chirp():
    t = 0.004 * np.arange(1, 5001)
    result = fieldsim.spectrogram(
        sheet(np.sin(2 * np.pi * (5 * t + t**2))[:, None, None]), window="1 s"
    )
    np.testing.assert_allclose(result.power.idxmax("frequency"), 5 + 2 * result.time, atol=0.51)


def test_the_spatial_spectrum_of_a_plane_wave():
    y, x = np.indices((10, 20))
    data = sheet(-65 + 2 * np.cos(2 * np.pi * (2 * y / 10 - 5 * x / 20))[None])
    power = fieldsim.spatial_spectrum(fieldsim.frames(data))[0]
    assert float(power.sel(k_y=20, k_x=-25, method="nearest")) == pytest.approx(1)
    assert float(power.sum()) == pytest.approx(2)


def test_choosing_frames(store):
    assert fieldsim.frames(store, at=["1 s", "2.0009 s"]).time.values.tolist() == [1, 2]
    assert fieldsim.frames(store, start="1 s", stop="2 s", count=3).time.values.tolist() == [
        1,
        1.5,
        2,
    ]
    assert fieldsim.frames(store, count=1).time.values.tolist() == [3.006]


def test_mne_reads_the_edf_with_its_rate_units_values_and_labels(cli, store):
    mne = pytest.importorskip("mne")
    electrodes = ["--electrode", "3,5", "--electrode", "0,0", "--electrode", "mean"]
    assert cli("export", store, "-o", "eeg.EDF", *electrodes).status == 0
    raw, truth = mne.io.read_raw_edf("eeg.EDF", verbose="error"), xr.open_zarr(store)
    assert (raw.info["sfreq"], raw.n_times) == (500, 1503)
    assert raw.ch_names == ["h_e r3c5", "h_e r0c0", "h_e mean", "MISC gamma_i"]
    expected = [truth.h_e[:, 3, 5], truth.h_e[:, 0, 0], truth.h_e.astype(float).mean(("y", "x"))]
    for volts, millivolts in zip(raw.get_data(), expected, strict=False):
        np.testing.assert_allclose(
            1000 * volts, millivolts, rtol=0, atol=np.ptp(millivolts.values) / 60000 + 4e-6
        )
    np.testing.assert_allclose(raw.get_data()[3], truth.gamma_i, atol=20 / 65535)
    notes = dict(zip(raw.annotations.onset.round(6), raw.annotations.description, strict=True))
    assert (notes[0.998], notes[1.998]) == ("gamma_i = 65 1/s", "gamma_i = 45 1/s")


@pytest.mark.parametrize(
    ("every", "count"), [(0.003, 1001), (0.0007, 997), (2.5, 7), (1 / 256, 512)]
)
def test_edf_at_awkward_rates_loses_no_frame(tmp_path, every, count):
    mne = pytest.importorskip("mne")
    path = fieldsim.export(sheet(NOISE[:count], every), tmp_path / "eeg.edf")
    raw = mne.io.read_raw_edf(path, verbose="error")
    assert (raw.info["sfreq"], raw.n_times, len(raw.ch_names)) == (
        pytest.approx(1 / every),
        count,
        12,
    )


def test_the_csv_holds_the_exact_values(cli, store, tmp_path):
    cli("export", store, "-o", "eeg.csv", "--electrode", "3,5", "--skip", "1 s")
    header, *rows = csv.reader((tmp_path / "eeg.csv").read_text().splitlines())
    truth = xr.open_zarr(store).isel(time=slice(500, None))
    assert header == ["time_s", "h_e r3c5 (mV)", "gamma_i (1/s)"]
    times, values, labels = np.array(rows).T
    np.testing.assert_array_equal(values.astype(np.float32), truth.h_e[:, 3, 5])
    np.testing.assert_array_equal(
        [times.astype(float), labels.astype(float)], [truth.time, truth.gamma_i]
    )


def test_the_commands_print_and_draw(cli, store, tmp_path):
    data = json.loads(
        cli("spectrum", store, "--json", "--band", "slow=1:9.5 Hz", "--plot", "a.png").out
    )
    assert data["band_power"]["slow"] == float(
        fieldsim.spectrum(store, bands={"s": (1, 9.5)}).band_power[0]
    )
    assert (
        "alpha"
        in cli("spectrum", store, "--along", "x", "--method", "multitaper", "--plot", "b.png").out
    )
    assert (
        "at gamma_i (1/s)" in cli("spectrogram", store, "--window", "0.5 s", "--plot", "c.png").out
    )
    data = json.loads(cli("spectrogram", store, "--window", "1 s", "--json").out)
    assert data["parameters"]["gamma_i"] == pytest.approx(
        np.interp(data["time_s"], [1, 2], [65, 45])
    )
    cli("frames", store, "--plot", "d.png", "--movie", "e.gif", "--count", 4)
    cli("frames", store, "--plot", "f.png", "--spectrum", "--at", "2 s")
    assert sorted(each.name for each in tmp_path.iterdir()) == [
        "a.png",
        "b.png",
        "c.png",
        "d.png",
        "e.gif",
        "f.png",
    ]
    with Image.open("e.gif") as movie:
        assert movie.n_frames == 4


def test_an_mp4(cli, store):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    cli("frames", store, "--movie", "it's a movie.mp4", "--start", "1 s", "--stop", "1.01 s")
    assert ffmpeg.count_frames_and_secs("it's a movie.mp4")[0] == 6


def test_the_scheduled_parameter_is_drawn_alongside(store):
    figure = fieldsim.plot_spectrogram(fieldsim.spectrogram(store, window="1 s"))
    assert figure.axes[-1].get_ylabel() == r"$\gamma_{i}$ (1/s)"
    assert figure.axes[-1].lines[0].get_ydata()[[0, -1]].tolist() == [65, 45]


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["spectrum", "--skip", "9 s"], "leaves too few frames"),
        (["spectrum", "--window", "9 s"], "does not fit"),
        (["spectrum", "--band", "high=100:400"], "end by 250 Hz"),
        (["spectrum", "--band", "8-12"], "NAME=LOW:HIGH"),
        (["spectrogram", "--method", "fft"], "welch, multitaper"),
        (["spectrogram", "--electrode", "16,0"], "from 0,0 to 15,15"),
        (["spectrogram", "--group", "sheet"], 'no recording "sheet"'),
        (["frames"], "--plot FILE"),
        (["frames", "--plot", "a.png", "--at", "5 s"], "outside the frames"),
        (["frames", "--movie", "a.avi"], ".mp4 or .gif"),
        (["export", "-o", "a.xls"], ".edf, .fif, .csv"),
        (["export", "-o", "kept.csv"], "--overwrite"),
    ],
)
def test_refusals(cli, store, tmp_path, arguments, phrase):
    (tmp_path / "kept.csv").write_text("mine")
    result = cli(arguments[0], store, *arguments[1:])
    assert (result.status, phrase in result.err) == (2, True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
