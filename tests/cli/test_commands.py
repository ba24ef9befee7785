import json
import os
import pty
import subprocess
import sys

import pytest

import fieldsim
from fieldsim.description.tabulate import tabulate
from fieldsim.models import SHIPPED
from fieldsim.runfile.resolve import load_run
from fieldsim.simulation import progress
from tests.support import FIELDSIM, RUNS


def test_init_writes_the_alpha_run_and_keeps_an_existing_file(cli, tmp_path):
    assert cli("init").status == 0
    assert tabulate(load_run("run.toml")) == tabulate(load_run(RUNS / "alpha.toml"))
    (tmp_path / "run.toml").write_text("mine")
    assert cli("init").status == 2
    assert (tmp_path / "run.toml").read_text() == "mine"


@pytest.mark.parametrize("model", SHIPPED)
def test_each_starter_file_runs(cli, model):
    cli("init", "--model", model)
    assert cli("run", "run.toml", "-o", "out.zarr", "--set", "time.duration=20 ms").status == 0
    assert fieldsim.open_store("out.zarr").attrs["run"]["model"] == model


def test_run_then_dispersion(cli, tmp_path):
    done = cli("run", RUNS / "tiny.toml", "-o", "my run/out.zarr")
    assert (done.status, done.out) == (0, "")
    assert "1500 frames" in done.err
    result = cli("dispersion", "my run/out.zarr", "--last", "1 s", "--json", "--plot", "a/b.png")
    peak = json.loads(result.out)
    assert (peak["frequency_hz"], peak["frames"]) == (12, 500)
    assert 0.06 < peak["wavelength_m"] < 0.09
    assert (tmp_path / "a" / "b.png").read_bytes().startswith(b"\x89PNG")
    assert "12.00 Hz" in cli("dispersion", "my run/out.zarr", "--last", "1 s").out
    assert "Give from 8 ms to 3 s" in cli("dispersion", "my run/out.zarr", "--last", "9 s").err
    assert ".png" in cli("dispersion", "my run/out.zarr", "--plot", "a.doc").err


def test_commands_that_only_write_files_name_them_as_json(cli):
    cli("run", RUNS / "tiny.toml", "-o", "a.zarr", "--set", "time.duration=20 ms")
    for *command, name in (
        ("init", "a.toml"),
        ("export", "a.zarr", "-o", "a.csv"),
        ("frames", "a.zarr", "--plot", "a.png"),
    ):
        assert json.loads(cli(*command, name, "--json").out) == {"files": [name]}


def test_models_lists_units_and_values(cli):
    assert "canonical" in cli("models").out
    rows = [line.split() for line in cli("models", "liley").out.splitlines()]
    assert ["Lambda_ee", "1/cm", "0.4"] in [row[:3] for row in rows]
    assert ["h_e", "mV"] in [row[:2] for row in rows]
    assert json.loads(cli("models", "liley", "--json").out)["parameters"]["tau_i"]["unit"] == "ms"


def test_help_loads_no_heavy_library():
    code = "import sys, fieldsim.cli; print({'numpy', 'sympy', 'zarr', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_log_gets_plain_lines(cli, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_S", 0)
    monkeypatch.setattr("fieldsim.backends.cpu.backend.CpuBackend.longest_batch", 2000)
    log = cli("run", RUNS / "tiny.toml", "-o", "out.zarr").err
    assert "site-steps/s" in log.splitlines()[2]
    assert "left" in log
    assert not {"\r", "\x1b"} & set(log)


@pytest.mark.long
def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [*FIELDSIM, "run", RUNS / "tiny.toml", "-o", tmp_path / "out.zarr"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal:  # noqa: PTH123
            while b"Finished" not in shown:
                shown += terminal.read(4096)
            assert process.wait() == 0
    assert "━" in shown.decode(errors="ignore")
    assert b"left" in shown


def test_a_variants_parameters_can_be_found(cli):
    refused = cli("run", RUNS / "propofol-jansen-rit.toml", "--dry-run", "--set", "C5=10")
    assert 'options.variant = 0) has no parameter "C5"' in refused.err
    assert "C5" in cli("models", "jansen-rit", "--set", "options.variant=2").out
