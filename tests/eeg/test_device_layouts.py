"""One signal, written as many devices would, must read back as itself."""

import gzip
import tracemalloc
from datetime import datetime, timedelta

import mne
import numpy as np
import pytest
import scipy.io
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fieldsim
from fieldsim import BadInput, FieldsimWarning, read_recording
from fieldsim.eeg.classifying.labels import read_labels, subjects_of
from fieldsim.eeg.fitting.ready_made import ready_made
from fieldsim.runfile.cells import number
from tests.eeg.signals import eeg_like

STAMPS = ("exact", "rounded", "jitter", "steps back", "packets", "whole seconds", "sparse")


def _stamps(kind, times, rate, random):
    count = len(times)
    if kind == "jitter":
        return times + random.exponential(0.7 / rate, count)
    if kind == "steps back":
        return times + np.repeat(random.uniform(0, 0.04, count), 50)[:count]
    if kind == "packets":
        return times[np.minimum(np.arange(count) // 12 * 12 + 11, count - 1)]
    if kind == "sparse":
        return np.where(np.arange(count) % 60 == 0, times, np.nan)
    return {"exact": times, "rounded": times.round(3), "whole seconds": np.floor(times)}[kind]


def _layout(random):
    """A file's text, its rate, what it holds, and by how many samples a gap may be misjudged."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    rate, kind, delimiter = pick(125, 128, 250, 256), pick(*STAMPS), pick(",", ";", "\t", ", ")
    values = eeg_like(24, rate, int(random.integers(99)))
    values[: pick(0, 0, 1, 300, 2100)] = np.nan
    kept = np.ones(len(values), bool)
    kept[2400 : 2400 + pick(0, 300)] = kind == "whole seconds"
    stamps = _stamps(kind, np.flatnonzero(kept) / rate, rate, random)
    (unit, scale), place = pick(("uV", 1), ("mV", 1e-3), ("volts", 1e-6)), pick(*range(4))
    midnight = datetime(2024, 1, 1, 23, 59, 50)
    clock_title, stamp = pick(
        ("time", "{:.7f}".format),
        ("Timestamp (ms)", lambda t: f"{1000 * t:.4f}"),
        ("timestamps", lambda t: f"{1.7e9 + t:.6f}"),
        ("Date", lambda t: (midnight + timedelta(seconds=t)).isoformat(" ", "microseconds")),
    )
    negative, blank = pick("-{}", "({})", "{}-"), pick("", "NaN", "n/a")

    def cell(value):
        text = repr(abs(float(value)) * scale)
        text = text.replace(".", ",") if delimiter == ";" else text
        return blank if np.isnan(value) else (negative if value < 0 else "{}").format(text)

    columns = {clock_title: ["" if np.isnan(t) else stamp(t) for t in stamps]}
    if pick(0, 1):
        columns["Packet Counter"] = [str(index % 256) for index in range(len(stamps))]
    columns[pick("Fp1", "EEG.Fp1") + f" ({unit})" * (place == 0)] = list(map(cell, values[kept]))
    if pick(0, 1):
        columns["CQ.Fp1"] = [str(index // 700) for index in range(len(stamps))]
    units = [unit if "Fp1" in title and "CQ" not in title else "" for title in columns]
    has_events = pick(0, 1)
    rows = [[*row, *[""] * has_events] for row in zip(*columns.values(), strict=True)]
    for at in (1500, 0) * has_events:
        rows.insert(at, [rows[at][0], *[""] * (len(columns) - 1), "/device/connected"])
    lines = [
        *pick([], ["Patient,John Doe", "Gain,24", ""], ["# Range: 200 mV", "# a, b, c"]),
        *[f"# EEG data in {unit}"] * (place == 1),
        delimiter.join([*columns, *["Elements"] * has_events]),
        *[delimiter.join(units)] * (place == 2),
        *[f"% Units: {unit}"] * (place == 3),
        *pick([], ["# eyes closed, lying down"], [""]),
        *map(delimiter.join, rows),
    ]
    slack = {"jitter": 2, "steps back": 0.04 * rate}.get(kind, 0)
    return "\n".join(lines) + "\n", rate, np.where(kept, values, np.nan), slack * (not kept.all())


@pytest.mark.parametrize("first_seed", range(0, 60, 20))
def test_every_layout_reads_back(tmp_path, first_seed):
    for seed in range(first_seed, first_seed + 20):
        text, rate, values, slack = _layout(np.random.default_rng(seed))
        content = text.encode(("utf-8", "utf-16")[seed % 2])
        path = tmp_path / ("a.csv", "a.CSV.gz")[seed % 3 == 0]
        path.write_bytes(gzip.compress(content, 1) if seed % 3 == 0 else content)
        found = read_recording(path, channel="fp1" if seed % 5 else None)
        assert found.rate_hz == rate, seed
        assert len(found.values) == pytest.approx(len(values), abs=slack), seed
        for part in (slice(2400), slice(-290, None)):
            np.testing.assert_allclose(found.values[part], values[part], 1e-12, err_msg=str(seed))


@pytest.mark.parametrize("kind", STAMPS)
def test_a_reset_is_found_under_any_stamps(tmp_path, kind):
    stamps = _stamps(kind, np.arange(2400) / 250, 250, np.random.default_rng(0))
    rows = np.c_[np.tile(stamps, 2), eeg_like(20, 240)]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="time,Fp1")
    with pytest.raises(BadInput, match=r"backwards at row 2401.*reset"):
        read_recording(tmp_path / "a.csv")


def test_counters_flags_and_counts_are_never_eeg_in_silence(tmp_path):
    values, index = eeg_like(8), np.arange(1000)
    rows = np.c_[index % 256, values, index // 300 % 3 * 2, np.round(values * 4096 / 250) + 2048]
    np.savetxt(tmp_path / "a.txt", rows, delimiter=", ", header="Sample Rate = 125 Hz")
    for channel, message in (("1", "a counter"), ("3", "quality flags"), ("4", "250/4096")):
        with pytest.warns(FieldsimWarning, match=message):
            read_recording(tmp_path / "a.txt", channel=channel)
    with pytest.raises(BadInput, match="several channels: 2, 4"):
        read_recording(tmp_path / "a.txt")
    scaled = read_recording(tmp_path / "a.txt", channel="4", unit="250/4096 uV")
    np.testing.assert_allclose(scaled.values - 125, values, atol=0.031)
    with pytest.raises(BadInput, match="a unit or a scale"):
        read_recording(values, rate=125, unit="0.5 volume")


def test_units_in_cells_and_accountants_numbers(tmp_path):
    values = eeg_like(2)
    (tmp_path / "a.csv").write_text("Fp1\n" + "".join(f"{x / 1000} mV\n" for x in values))
    np.testing.assert_allclose(read_recording(tmp_path / "a.csv", rate=125).values, values)
    assert list(map(number, ["(12.5)", "12,5-", "(1.5e-3)"])) == [-12.5, -12.5, -0.0015]
    assert np.isnan(list(map(number, ["(-1)", "-1-", "()", "1-2"]))).all()


def test_compressed_files_other_formats_and_trials(tmp_path):
    values = eeg_like(4)
    raw = mne.io.RawArray(1e-6 * values[None], mne.create_info(["Fp1"], 125, "eeg"), verbose=False)
    raw.export(tmp_path / "a.edf", verbose="error")
    scipy.io.savemat(tmp_path / "a.mat", {"eeg": values, "fs": 125})
    for name in ("a.edf", "a.mat"):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
        np.testing.assert_allclose(
            read_recording(tmp_path / f"{name}.gz").values, values, atol=0.01
        )
    (tmp_path / "a.edf.gz").write_bytes((tmp_path / "a.edf.gz").read_bytes()[:-200])
    with pytest.raises(BadInput, match="truncated"):
        read_recording(tmp_path / "a.edf.gz")
    # Persyst's format stands for those that only `mne.io.read_raw` knows.
    (64 * values).astype("<i2").tofile(tmp_path / "p.dat")
    (tmp_path / "p.lay").write_text(
        "[FileInfo]\nFile=p.dat\nFileType=Interleaved\nSamplingRate=125\nHeaderLength=0\n"
        "Calibration=0.015625\nWaveformCount=1\nDataType=0\n[ChannelMap]\nFp1=1\n[Patient]\n"
        "Sex=m\nHand=r\nBirthDate=-\nTestDate=2020.01.01\nTestTime=12:00:00\n[Comments]\n"
    )
    np.testing.assert_allclose(read_recording(tmp_path / "p.dat").values, values, atol=1e-4)
    trials = mne.make_fixed_length_epochs(raw, 1, preload=True, verbose="error")
    trials.export(tmp_path / "t.set", verbose="error")
    trials.save(tmp_path / "t-epo.fif", verbose="error")
    for source in (trials, tmp_path / "t.set", tmp_path / "t-epo.fif"):
        with pytest.raises(BadInput, match="cut into trials"):
            read_recording(source)


@pytest.mark.long
def test_memory_follows_the_one_channel(tmp_path):
    rows, peaks = np.c_[np.arange(30_000) / 250, np.tile(eeg_like(120, 250)[:, None], 16)], []
    for width in (2, 17):
        titles = ",".join(["time", *(f"C{index}" for index in range(1, width))])
        np.savetxt(tmp_path / "a.csv", rows[:, :width], "%.3f", ",", header=titles)
        tracemalloc.start()
        read_recording(tmp_path / "a.csv", channel="C1")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The survey of the first rows is the only part that grows with the width.
    assert peaks[1] - peaks[0] < 3500 * 15 * 250


@pytest.mark.parametrize(
    ("title", "remark", "change"),
    [
        ("amplitude (uV)", "", np.sqrt),
        ("Oz [µV]", "", np.sqrt),
        ("Oz", "# amplitude spectral density\n", np.sqrt),
        ("PSD (dB)", "", lambda power: 10 * np.log10(power)),
        ("log10(power)", "", np.log10),
        ("log10 amplitude", "", lambda power: np.log10(power) / 2),
    ],
)
def test_spectra_that_are_not_power_are_converted(tmp_path, title, remark, change):
    frequency = np.arange(1, 40.0)
    rows, header = np.c_[frequency, change(1e4 / frequency)], f"{remark}frequency,{title}"
    np.savetxt(
        tmp_path / "a.csv", rows, delimiter=",", header=header, comments="", encoding="utf-8"
    )
    with pytest.warns(FieldsimWarning, match="converted to power"):
        np.testing.assert_allclose(
            ready_made(tmp_path / "a.csv", None, False).power[0], 1e4 / frequency
        )


def test_labels_that_are_missing_and_subjects_that_are_one():
    rows = [{"label": label} for label in ("n/a", "N/A", "#N/A", "awake")]
    assert read_labels(rows, None, "label") == [{"label": "awake"}]
    with pytest.warns(FieldsimWarning, match="is taken for the subject"):
        found = subjects_of(["José", "JOSE\u0301", "josé.", "P-01", "p 01", "1.12", "11.2"])
    assert list(found.values()) == ["josé"] * 3 + ["p-01"] * 2 + ["1.12", "11.2"]


def test_spectra_of_a_recording_skip_its_gaps(cli, tmp_path):
    values = 10 * np.sin(2 * np.pi * 10 * np.arange(7500) / 125)
    values[1000:1500] = np.nan
    np.savetxt(tmp_path / "a.csv", np.c_[5 + np.arange(7500) / 125, values], header="time Fp1")
    power = fieldsim.spectrum(tmp_path / "a.csv")
    assert (power.peak_hz, float(power.band_power.sel(band="alpha"))) == pytest.approx((10, 50))
    over_time = fieldsim.spectrogram(tmp_path / "a.csv", skip="2 s").band_power.sel(band="alpha")
    assert xr.where(over_time.isnull(), over_time.time, np.nan).median() == pytest.approx(15, abs=1)
    for command in ("spectrum", "spectrogram"):
        done = cli(command, "a.csv", "--plot", "a.png")
        assert "channel Fp1 at 125 Hz, in uV (assumed), 60 s long, 6.7% of it gaps" in done.err
        assert done.status == 0


_CELLS = ["", "1", "-2.5", "0,5", "(3)", "1e999", "nan", "time", "Fp1 (mV)", "ms", "12:00:01", "#"]
_CELLS += ['"', "1 uV", "2024-01-01 00:00:00", "freq", "Rate=0", "x", "1e-320", "index"]


@settings(max_examples=250)
@pytest.mark.filterwarnings("ignore::fieldsim.FieldsimWarning")
@given(st.lists(st.lists(st.sampled_from(_CELLS), max_size=4), max_size=9), st.sampled_from(",; "))
@example([["1e999", "1e999"]], ",")
def test_any_table_is_read_or_refused(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    for body in ([], [[str(index / 100), str(index % 3)] for index in range(9)]):
        path.write_text("\n".join(map(delimiter.join, rows[:5] + body + rows[5:])))
        for read in (read_recording, lambda name: ready_made(name, None, True)):
            try:
                assert read(path)
            except BadInput as error:
                assert str(error).endswith((".", "?"))


def test_spectra_skip_an_empty_row_and_name_a_missing_frequency(tmp_path):
    rows = "".join(f"{f},{100 / f}\n" for f in range(1, 21))
    (tmp_path / "a.csv").write_text("freq,Oz\n-,-\n" + rows)
    assert ready_made(tmp_path / "a.csv", None, True).frequency.tolist() == list(range(1, 21))
    (tmp_path / "a.csv").write_text("freq,Oz\n" + rows.replace("\n4,", "\n,"))
    with pytest.raises(BadInput, match="missing in row 4"):
        ready_made(tmp_path / "a.csv", None, True)
