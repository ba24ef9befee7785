import json
import os
import subprocess
import sys

import pytest

import fieldsim
from fieldsim.backends import base
from fieldsim.backends.cuda import device
from fieldsim.backends.cuda.backend import CudaBackend
from fieldsim.geometry.slabs import Slab
from tests.support import RUNS, frames, noisy, plan

SHORT = ["run", RUNS / "tiny.toml", "--set", "time.duration=4 ms", "-o", "out.zarr"]


def test_auto_takes_the_gpu_and_says_which(cli, cuda):
    assert "back end cuda (" in cli(*SHORT).err
    assert fieldsim.open_store("out.zarr").attrs["backend"] == "cuda"


def test_auto_leaves_a_single_column_to_the_cpu(stand_in):
    assert fieldsim.run(noisy(), set={"grid.shape": [1, 1]}).attrs["backend"] == "cpu"


def _no_cupy():
    raise ModuleNotFoundError("No module named 'cupy'", name="cupy")


def _no_nvrtc(code):
    raise OSError("libnvrtc.so.13: cannot open shared object file")


@pytest.mark.parametrize(
    ("fault", "phrases"),
    [
        ({}, ["CuPy is not installed", "[cuda13]"]),
        ({"error": 35}, ["no NVIDIA driver", "cuda12"]),
        ({"error": 100}, ["no CUDA device", "CUDA_VISIBLE_DEVICES"]),
        ({"devices": 0}, ["no CUDA device"]),
        ({"free": 10**6}, ["on the GPU", "has 1 MB free", "more GPUs"]),
        ({"tamper": _no_nvrtc}, ["NVRTC is missing", "[cuda13]"]),
    ],
)
def test_an_explicit_cuda_never_falls_back(cli, stand_in, monkeypatch, tmp_path, fault, phrases):
    stand_in.switch_on(**fault)
    if not fault:
        monkeypatch.setattr(device, "import_cupy", _no_cupy)
    result = cli(*SHORT, "--backend", "cuda")
    assert result.status == 2
    assert all(phrase in result.err for phrase in phrases)
    assert not list(tmp_path.iterdir())
    fallen_back = cli(*SHORT)
    assert "back end cpu" in fallen_back.err
    if "free" in fault or "tamper" in fault:
        assert "warning: not using the GPU" in fallen_back.err


def test_a_gpu_that_is_too_old_is_named(cli, stand_in, monkeypatch):
    # CuPy remembers a device's capability, so it is the demand that changes here.
    monkeypatch.setattr(device, "_OLDEST_CAPABILITY", 90)
    result = cli(*SHORT, "--backend", "cuda")
    assert result.status == 2 and "too old: it has compute capability 8.0" in result.err
    assert "pip install" not in result.err


def test_each_local_rank_takes_its_own_device(stand_in):
    stand_in.devices = 4
    assert [device.Device(rank).index for rank in (0, 1, 3, 4)] == [0, 1, 3, 0]


def test_a_rank_opens_no_gpu_but_its_own(stand_in):
    stand_in.devices, stand_in.only_device = 4, 2  # The others are in exclusive use.
    frames(noisy(), {}, "cuda", local_rank=2)
    assert stand_in.opened == 1 << 2


@pytest.mark.long
def test_a_home_that_cannot_be_written_to_stops_nothing(tmp_path):
    pytest.importorskip("cupy", reason="CuPy comes with the extra cuda12")
    (tmp_path / "home").touch()
    environment = {
        n: v for n, v in os.environ.items() if n not in ("CUPY_CACHE_DIR", "FIELDSIM_CACHE")
    }
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": ""}
    code = f"import fieldsim; fieldsim.run({noisy()}, set={{'grid.shape': [40, 40]}})"
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr


@pytest.mark.parametrize(("size", "chosen"), [(64, "cpu"), (256, "cuda")])
def test_a_sweep_of_small_sheets_takes_the_cores(size, chosen, stand_in, tmp_path, monkeypatch):
    monkeypatch.setattr("fieldsim.host.resources.usable_threads", lambda *_: 4)
    changes = {"grid.shape": [size, size], "time.duration": "2 ms"}
    report = fieldsim.sweep(noisy(), tmp_path / "out", vary={"seed": "1:2"}, set=changes)
    assert fieldsim.open_store(report["points"][0]["store"]).attrs["backend"] == chosen


