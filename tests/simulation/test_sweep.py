import csv
import io
import json
import subprocess
import threading

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.backends.cuda import device
from fieldsim.runfile.variations import read_variation
from fieldsim.simulation import sweep, sweep_pool
from fieldsim.simulation.simulate import simulate
from tests.parallel.one_node_slurm import wait_for
from tests.support import (
    FIELDSIM,
    RUNS,
    assert_same_bits,
    files_of,
    frames,
    model_file,
    noisy,
    run_file,
)


@pytest.mark.parametrize(
    ("given_", "values", "unit"),
    [
        ("25:75:10 /s", (25, 35, 45, 55, 65, 75), "/s"),
        ("0.3:0.1:0.1", (0.3, 0.2, 0.1), ""),
        ("1:3", (1, 2, 3), ""),
        ("−70 mV : −60 mV : 5 mV", (-70, -65, -60), "mV"),
        ("500 ms, 2 s", (0.5, 2), "s"),
        (["2 m/s", "7m/s"], (2, 7), "m/s"),
        (np.arange(2), (0, 1), ""),
        ("wake, spindles", ("wake", "spindles"), ""),
        ("[4,4],[8, 8]", ([4, 4], [8, 8]), ""),
    ],
)
def test_ranges_and_lists(given_, values, unit):
    variation = read_variation("key", given_)
    assert (variation.values, variation.unit) == (values, unit)


@given(st.text("0123456789:,.-e /s[]", max_size=14))
def test_any_text_gives_distinct_values_or_a_refusal(text):
    try:
        values = read_variation("key", text).values
    except BadInput:
        return
    assert len(set(map(str, values))) == len(values) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "v=2,20 m/s"], "at v = 20 m/s"),
        (["--vary", "gama_i=25,35 /s"], 'Did you mean "gamma_i"'),
        (["--vary", "gamma_i=25:70:10 /s"], "do not land on 70"),
        (["--vary", "gamma_i=25:75 /s"], "needs a step"),
        (["--vary", "gamma_i=25,35"], "needs a unit"),
        (["--vary", "seed=1,1"], "repeated"),
        (["--vary", "seed=1:1e9"], "over 250000"),
        (["--vary", "gamma_ie=25,35 /s", "--vary", "gamma_i=45 /s"], "the same run"),
        (["--vary", "seed=1:2", "--point", "2"], "has 0 to 1"),
    ],
)
def test_every_point_is_checked_before_the_first_starts(cli, tmp_path, options, message):
    done = cli("sweep", run_file(tmp_path, noisy()), "-o", "out", *options)
    assert (done.status, message in done.err, (tmp_path / "out").exists()) == (2, True, False)


def test_a_sweep_is_its_runs_and_does_only_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.setenv("FIELDSIM_CACHE", str(tmp_path / "cache"))
    out, vary = tmp_path / "out", {"v": "2,1 m/s", "seed": [1]}
    fieldsim.sweep(noisy(), out, vary=vary)
    assert len(list((tmp_path / "cache").iterdir())) == 1
    before = files_of(out / "v=2,seed=1.zarr")
    report = fieldsim.sweep(noisy(), out, vary={"v": "2 m/s", "seed": "1:2"})
    assert [each["status"] for each in report["points"]] == ["kept", "done"]
    assert files_of(out / "v=2,seed=1.zarr") == before

    data = fieldsim.open_sweep(out)
    assert data.h_e.dims == ("v", "seed", "time", "y", "x")
    assert (data.v.values.tolist(), data.v.attrs["units"]) == ([1, 2], "m/s")
    alone = frames(noisy(), {"v": "1 m/s", "seed": 1})
    np.testing.assert_array_equal(data.h_e.sel(v=1, seed=1), alone.h_e)
    np.testing.assert_array_equal(data.h_e[:, 0, ::-2, [3, 1], 5][0], alone.h_e[::-2, [3, 1], 5])
    assert data.h_e.sel(v=1, seed=2).isnull().all()

    for changes, keys, message in (
        ({"gamma_i": "45 /s"}, {"v": "3 m/s", "seed": 1}, "gamma_ie was 65 /s"),
        ({}, {"seed": 3}, "holds a sweep of v in m/s, seed"),
    ):
        with pytest.raises(BadInput, match=message):
            fieldsim.sweep(noisy(), out, vary=keys, set=changes)


