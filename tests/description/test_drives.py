"""Series, stimuli, white noise and time itself, against what they must integrate to."""

import numpy as np
import pytest

import fieldsim
from fieldsim.equations import Model, atan, delayed, sin
from tests.support import assert_same_bits, frames


def integrator(**more):
    m = Model("integrator")
    tau, p = m.parameter("tau", "s", default=1), m.input("p", "mV")
    m.first_order(m.variable("u", "mV", initial=0), tau=tau, drive=p)
    time = {"duration": "1 s", "step": "1 ms", "precision": "float64"}
    return {"model": m, "time": time, "record": {"variables": ["u", "p"], "every": "10 ms"}} | more


TIMES = np.arange(201) / 200
SAMPLES = np.round(np.sin(7 * TIMES), 6)


def _text(title, pattern, scale=1, encoding="utf-8", comma=False):
    rows = "".join(pattern.format(t * scale, v) for t, v in zip(TIMES, SAMPLES, strict=True))
    return (title + (rows.replace(".", ",") if comma else rows)).encode(encoding)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (_text("time (s),p (mV)\n", "{},{}\n"), {}),
        (_text("Time (ms);P (mV)\r\n", "{};{}\r\n", 1000, "utf-16", comma=True), {}),
        (_text("A title\ntime\tp\n", "{}\t{}\n"), {"unit": "mV"}),
        (_text("", "{1}\n"), {"unit": "mV", "rate": "200 Hz"}),
        (_text("time,a,b\n", "{},3,{}\n"), {"unit": "mV", "column": "B"}),
    ],
    ids=range(5),
)
def test_a_table_drives_like_its_array(content, keys, tmp_path):
    (tmp_path / "drive.csv").write_bytes(content)
    table = frames(
        integrator(input={"p": {"mean": {"series": str(tmp_path / "drive.csv"), **keys}}})
    )
    array = frames(integrator(input={"p": {"mean": {"series": SAMPLES, "rate": "200 Hz"}}}))
    np.testing.assert_allclose(table.u, array.u, atol=1e-12)
    np.testing.assert_allclose(array.u[:, 0, 0], (1 - np.cos(7 * array.time)) / 7, atol=1e-4)


def test_a_series_that_is_finer_than_the_step_is_not_aliased(backend):
    samples = np.random.default_rng(0).normal(size=10**6 + 1)
    run = integrator(input={"p": {"mean": {"series": samples, "rate": "1000 kHz"}}})
    area = np.trapezoid(samples, dx=1e-6)
    assert frames(run, backend=backend).u[-1].item() == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"series": SAMPLES, "rate": "1 kHz"}, "longer series"),
        ({"series": SAMPLES}, "Add its rate"),
        ({"series": SAMPLES * np.nan, "rate": "1 Hz"}, "NaN"),
        ({"series": np.ones((4, 5)), "rate": "1 Hz"}, "shape"),
        ({"series": np.c_[-TIMES, SAMPLES]}, "do not rise"),
    ],
)
def test_a_bad_series_is_named(keys, message):
    with pytest.raises(fieldsim.BadInput, match=message):
        fieldsim.run(integrator(input={"p": {"mean": keys}}))


def stimulated(stimulus, **more):
    return integrator(input={"p": {"stimulus": [{"amplitude": "2 mV", **stimulus}]}}, **more)


BURSTS = {"kind": "burst", "width": "2.5 ms", "frequency": "50 Hz", "pulses": 3}
BURSTS |= {"burst_frequency": "5 Hz", "start": "50 ms"}


@pytest.mark.parametrize(
    ("stimulus", "area"),
    [
        (BURSTS, 2 * 15 * 0.0025),
        ({"kind": "pulse", "start": "0.1 s", "width": "0.3 s", "edge": "0.1 s"}, 2 * 0.3),
        ({"kind": "sine", "frequency": "0.25 Hz", "phase": "45 deg"}, 2 * 2**0.5 / (np.pi / 2)),
    ],
)
def test_the_area_of_a_stimulus(stimulus, area):
    assert frames(stimulated(stimulus)).u[-1].item() == pytest.approx(area, rel=1e-9)


def test_footprints_and_recorded_sites(backend):
    grid, (y, x) = {"shape": [9, 11], "spacing": "1 mm"}, np.indices((9, 11))
    pulse = {"kind": "pulse", "width": "10 ms"}
    gaussian = {"map": "gaussian", "centre": ["4 mm", "5 mm"], "width": "2 mm"}
    for where, weights in [
        ({"footprint": gaussian}, np.exp(-((y - 4) ** 2 + (x - 5) ** 2) / 8)),
        ({"footprint": x / 10}, x / 10),
        ({"sites": [[1, 2], [8, 0]]}, np.isin(11 * y + x, [13, 88])),
    ]:
        run, short = stimulated(pulse | where, grid=grid), {"time.duration": "50 ms"}
        whole = frames(run, short, backend)
        np.testing.assert_allclose(whole.u[-1], 0.02 * weights, atol=1e-12)
    chosen = frames(
        run, short | {"record.sites": [[8, 0], [3, 3]], "record.start": "30 ms"}, backend
    )
    assert chosen.u.dims == ("time", "channel") and chosen.time[0] == pytest.approx(0.03)
    np.testing.assert_array_equal(chosen.u, whole.u.values[-3:, [8, 3], [0, 3]])


