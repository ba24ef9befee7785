import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import fieldsim
from fieldsim import BadInput, FieldsimWarning
from fieldsim.backends.base import kernel_source
from fieldsim.host.compiler import FLAGS, find_compiler
from tests.support import (
    FIELDSIM,
    RUNS,
    assert_close,
    assert_same_bits,
    frames,
    model_file,
    noisy,
    plan,
)

CPU_FLAGS = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
EVERY_FUNCTION = """
    tau = m.parameter("tau", "ms", default=10)
    n = m.parameter("n", "1", default=1.3)
    u, p = m.variable("u", "1"), m.input("p", "1")
    m.first_order(u, tau=tau, drive=p + neighbour_mean(u) / 2 - u)
    terms = [
        exp(9 * p), 1 / (1 + exp(900 * p)), tanh(p), tanh(p / 300), tanh(500 * p), sin(p), cos(p),
        log(9 + p), Abs(p), Min(p, u, 0.5), Max(p, 0), Heaviside(p), sqrt(9 + p), (9 + p) ** -1.5,
        (9 + p) ** n, n**p, p**3, p * u * (1 + p) / (9 + u), 2 * n,
    ]
    for i, term in enumerate(terms):
        m.expression(f"f{i}", "1", term)
"""


def every_function(folder, precision):
    return {
        "model": model_file(folder, EVERY_FUNCTION),
        "grid": {"shape": [9, 21]},
        "time": {"duration": "10 ms", "precision": precision},
        "input": {"p": {"sd": 1, "hold": "1 ms"}},
        "record": {"variables": [f"f{i}" for i in range(18)]},
    }


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.mark.parametrize(("precision", "share"), [("float32", 2e-4), ("float64", 1e-12)])
def test_every_function_of_the_language(tmp_path, backend, precision, share):
    expected = frames(every_function(tmp_path, "float64"), backend="numpy")
    assert_close(expected, frames(every_function(tmp_path, precision), backend=backend), share)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize(
    ("compiler", "flags", "feature"),
    [
        ("clang", "-march=native", "avx2"),
        ("gcc", "-mavx2 -mfma", "avx2"),
        ("clang", "-mavx2 -mfma", "avx2"),
    ],
)
def test_other_compilers_and_vector_widths_give_the_same_bits(
    monkeypatch, precision, compiler, flags, feature
):
    need(compiler)
    if feature not in CPU_FLAGS:
        pytest.skip(f"this processor has no {feature}")
    expected = frames(noisy(), {"time.precision": precision})
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("FIELDSIM_CFLAGS", flags)
    assert_same_bits(frames(noisy(), {"time.precision": precision}), expected)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="not an x86 machine")
def test_a_processor_without_fused_multiply_add(monkeypatch):
    monkeypatch.setenv("FIELDSIM_CFLAGS", "-march=x86-64")
    changes = {"time.precision": "float64"}
    assert_close(frames(noisy(), changes, "numpy"), frames(noisy(), changes), 1e-11)


@pytest.mark.parametrize(
    ("command", "packed", "scalar"),
    [
        ("gcc -march=skylake-avx512", r"vfmadd\d+ps.*%zmm", r"vfmadd\d+ss"),
        ("clang -march=skylake-avx512", r"vfmadd\d+ps.*%zmm", r"vfmadd\d+ss"),
        ("gcc -march=haswell", r"vfmadd\d+ps.*%ymm", r"vfmadd\d+ss"),
        ("clang -march=haswell", r"vfmadd\d+ps.*%ymm", r"vfmadd\d+ss"),
        ("aarch64-linux-gnu-gcc", r"fmla\s+v\d+\.4s", r"fmadd\s+s"),
        ("clang --target=aarch64-linux-gnu", r"fmla\s+v\d+\.4s", r"fmadd\s+s"),
    ],
)
def test_the_kernel_is_vector_code(command, packed, scalar):
    need(command.split()[0])
    if "aarch64" in command:
        need("aarch64-linux-gnu-gcc")
    elif platform.machine() != "x86_64":
        pytest.skip("not an x86 machine")
    source = kernel_source("cpu/advance.c", plan(RUNS / "alpha.toml"))
    arguments = [*command.split(), *FLAGS, "-Wall", "-Werror", "-S", "-x", "c", "-", "-o", "-"]
    assembly = subprocess.run(
        arguments, input=source, text=True, stdout=subprocess.PIPE, check=True
    ).stdout
    step = assembly[re.search(r"(?m)^stage_row_0.*:", assembly).start() :].partition(
        ".cfi_endproc"
    )[0]
    assert len(re.findall(packed, step)) >= source.count("= fmadd(C(")
    assert not re.search(scalar, step)


def test_arm_gets_no_x86_flags_even_when_emulated_on_amd(monkeypatch):
    monkeypatch.delenv("FIELDSIM_CFLAGS", raising=False)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setattr("fieldsim.host.compiler.processor_identity", lambda: "AMD EPYC")
    assert not [flag for flag in find_compiler().target if flag.startswith("-m")]


def test_without_a_compiler_auto_falls_back_and_cpu_refuses(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.warns(FieldsimWarning, match="times slower.*no C compiler. Install gcc"):
        assert fieldsim.run(noisy()).attrs["backend"] == "numpy"
    with pytest.raises(BadInput, match="no C compiler"):
        fieldsim.run(noisy(), backend="cpu")


def test_a_sweep_compiles_once_and_a_damaged_kernel_is_built_again(monkeypatch, tmp_path):
    monkeypatch.setenv("FIELDSIM_CACHE", str(tmp_path / "first"))
    expected = frames(noisy())
    frames(noisy(), {"gamma_i": "30 /s", "v": "1 m/s", "grid.shape": [8, 9], "seed": 9})
    (library,) = (tmp_path / "first").iterdir()
    (tmp_path / "second").mkdir()
    (tmp_path / "second" / library.name).write_bytes(b"torn")
    monkeypatch.setenv("FIELDSIM_CACHE", str(tmp_path / "second"))
    assert_same_bits(frames(noisy()), expected)


def test_a_cache_that_cannot_be_written_only_costs_time(monkeypatch):
    monkeypatch.setenv("FIELDSIM_CACHE", str(RUNS / "alpha.toml" / "cache"))
    with pytest.warns(FieldsimWarning, match="Set FIELDSIM_CACHE"):
        assert frames(noisy()).attrs["backend"] == "cpu"


@pytest.mark.long
def test_eight_cold_starts_at_once(tmp_path):
    environment = os.environ | {"FIELDSIM_CACHE": str(tmp_path / "cache")}
    command = [
        *FIELDSIM,
        "run",
        RUNS / "tiny.toml",
        "--backend",
        "cpu",
        "--set",
        "time.duration=0.1 s",
    ]
    stores = [tmp_path / f"{i}.zarr" for i in range(8)]
    processes = [subprocess.Popen([*command, "-o", each], env=environment) for each in stores]
    assert [each.wait() for each in processes] == [0] * 8
    assert len(list((tmp_path / "cache").iterdir())) == 1
    for each in stores[1:]:
        assert_same_bits(fieldsim.open_store(each), fieldsim.open_store(stores[0]))