def test_a_point_that_fails_does_not_stop_the_rest(cli, tmp_path):
    body = """
        u, gain = m.variable("u", "1"), m.parameter("gain", "1", default=1)
        m.first_order(u, tau=m.parameter("tau", "ms", default=10), drive=1 - u + gain * u**2)
    """
    table = {"model": model_file(tmp_path, body), "time": {"duration": "1 s"}}
    file = run_file(tmp_path, table | {"initial": {"state": "zero"}})
    done = cli("sweep", file, "--vary", "gain=2,0.1", "-o", "out", "--json", "--jobs", 1)
    assert done.status == 1
    assert [each["status"] for each in json.loads(done.out)["points"]] == ["failed", "done"]
    assert "failed: gain = 2: u is not finite" in done.err
    with pytest.warns(FieldsimWarning, match="1 of the 2 points"):
        data = fieldsim.open_sweep("out")
    assert data.u[:, -1, 0, 0].values == pytest.approx([5 - 15**0.5, np.nan], rel=1e-4, nan_ok=True)


def test_each_gpu_takes_a_point(stand_in, tmp_path, monkeypatch):
    stand_in.devices = 2
    taken, opening = [], device.Device.__init__
    both, turn = threading.Barrier(2, timeout=60), threading.Lock()

    def in_turn(*arguments):
        both.wait()
        with turn:  # The stand-in can run only one kernel at a time.
            return simulate(*arguments)

    def note(self, local_rank):
        taken.append(local_rank)
        opening(self, local_rank)

    monkeypatch.setattr(sweep_pool, "simulate", in_turn)
    monkeypatch.setattr(device.Device, "__init__", note)
    fieldsim.sweep(noisy(), tmp_path / "out", vary={"seed": "3:4"}, backend="cuda")
    assert set(taken) == {0, 1}
    np.testing.assert_array_equal(fieldsim.open_sweep(tmp_path / "out").h_e[0], frames(noisy()).h_e)


@pytest.mark.long
def test_killed_half_way_and_run_again_and_the_figure(cli, tmp_path):
    arguments = ["sweep", RUNS / "tiny.toml", "--vary", "gamma_i=25,45,75 /s", "--vary", "seed=1:2"]
    arguments += ["--set", "checkpoint.every=0.05 s", "--jobs", "2"]
    with subprocess.Popen([*FIELDSIM, *arguments, "-o", "out"], stderr=subprocess.DEVNULL) as sweep:
        wait_for(lambda: len(list(tmp_path.glob("out/*.zarr"))) > 2, "a third point")
        sweep.kill()
    report = json.loads(cli(*arguments, "-o", "out", "--json").out)
    assert {each["status"] for each in report["points"]} == {"kept", "done"}
    assert cli(*arguments, "-o", "unbroken").status == 0
    names = [sorted(p.name for p in (tmp_path / each).iterdir()) for each in ("out", "unbroken")]
    assert names[0] == names[1]
    for name in names[0][:-1]:
        assert_same_bits(*(xr.open_zarr(f"{each}/{name}") for each in ("out", "unbroken")))

    done = cli("dispersion", "out", "--last", "2 s", "--theory", "--plot", "a.png", "-o", "a.csv")
    assert "only a guide" in done.err
    assert done.out == (tmp_path / "a.csv").read_text()
    rows = list(csv.DictReader(io.StringIO(done.out)))
    for column in ("frequency_hz", "linear_frequency_hz"):
        peaks = [float(each[column]) for each in rows]
        assert peaks == pytest.approx([3.9, 3.9, 8.2, 8.2, 13.9, 13.9], abs=0.5)  # One bin.
    listed = json.loads(cli("dispersion", "out", "--last", "2 s", "--json").out)
    store = "out/gamma_i=45,seed=2.zarr"
    alone = json.loads(cli("dispersion", store, "--last", "2 s", "--json").out)
    assert listed[3].items() >= (alone | {"parameters": {"gamma_i": 45, "seed": 2}}).items()
    assert "only a guide" in cli("dispersion", store, "--theory", "--plot", "b.png").out
    assert min((tmp_path / name).stat().st_size for name in ("a.png", "b.png")) > 10_000


def test_a_huge_sweep_is_sampled_by_a_dry_run_and_fits_slurms_arrays(cli, tmp_path, monkeypatch):
    checked = []
    monkeypatch.setattr(
        sweep, "prepare", lambda r, real=sweep.prepare: checked.append(r) or real(r)
    )
    monkeypatch.setattr(sweep, "_MOST_IN_A_DRY_RUN", 6)
    arguments = ["sweep", run_file(tmp_path, noisy()), "-o", "out", "--vary", "seed=1:1000"]
    arguments += ["--vary", "gamma_i=35,45,55 /s"]
    done = cli(*arguments, "--dry-run")
    assert (len(checked), "6 of the 3000" in done.err) == (6, True)
    assert "--array=0-999 slurm/sweep.sbatch ... --tasks 1000" in done.out
    # A task checks just its own points, though the folder has no list of them yet.
    assert cli(*arguments, "--point", 7, "--tasks", 1000).out.count("done") == len(checked) - 6 == 3
