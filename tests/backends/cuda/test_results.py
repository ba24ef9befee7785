"""The CUDA back end against the C kernel. Accuracy is tested with the other back ends."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fieldsim
from fieldsim.backends.cuda import backend as cuda_backend
from tests.support import ROOT, assert_same_bits, busy, frames, noisy, run_file

SMALL = {"block": (32, 4, 4), "steps_per_launch": 3}


@pytest.mark.parametrize("scheme", ["central", "euler"])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_the_same_bits_as_the_cpu(cuda, scheme, precision):
    changes = {"time.scheme": scheme, "time.precision": precision, "time.step": "125 us"}
    changes |= {"grid.shape": [75, 130], "record.tile": 5, "time.duration": "12 ms"}
    assert_same_bits(frames(noisy(), changes, "cuda"), frames(noisy(), changes))


@pytest.mark.filterwarnings("ignore:in a trial")  # Two steps leave the signal almost no range.
@pytest.mark.parametrize(
    ("shape", "tile"), [([16, 272], 16), ([512, 512], 512), ([24, 600], 24)], ids=str
)
def test_tile_means_have_the_same_bits(cuda, shape, tile):
    changes = {
        "grid.shape": shape,
        "record.tile": tile,
        "record.every": "250 us",
        "time.duration": "0.5 ms",
    }
    assert_same_bits(frames(noisy(), changes, "cuda", **SMALL), frames(noisy(), changes))


@pytest.mark.parametrize(
    "tuning",
    [
        SMALL | {"batch": 16},
        {"block": (32, 8, 4), "steps_per_launch": 7, "depth": 11, "batch": 13},
        {"block": (16, 5, 1), "steps_per_launch": 1},
    ],
    ids=str,
)
@pytest.mark.long
def test_no_launch_shape_changes_a_bit(cuda, tmp_path, tuning):
    table = busy(tmp_path)
    assert_same_bits(frames(table, {}, "cuda", **tuning), frames(table))


def test_the_stand_in_does_expose_a_missing_wait(stand_in, monkeypatch, tmp_path):
    monkeypatch.setenv("FIELDSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(cuda_backend.Device, "wait", lambda *_: None)
    with pytest.raises(fieldsim.RunFailed, match="failed its self-check"):
        fieldsim.run(noisy(), backend="cuda")


def test_long_offsets(cuda, monkeypatch):
    monkeypatch.setattr(cuda_backend, "LONGEST_SHORT_OFFSET", 1000)
    assert_same_bits(frames(noisy(), {}, "cuda", **SMALL), frames(noisy()))


@pytest.mark.long
def test_threads_blocks_and_streams_in_the_other_order(stand_in, tmp_path):
    stand_in.backwards = True
    table = busy(tmp_path)
    assert_same_bits(frames(table, {}, "cuda", batch=8, **SMALL), frames(table))


@pytest.mark.parametrize("backwards", [False, True])
def test_the_stand_in_does_expose_a_missing_barrier(stand_in, monkeypatch, tmp_path, backwards):
    monkeypatch.setenv("FIELDSIM_CACHE", str(tmp_path))
    stand_in.backwards = backwards
    stand_in.tamper = lambda code: code.replace("if (LATERAL)\n", "if (false)\n")
    with pytest.raises(fieldsim.RunFailed, match="failed its self-check"):
        fieldsim.run(noisy(), tmp_path / "out.zarr", backend="cuda")
    assert not (tmp_path / "out.zarr").exists()


def test_batches_that_recur_are_replayed_as_graphs(stand_in):
    def launches(duration):
        stand_in.launches = stand_in.graph_launches = 0
        frames(noisy(), {"time.duration": duration}, "cuda", batch=32, **SMALL)
        return stand_in.launches, stand_in.graph_launches

    launches("2 ms")
    short, long = launches("160 ms"), launches("320 ms")
    # Twenty more batches cost twenty graph launches, and the two kernels that finish each.
    assert np.subtract(long, short).tolist() == [40, 20]


@pytest.mark.long
def test_under_address_sanitizer(stand_in, tmp_path):
    library = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    if not library.startswith("/"):
        pytest.skip("g++ has no AddressSanitizer")
    standard = subprocess.check_output(["g++", "-print-file-name=libstdc++.so"], text=True).strip()
    table = busy(tmp_path)
    table["time"]["duration"] = "5 ms"
    environment = os.environ | {
        "STAND_IN": '{"sanitise": true}',
        "LD_PRELOAD": f"{library} {standard}",
    }
    # The sanitiser's dlopen forgets where NVRTC keeps its other half.
    nvrtc = Path(importlib.util.find_spec("nvidia.cuda_nvrtc").submodule_search_locations[0], "lib")
    environment |= {"ASAN_OPTIONS": "detect_leaks=0", "LD_LIBRARY_PATH": str(nvrtc)}
    command = [sys.executable, "-m", "tests.standin", "run", run_file(tmp_path, table)]
    command += ["-o", tmp_path / "out.zarr", "--backend", "cuda", "--gpu-block", "32x4x4"]
    subprocess.run(command, env=environment, cwd=ROOT, check=True)
    assert_same_bits(xr.open_zarr(tmp_path / "out.zarr"), frames(table))


@pytest.mark.gpu
@pytest.mark.parametrize("cuda", ["gpu"], indirect=True)
def test_a_state_of_more_than_two_billion_numbers(cuda):
    changes = {"grid.shape": [15000, 15000], "record.tile": 100, "time.duration": "2 ms"}
    try:
        result = frames(noisy(), changes, "cuda")
        expected = frames(noisy(), changes, threads=8)
    except fieldsim.BadInput as error:
        pytest.skip(str(error))
    assert_same_bits(result, expected)
