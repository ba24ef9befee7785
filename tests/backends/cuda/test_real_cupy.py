"""What NVRTC makes of the kernels for a real device."""

import re

import pytest

import fieldsim
from fieldsim.backends.base import Tuning
from fieldsim.backends.cuda import device
from fieldsim.backends.cuda.kernels import cuda_source, without_spills
from fieldsim.backends.cuda.shapes import Properties, candidates
from fieldsim.backends.stack import Stack
from fieldsim.models import SHIPPED
from fieldsim.runfile.shipped import template
from tests.support import REFERENCE, RUNS, busy, noisy, plan

cupy = pytest.importorskip("cupy", reason="CuPy comes with the extra cuda12")
A100 = Properties(108, 1.41e9, 1.555e12, single_lanes=64, double_ratio=2)


def compiled(run_plan, shape, architecture):
    """ptxas's report on each kernel. The options are the product's, as RawModule completes them."""
    from cupy._core.core import assemble_cupy_compiler_options

    options = assemble_cupy_compiler_options(device.OPTIONS)
    nvrtc = cupy.cuda.nvrtc
    program = nvrtc.createProgram(cuda_source(run_plan, shape), "fieldsim.cu", [], [])
    nvrtc.compileProgram(
        program, [*options, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    )
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    report = re.findall(
        r"properties for (\w+)\n\D*(\d+) bytes stack frame", nvrtc.getProgramLog(program)
    )
    nvrtc.destroyProgram(program)
    return {name: int(local) for name, local in report}


def chosen(run_plan, architecture=80):
    reports = {}

    def local_bytes(shape):
        reports[shape] = compiled(run_plan, shape, architecture)
        return reports[shape]["advance"]

    shape = without_spills(
        candidates(run_plan, A100, Stack.of(run_plan.run, run_plan.run.geometry.slab()), Tuning()),
        local_bytes,
    )
    return shape, reports


@pytest.mark.parametrize(
    ("architecture", "precision"),
    [(80, "float32"), (90, "float32"), (80, "float64"), (90, "float64")],
)
@pytest.mark.parametrize("model", SHIPPED)
def test_every_shipped_model_compiles_without_spills(model, architecture, precision):
    changes = {"grid": {"shape": [512, 512], "spacing": "4 mm"}, "time.precision": precision}
    shape, reports = chosen(plan(template(model), changes), architecture)
    assert len(reports[shape]) == 15
    assert set(reports[shape].values()) == {0}


@pytest.mark.parametrize("size", [512, 4096])
def test_the_first_choice_for_the_alpha_run_has_no_spills(size):
    shape, reports = chosen(plan(RUNS / "alpha.toml", {"grid.shape": [size, size]}))
    assert (len(reports), reports[shape]["advance"]) == (1, 0)
    assert shape.levels > 1


def test_delays_maps_and_two_stages_compile(tmp_path):
    shape, reports = chosen(plan(busy(tmp_path)))
    assert reports[shape]["advance"] == 0


@pytest.mark.long
def test_a_larger_model_gives_up_sites_and_steps_rather_than_spill():
    sheet = {"grid.shape": [2048, 2048], "record.every": "100 ms", "time.precision": "float64"}
    small, _ = chosen(plan(RUNS / "alpha.toml", sheet | {"time.precision": "float32"}))
    large, reports = chosen(plan(REFERENCE / "liley-unequal.toml", sheet | {"xi": "2 ms"}))
    assert reports[large]["advance"] == 0
    assert large.sites < small.sites and large.levels <= small.levels


def test_the_real_cupy_without_a_driver_is_explained():
    try:
        cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError:
        with pytest.raises(fieldsim.BadInput, match=r"no NVIDIA driver|no CUDA device"):
            fieldsim.run(noisy(), backend="cuda")
    else:
        pytest.skip("this machine has a GPU")