def test_the_self_check_runs_once_for_a_kernel_and_a_kind_of_device(
    stand_in, monkeypatch, tmp_path
):
    checks = []
    monkeypatch.setattr("fieldsim.backends.disagreement", lambda *_: checks.append(1))
    for driver, v in (("a", 2), ("a", 1), ("b", 2)):
        monkeypatch.setattr("cupy.__version__", f"{tmp_path}{driver}")
        fieldsim.run(noisy(), set={"v": f"{v} m/s", "time.duration": "2 ms"}, backend="cuda")
    assert len(checks) == 2


@pytest.fixture
def small_timing(monkeypatch):
    monkeypatch.setattr("fieldsim.tools.doctor.TIMED_SIZE", 32)
    monkeypatch.setattr(CudaBackend, "longest_batch", 8)


@pytest.mark.long
def test_doctor_finds_wrong_halos(cli, stand_in, small_timing):
    stand_in.tamper = lambda code: code.replace("lower + nth - halo", "lower")
    result = cli("doctor")
    assert (result.status, "on two slabs" in result.out) == (1, True)


@pytest.mark.long
def test_doctor_reports_and_fails_on_slightly_wrong_noise(cli, stand_in, small_timing):
    report = json.loads(cli("doctor", "--json").out)
    assert report["checks"] == {"cuda": "passed", "cpu": "passed"}
    assert report["gpu"] == "Stand-in, 40 GB free"
    assert "compute capability 8.0" in report["cuda"] and "predicted" in report["gpu_speed"]
    assert report["cores"] >= 1 and "float32" in report["vectors"]
    stand_in.tamper = lambda code: code.replace("splat(-2) * positive", "splat(-2.01) * positive")
    result = cli("doctor")
    assert (result.status, "FAILED: in float64" in result.out) == (1, True)


@pytest.mark.long
def test_bench_gives_the_ratios(cli, cuda, monkeypatch):
    monkeypatch.setattr("fieldsim.tools.bench.COPY_BYTES", 2**16)
    monkeypatch.setattr(base.Backend, "longest_batch", 8)
    monkeypatch.setattr(CudaBackend, "longest_batch", 8)
    arguments = [
        "bench",
        "--size",
        32,
        "--seconds",
        0.01,
        "--gpu-block",
        "32x8x4",
        "--steps-per-launch",
        2,
    ]
    done = cli(*arguments, "--json")
    assert done.status == 0, done.err
    gpu, cpu, reference = json.loads(done.out)
    assert [row["backend"] for row in (gpu, cpu, reference)] == ["cuda", "cpu", "numpy"]
    assert "32x8x4, 2 steps per launch" in gpu["description"]
    assert gpu["times_plain_cupy"] == gpu["site_steps_per_s"] / gpu["plain_cupy_site_steps_per_s"]
    assert gpu["times_one_step_bound"] == pytest.approx(
        gpu["site_steps_per_s"] * 80 / gpu["copy_bytes_per_s"]
    )
    assert "plain CuPy" in cli(*arguments, "--backend", "cuda").out


@pytest.mark.parametrize(
    "flags", [["--gpu-block", "64x64"], ["--gpu-block", "big"], ["--steps-per-launch", 99]]
)
def test_an_impossible_launch_is_refused(cli, stand_in, flags):
    result = cli(*SHORT, "--backend", "cuda", *flags)
    assert (result.status, "--gpu-block" in result.err) == (2, True)


def test_offsets_grow_with_the_state(stand_in):
    def long_offsets(size):
        sheet = plan(noisy(), {"grid.shape": [size, size]})
        return CudaBackend(sheet, Slab(size), base.Tuning()).kernels.shape.long_offsets

    # Ten fields of 14655² sites are just past 2³¹ numbers.
    assert (long_offsets(14654), long_offsets(14655)) == (False, True)
