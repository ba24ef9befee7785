import shutil
from datetime import datetime, timedelta

import edfio
import h5py
import mne
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import fieldsim
from fieldsim import BadInput, FieldsimWarning, read_recording
from tests.eeg.signals import eeg_like
from tests.support import noisy

X = eeg_like(6)
T = np.arange(len(X)) / 125


def _rows(pattern, decimal="."):
    lines = (
        pattern.format(t=t, x=x, i=i, ms=8 * i) for i, (t, x) in enumerate(zip(T, X, strict=True))
    )
    return "\n".join(lines).replace(".", decimal) + "\n"


def _clock(start, form):
    moments = ((start + timedelta(seconds=t)).strftime(form)[:-3] for t in T)
    return "".join(f"{moment},{x}\n" for moment, x in zip(moments, X, strict=True))


MIDNIGHT = datetime(2024, 1, 1, 23, 59, 57)
SPELLINGS = {
    "plain": ("time,EEG\n" + _rows("{t},{x}"), None),
    "one column": (_rows("{x}"), 125),
    "one column of decimal commas": (_rows("{x}", ","), 125),
    "the same with a title": ("Patient 3, frontal\nEEG (µV)\n" + _rows("{x}", ","), 125),
    "no header": (_rows("{t},{x}"), None),
    "german": ("Messung 1;;\n;;\nZeit [s];Fp1 [µV];\n" + _rows("{t};{x};", ",") + ";;\n", None),
    "settings and no header": ("Time,12:00\nRate,125\n" + _rows("{t},{x}"), None),
    "title and no header": ("Case 7;\n" + _rows("{t};{x}"), None),
    "excel's hint": ("sep=;\ntime;eeg\n" + _rows("{t};{x}"), None),
    "quoted commas": ('"TIME","Fp1"\n' + _rows('"{t}","{x}"', ","), None),
    "tabs and a row of units": ("Time\tFp1\nms\tuV\n" + _rows("{ms}\t{x}"), None),
    "numpy": ("# time (s) eeg (uV)\n" + _rows("  {t:.18e}   {x:.18e}"), None),
    "spaces and commas": (_rows("{t} {x}", ","), None),
    "pandas": (",eeg\n" + _rows("{i},{x}"), 125),
    "a count": (_rows("{i},{x}"), 125),
    "stated rate": ("% Sampling rate: 125 Hz\n% 8 bits\n" + _rows("{x}") + "\n\n", None),
    "footer and comments": (
        "t|v\n" + _rows("{t}|{x}").replace("\n", "\n# 1|2\n", 2) + "End\n",
        None,
    ),
    "double spaced": (_rows("{x}\n"), 125),
    "minus signs": (_rows("{x}").replace("-", "−"), 125),
    "unix milliseconds": ("Timestamp,marker,Fp1\n" + _rows("1700000{ms:06},0,{x}"), None),
    "dates": ("when,Fp1\n" + _clock(MIDNIGHT, "%Y-%m-%d %H:%M:%S.%f"), None),
    "times of day": (_clock(MIDNIGHT, "%H:%M:%S.%f"), None),
    "rounded times": ("time,eeg\n" + _rows("{t:.2f},{x}"), None),
}


def _assert_is_x(recording, atol=0):
    assert (recording.rate_hz, recording.start_s, recording.unit) == (125, 0, "uV")
    np.testing.assert_allclose(recording.values, X, rtol=0, atol=atol)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_ordinary_spelling_of_a_text_file(tmp_path, spelling):
    text, rate = SPELLINGS[spelling]
    for encoding, newline in (
        ("utf-8", "\n"),
        ("utf-8-sig", "\r"),
        ("utf-16", "\r\n"),
        ("cp1252", "\r\n"),
    ):
        if encoding != "cp1252" or "−" not in text:
            (tmp_path / "a.CSV").write_text(text, encoding, newline=newline)
            _assert_is_x(read_recording(tmp_path / "a.CSV", rate=rate))


def _edf(path, unit="uV", scale=1, **options):
    extent = {"physical_range": (-512 * scale, 32767 / 64 * scale), "physical_dimension": unit}
    if scale == 1:  # Whole steps of 1/64, in numbers that fit the header's eight characters.
        extent |= {"physical_range": (-256, 256), "digital_range": (-16384, 16384)}
    signals = [
        edfio.EdfSignal(X * scale, 125, label="EEG Fp1-REF", **extent),
        edfio.EdfSignal(np.zeros(1500), 250, label="Resp", physical_range=(-1, 1)),
    ]
    edfio.Edf(signals, **options).write(path)
    return path