@pytest.mark.parametrize("scheme", ["central", "multirate"])
@pytest.mark.parametrize(("step", "spacing"), [("1 ms", 1), ("0.2 ms", 2)])
def test_white_noise_has_its_density_at_any_step_and_spacing(scheme, step, spacing):
    grid = {"shape": [150, 150], "spacing": f"{spacing} mm"}
    run = integrator(grid=grid, input={"p": {"density": "3 mV^2 s mm^2"}})
    changes = {"time.step": step, "time.scheme": scheme, "time.duration": "0.1 s"}
    assert frames(run, changes).u[-1].var() == pytest.approx(3 * 0.1 / spacing**2, rel=0.04)


def test_time_atan_and_a_declared_past(backend):
    m = Model("clock")
    tau = m.parameter("tau", "ms", default=100)
    u, w = m.variable("u", "1", initial=0), m.variable("w", "1", initial=1)
    m.first_order(u, tau=tau, drive=sin(m.time / tau) + atan(m.time / tau))
    m.first_order(w, tau=tau, drive=-delayed(w, tau))
    m.past(w, 1 + m.time / tau)
    time = {"duration": "0.1 s", "step": "0.5 ms"}
    found = frames({"model": m, "time": time, "record": {"variables": ["u", "w"]}}, backend=backend)
    t = found.time.values / 0.1
    exact = 1 - np.cos(t) + t * np.arctan(t) - np.log1p(t**2) / 2
    np.testing.assert_allclose(found.u[:, 0, 0], exact, atol=2e-5)
    np.testing.assert_allclose(found.w[:, 0, 0], 1 - t**2 / 2, atol=2e-5)


def test_a_run_from_objects_is_resumed_and_repeated_from_its_store(tmp_path, cli):
    run = integrator(
        grid={"shape": [4]}, input={"p": {"mean": {"series": SAMPLES, "rate": "200 Hz"}}}
    )
    run["initial"] = {"values": {"u": np.arange(4.0)}}
    unbroken = fieldsim.run(run)
    assert_same_bits(unbroken, fieldsim.run(unbroken.attrs["run"]))
    fieldsim.run(run, "half.zarr", set={"time.duration": "0.5 s"})
    (tmp_path / "half.zarr").rename(tmp_path / "moved.zarr")
    stored = fieldsim.open_store("moved.zarr").attrs["run"]
    resumed = fieldsim.run(stored, "moved.zarr", set={"time.duration": "1 s"}, resume=True)
    assert_same_bits(unbroken, resumed.load())
    run["initial"]["values"]["u"][0] = 7
    with pytest.raises(fieldsim.BadInput, match="initial"):
        fieldsim.run(run, "moved.zarr", resume=True)
    assert cli("frames", "moved.zarr", "--plot", "line.png").status == 0


def test_a_model_is_typeset():
    typeset = integrator()["model"]._repr_latex_()
    assert "\\tau" in typeset and "u" in typeset


def test_mne_epochs_the_stimuli_and_does_not_take_a_parameter_for_eeg(tmp_path):
    mne = pytest.importorskip("mne")
    train = {"kind": "train", "width": "20 ms", "frequency": "5 Hz", "start": "0.1 s"}
    run = stimulated(train, parameters={"tau": {"times": ["0 s", "1 s"], "values": ["1 s", "2 s"]}})
    result = fieldsim.run(run, set={"time.duration": "2 s"})
    fif = fieldsim.export(result, tmp_path / "out_raw.fif", variable="p")
    edf = fieldsim.export(result, tmp_path / "out.edf", variable="p")
    for raw in (
        fieldsim.to_mne(result, variable="p"),
        mne.io.read_raw(fif, verbose="error"),
        mne.io.read_raw_edf(edf, infer_types=True, verbose="error"),
    ):
        assert raw.get_channel_types() == ["eeg", "misc"]
        events, _ = mne.events_from_annotations(raw, regexp=".*p/0", verbose="error")
        epochs = mne.Epochs(raw, events, tmin=-0.02, tmax=0.03, baseline=None, verbose="error")
        evoked = epochs.average().data[0]
        assert len(epochs.events) == 10
        np.testing.assert_allclose(evoked, [0, 0, 2e-3, 2e-3, 0, 0], atol=1e-7)
