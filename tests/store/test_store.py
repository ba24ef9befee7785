import json
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import fieldsim
from fieldsim.store import layout
from fieldsim.store.frames import FrameWriter
from tests.support import RUNS, assert_same_bits, frames, model_file, noisy, run_file

SHEET = {"record.tile": 6, "record.sheet": {"variables": ["S_e", "I_ii"], "every": "10 ms"}}


def test_plain_xarray_opens_every_recording_without_fieldsim_or_warnings(tmp_path):
    fieldsim.run(noisy(), tmp_path / "out.zarr", set=SHEET)
    code = """if True:
        import sys, xarray as xr
        sizes = [dict(each.load().sizes) for each in (
            xr.open_zarr("out.zarr"), xr.open_zarr("out.zarr", group="sheet"),
            xr.open_zarr("out.zarr/sheet"), xr.open_zarr("out.zarr", consolidated=False))]
        assert "fieldsim" not in sys.modules
        print([[each[axis] for axis in ("time", "y", "x")] for each in sizes])
    """
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", code], cwd=tmp_path)
    assert json.loads(output) == [[15, 4, 7], [3, 24, 42], [3, 24, 42], [15, 4, 7]]


def test_coordinates_units_and_attributes(tmp_path):
    result = fieldsim.run(noisy(), tmp_path / "out.zarr", set=SHEET, backend="cpu")
    assert result.h_e.dims == ("time", "y", "x")
    assert result.time.values.tolist() == [n * 2 / 1000 for n in range(1, 16)]
    np.testing.assert_allclose(result.y, [0.005, 0.017, 0.029, 0.041])
    units = {name: each.attrs["units"] for name, each in result.variables.items()}
    assert units == {"time": "s", "y": "m", "x": "m", "h_e": "mV", "S_i": "1/s", "p_ee": "1/s"}
    wanted = {"fieldsim_format": 1, "fieldsim_version": fieldsim.__version__, "backend": "cpu"}
    assert result.attrs.items() >= (wanted | {"finished": True}).items()
    assert zarr.open_group(tmp_path / "out.zarr", mode="r").metadata.zarr_format == 3


def test_the_stored_run_reproduces_the_store():
    first = frames(noisy(), {"time.step": "auto", "record.every": "3 ms"})
    assert first.attrs["run"]["parameters"]["Lambda_ei"] == "0.4 /cm"
    assert_same_bits(frames(first.attrs["run"]), first)


def test_a_further_recording_holds_what_it_would_alone(backend):
    alone = frames(noisy(), {"record": SHEET["record.sheet"]}, backend)
    assert_same_bits(frames(noisy(), SHEET, backend, group="sheet"), alone)


def test_a_running_store_grows_by_whole_chunks_of_true_frames(tmp_path, monkeypatch):
    changes = {"record.tile": 1, "time.duration": "1 s", "record.every": "500 us"}
    seen, append = {}, FrameWriter.append

    def append_and_look(writer, frames):
        append(writer, frames)
        if writer.written and writer.written not in seen:
            seen[writer.written] = xr.open_zarr(tmp_path / "out.zarr").isel(x=slice(2)).load()

    monkeypatch.setattr(FrameWriter, "append", append_and_look)
    monkeypatch.setattr("fieldsim.backends.base.Backend.batch_bytes", 2**21)
    monkeypatch.setattr("fieldsim.simulation.recorder.PUBLISH_EVERY_S", 0)
    final = fieldsim.run(RUNS / "tiny.toml", tmp_path / "out.zarr", set=changes)
    length = final.h_e.encoding["chunks"][0]
    assert set(seen) <= set(range(length, 2000, length))
    assert len({view.sizes["time"] for view in seen.values()}) > 3
    for view in seen.values():
        assert view.attrs["finished"] is False
        assert_same_bits(view, final.isel(time=slice(view.sizes["time"]), x=slice(2)))


@pytest.mark.long
def test_memory_is_flat_at_ten_times_the_length(tmp_path, monkeypatch):
    monkeypatch.setattr("fieldsim.backends.base.Backend.batch_bytes", 2**18)

    def peak(seconds):
        tracemalloc.start()
        changes = {"time.duration": f"{seconds} s", "record.tile": 1}
        fieldsim.run(RUNS / "tiny.toml", tmp_path / "out.zarr", set=changes, overwrite=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(0.01)
    # The longer run's frames are 74 MB more.
    assert peak(10) < peak(1) + 4e6


EXPLOSION = """
    tau = m.parameter("tau", "ms", default=100)
    u, calm = m.variable("u", "1"), m.variable("calm", "1")
    m.first_order(u, tau=tau, drive=u**2)
    m.first_order(calm, tau=tau, drive=1 - calm)
"""


@pytest.mark.parametrize("recorded", ["u", "calm"])
def test_a_run_that_turns_non_finite_stops_early_and_keeps_its_good_frames(
    cli, tmp_path, backend, recorded
):
    table = {
        "model": model_file(tmp_path, EXPLOSION),
        "time": {"duration": "1000 s", "step": "100 us"},
        "initial": {"state": "zero", "bump": [{"variable": "u", "amplitude": 1}]},
        "record": {"variables": [recorded], "every": "7 ms"},
    }
    result = cli("run", run_file(tmp_path, table), "-o", "out.zarr", "--backend", backend)
    kept = xr.open_zarr("out.zarr")
    assert (result.status, kept.attrs["finished"]) == (1, False)
    assert kept.attrs["failure"] in result.err
    if recorded == "u":
        # u = 1 / (1 - t / tau) is infinite at 100 ms.
        assert "u is not finite at t = 105 ms" in result.err
        np.testing.assert_allclose(kept.u[:, 0, 0], 1 / (1 - np.arange(1, 15) * 0.07), rtol=2e-3)
    else:
        assert "u turned non-finite between t = " in result.err
        assert 14 <= kept.sizes["time"] < 300
        np.testing.assert_allclose(kept.calm[:, 0, 0], 1 - np.exp(-kept.time / 0.1), rtol=1e-4)


def test_a_newer_format_is_refused(tmp_path):
    fieldsim.run(noisy(), tmp_path / "out.zarr")
    root = tmp_path / "out.zarr" / "zarr.json"
    root.write_text(root.read_text().replace('"fieldsim_format": 1', '"fieldsim_format": 99'))
    with pytest.raises(fieldsim.BadInput, match="Upgrade fieldsim"):
        fieldsim.open_store(tmp_path / "out.zarr")


def test_many_chunks_share_a_file_and_zarr_reads_them(tmp_path, monkeypatch):
    monkeypatch.setattr("fieldsim.store.chunking._LONGEST_CHUNK", 2)
    changes = {"time.duration": "302 ms", "record.variables": "h_e"}
    fieldsim.run(noisy(), tmp_path / "out.zarr", set=changes | {"time.duration": "130 ms"})
    found = fieldsim.run(noisy(), tmp_path / "out.zarr", set=changes, resume=True)
    assert sum(file.is_file() for file in (tmp_path / "out.zarr/h_e/c").rglob("*")) == 2
    monkeypatch.undo()
    assert_same_bits(found, frames(noisy(), changes))
    np.testing.assert_array_equal(
        found.h_e[[150, 3, 129], [5, 1], 7], found.h_e.values[[150, 3, 129]][:, [5, 1], 7]
    )


def test_a_first_open_waits_for_a_file_that_is_slow_to_show(tmp_path):
    threading.Timer(0.1, (tmp_path / "late").write_text, ["here"]).start()
    assert layout.patiently(Path.read_text, tmp_path / "late") == "here"