def _matlab_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).astype(float)
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_edf_csv_and_matlab_give_the_same_table(cli, tmp_path):
    _edf(tmp_path / "a.EDF")
    (tmp_path / "a.txt").write_text(SPELLINGS["german"][0], "utf-16")
    scipy.io.savemat(tmp_path / "a.mat", {"FP1": X, "Fs": 125})
    _matlab_73(tmp_path / "b.mat", fp1=X, time=T)
    tables = []
    for name in ("a.EDF", "a.txt", "a.mat", "b.mat"):
        assert cli("track", name, "-o", f"{name}.csv", "--channel", " fp1").status == 0
        tables.append(np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", skip_header=1))
        np.testing.assert_allclose(tables[-1], tables[0], rtol=1e-6)
    assert np.isfinite(tables[0][:, :4]).sum() > 18


@pytest.mark.parametrize(("unit", "scale"), [("", 1), ("UV", 1), ("mV", 1e-3), ("nV", 1e3)])
def test_the_units_of_edf(tmp_path, unit, scale):
    _assert_is_x(read_recording(_edf(tmp_path / "a.edf", unit, scale), channel="FP1"), atol=0.02)


def test_a_pause_in_edf_plus_keeps_the_clock(tmp_path):
    content = _edf(tmp_path / "a.edf", annotations=[]).read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (5, 4):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 3))
    (tmp_path / "a.edf").write_bytes(content)
    values = read_recording(tmp_path / "a.edf", channel="fp1").values
    np.testing.assert_allclose(values, np.r_[X[:500], [np.nan] * 375, X[500:]], atol=1e-9)


def test_mne_objects_their_files_and_bipolar_pairs(tmp_path):
    info = mne.create_info(["Fp1", "Fp2", "A-1"], 125, "eeg")
    raw = mne.io.RawArray(1e-6 * np.array([X, X[::-1], X[::-1] - X]), info, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    raw.export(tmp_path / "a.set", verbose="error")
    for source in (raw, tmp_path / "a_raw.fif", tmp_path / "a.set"):
        _assert_is_x(read_recording(source, channel="FP1"), atol=1e-4)
        _assert_is_x(read_recording(source, channel="fp2 - a-1"), atol=1e-4)
    raw.set_annotations(mne.Annotations([1], [2], ["BAD_cautery"]))
    assert np.isnan(read_recording(raw, channel="Fp1").values).sum() == 250
    (tmp_path / "a_raw.fif").write_bytes((tmp_path / "a_raw.fif").read_bytes()[:-3000])
    with pytest.raises(BadInput, match="truncated"):
        read_recording(tmp_path / "a_raw.fif", channel="Fp1")


def test_arrays_structs_and_stores(tmp_path):
    _assert_is_x(read_recording(list(X / 1000), rate="0.125 kHz", unit="mV"), atol=1e-12)
    _assert_is_x(read_recording(np.c_[-X, X], rate=125, channel="2"))
    scipy.io.savemat(tmp_path / "a.mat", {"EEG": {"data": np.array([-X, X]), "srate": 125}})
    _assert_is_x(read_recording(tmp_path / "a.mat", channel="eeg.data:2"))
    data = fieldsim.run(noisy(), tmp_path / "a.zarr")
    found = read_recording(tmp_path / "a.zarr", channel="R2C3")
    np.testing.assert_allclose(found.values, 1000 * data.h_e[:, 2, 3].astype(float))
    assert (found.rate_hz, found.start_s) == (500, 0.002)
    assert read_recording(data, channel="S_i mean").unit == "1/s"


def test_gaps_never_shift_the_clock(tmp_path):
    expected, lines = X.copy(), _rows("{t},{x}").splitlines()
    expected[100:237] = expected[300] = expected[301] = np.nan
    lines[300:302] = [f"{T[300]},", f"{T[301]},NaN"]
    (tmp_path / "a.csv").write_text("\n".join(lines[:100] + lines[237:]))
    (tmp_path / "b.csv").write_text("\n".join("" if np.isnan(x) else str(x) for x in expected))
    for name in ("a.csv", "b.csv"):
        np.testing.assert_array_equal(read_recording(tmp_path / name, rate=125).values, expected)


@pytest.mark.parametrize("first", ["0,overload", "about 0,1.5"])
def test_a_spoilt_first_row_of_two_columns_is_no_header(tmp_path, first):
    rest = _rows("{t},{x}").partition("\n")[2]
    (tmp_path / "a.csv").write_text(f"time,Fp1\n{first}\n{rest}")
    found = read_recording(tmp_path / "a.csv", channel="Fp1")
    np.testing.assert_array_equal(found.values[-(len(X) - 1) :], X[1:])
    assert found.start_s + (len(found.values) - 1) / found.rate_hz == pytest.approx(T[-1])


def test_a_late_packet_is_no_gap_and_a_lost_one_is(tmp_path):
    arrival = np.ceil((np.arange(750) + 1) / 5) * 40
    arrival[200:240] = arrival[239]
    kept = np.r_[:500, 600:750]
    np.savetxt(tmp_path / "a.csv", np.c_[arrival, X][kept], delimiter=",", header="time_ms,eeg")
    values = read_recording(tmp_path / "a.csv", rate=125).values
    np.testing.assert_array_equal(values[:500], X[:500])
    assert np.isnan(values).sum() == pytest.approx(100, abs=5)  # Within one packet.


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (_rows("{x}"), {}, "sampling rate is not stated"),
        (_rows("{ms},{x}"), {}, "title them time_ms"),
        (_rows("{t},{x}"), {"rate": 250}, "rate of 125 Hz, not 250"),
        ("time,a,b\n" + _rows("{t},{x},{x}"), {}, "several channels: a, b"),
        ("time,Fp1\n" + _rows("{t},{x}"), {"channel": "Fp"}, 'Did you mean "Fp1"'),
        ("time,a\n" + _rows("{t},{x}") * 2, {}, "run backwards at row 751"),
        ("", {}, "empty"),
        ("a,b\nc,d\n", {}, "no rows of numbers"),
        ("PK\3\4\0\0", {}, "not text"),
    ],
    ids=range(9),
)
def test_refusals(tmp_path, text, options, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(BadInput, match=message):
        read_recording(tmp_path / "a.csv", **options)


def test_truncated_files(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"eeg": X})
    for path in (
        _edf(tmp_path / "a.edf"),
        tmp_path / "a.mat",
        _matlab_73(tmp_path / "b.mat", eeg=X),
    ):
        for share in (0.7, 0.03):
            path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
            with pytest.raises(BadInput, match="truncated"):
                read_recording(path, rate=125)
    (tmp_path / "a.csv").write_text(_rows("{t},{x}") + "6.0")
    with pytest.warns(FieldsimWarning, match="truncated"):
        _assert_is_x(read_recording(tmp_path / "a.csv"))


@settings(max_examples=300)
@pytest.mark.filterwarnings("ignore::fieldsim.FieldsimWarning")
@given(
    st.lists(
        st.sampled_from(
            [*'\n\n\n,,;\t "#-.:e', "1", "25", "0.5", "time", "nan", "1e999", "ms", "1:2"]
        )
    )
)
def test_any_text_gives_a_recording_or_a_refusal(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "junk.csv"
    path.write_text("".join(pieces))
    for rate in (None, 100):
        try:
            found = read_recording(path, rate=rate)
        except BadInput:
            continue
        assert 0 < found.rate_hz < np.inf
        assert np.isfinite(found.values).any()


def test_the_public_files_of_each_format(data, tmp_path):
    folder = data / "formats"
    oz = read_recording(folder / "S001R01.edf", channel="oz")
    spectra = scipy.io.loadmat(data / "resting-spectra" / "EEGSpectra.mat")
    power = signal.welch(oz.values, oz.rate_hz, "hamming", 640)[1]
    np.testing.assert_allclose(power[4:80], spectra["S_o"][0, 4:], rtol=0.02)

    bdf, content = (
        read_recording(folder / "test.bdf", channel="fp1"),
        (folder / "test.bdf").read_bytes(),
    )
    # BioSemi's step is 1/32 µV.
    first = int.from_bytes(content[256 * 74 :][:3], "little", signed=True) / 32
    assert (bdf.rate_hz, len(bdf.values), bdf.values[0]) == (
        2048,
        2048,
        pytest.approx(first, abs=1),
    )

    wave = read_recording(folder / "test.eeg", channel="FP2")
    np.testing.assert_allclose(wave.values, np.fromfile(folder / "test.eeg", "<i2")[1::32] / 2)
    frequency, power = signal.periodogram(wave.values, wave.rate_hz)
    assert frequency[power.argmax()] == pytest.approx(5, abs=0.13)
    for ending in ("vhdr", "vmrk"):
        shutil.copy(folder / f"test.{ending}", tmp_path)
    (tmp_path / "test.eeg").write_bytes((folder / "test.eeg").read_bytes()[:100_001])
    with pytest.raises(BadInput, match="truncated"):
        read_recording(tmp_path / "test.vhdr", channel="FP2")

    (export,) = folder.glob("OpenBCI*")
    board = read_recording(export, channel="exg channel 1")
    np.testing.assert_array_equal(
        board.values, np.loadtxt(export, delimiter=",", skiprows=5, usecols=2)
    )
    assert board.rate_hz == 250

    trace = read_recording(data / "propofol-loc" / "sampleTimeSeries1.mat")
    times = trace.start_s + np.flatnonzero(np.isfinite(trace.values)) / trace.rate_hz
    stored = scipy.io.loadmat(data / "propofol-loc" / "sampleTimeSeries1.mat")["time"][0]
    np.testing.assert_allclose(times, stored, atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ("1,006;0.5;0.25\n0,125;0.5;0.25\n" * 2, [1.006, 0.125] * 2),
        ("1,006;0.5;0.25\n-2,000.5;0.5;0.25\n" * 2, [1006, -2000.5] * 2),
        ("#DIV/0!;0.5;0.25\n" + "2;0.5;0.25\n" * 3, [np.nan, 2, 2, 2]),
        ("about 2;0.5;0.25\n" + "2;0.5;0.25\n" * 3, [np.nan, 2, 2, 2]),
    ],
    ids=["mixed decimal marks", "thousands", "a spreadsheet's error", "a spoilt first row"],
)
def test_untidy_columns(tmp_path, rows, values):
    (tmp_path / "a.csv").write_text("Fp1;Fp2;Cz\n" + rows)
    found = read_recording(tmp_path / "a.csv", channel="Fp1", rate=125)
    np.testing.assert_array_equal(found.values, values)
