import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import xarray as xr

import fieldsim
from tests.parallel.one_node_slurm import PROGRAMS, one_node_slurm, wait_for
from tests.support import ROOT, RUNS, assert_same_bits, frames

SCRIPTS = sorted((ROOT / "slurm").iterdir())
AWKWARD = 'it\'s a "run" $(touch x) 100%'


def test_shellcheck():
    if not shutil.which("shellcheck"):
        pytest.skip("shellcheck is not installed")
    assert subprocess.run(["shellcheck", *SCRIPTS], check=False).returncode == 0


@pytest.mark.parametrize(
    ("script", "backend"), [("gpu", "cuda"), ("multi-gpu", "cuda"), ("cpu", "cpu")]
)
def test_arguments_reach_fieldsim_intact(tmp_path, script, backend):
    (tmp_path / "srun").write_text('#!/bin/bash\nprintf "%s\\n" "$@"\nexit 2\n')
    (tmp_path / "srun").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_SUBMIT_DIR": str(ROOT)}
    command = [
        "bash",
        ROOT / "slurm" / f"{script}.sbatch",
        f"a b/{AWKWARD}.toml",
        "--set",
        "v=7 m/s",
    ]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stdout.splitlines()[1:] == [
        *("fieldsim", "run", "--backend", backend, "--resume", f"--output={AWKWARD}.zarr"),
        *("--set", "v=7 m/s", "--", f"a b/{AWKWARD}.toml"),
    ]


@pytest.fixture(scope="module")
def slurm():
    if not all(map(shutil.which, PROGRAMS)) or os.geteuid() != 0:
        # Where Slurm is meant to be tested, its absence must not pass unseen.
        assert not os.environ.get("FIELDSIM_TEST_SLURM"), "Slurm is not installed"
        pytest.skip("a test cluster needs Slurm's daemons, and root")
    # Socket paths are short, and pytest's own folders are not.
    with tempfile.TemporaryDirectory() as folder, one_node_slurm(Path(folder)) as environment:
        environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
        environment["FIELDSIM_FOLDER"] = str(ROOT)
        yield lambda *command, **options: subprocess.run(
            command, env=environment, capture_output=True, text=True, **options
        )


@pytest.mark.long
def test_the_cpu_script_checkpoints_requeues_and_finishes(slurm, tmp_path):
    run_file, store, log = (
        tmp_path / f"{AWKWARD}.toml",
        tmp_path / f"{AWKWARD}.zarr",
        tmp_path / "log",
    )
    shutil.copy(RUNS / "tiny.toml", run_file)
    changes = {"time.duration": "40 s", "record.every": "20 ms"}
    settings = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    sizes = ["--cpus-per-task=1", "--output=log", "--parsable"]
    job = slurm(
        "sbatch",
        *sizes,
        ROOT / "slurm" / "cpu.sbatch",
        run_file,
        *settings,
        cwd=tmp_path,
        check=True,
    ).stdout.strip()

    def state():
        return re.search(r"JobState=(\w+)", slurm("scontrol", "show", "job", job).stdout)[1]

    wait_for(lambda: store.exists() or state() == "FAILED", "the run to begin")
    slurm("scancel", "--batch", "--signal=USR1", job, check=True)
    wait_for(lambda: state() not in ("RUNNING", "COMPLETING"), "the job to stop")
    assert state() == "PENDING", log.read_text()
    stopped = xr.open_zarr(store)
    assert (stopped.attrs["finished"], stopped.attrs["checkpoint"] > 0) == (False, True)
    # A requeued job is held back for a while. Until then it would be refused its credentials.
    wait_for(lambda: state() not in ("PENDING", "RUNNING", "COMPLETING"), "the job to finish", 200)
    assert state() == "COMPLETED", log.read_text()
    for phrase in ("on each of 2 ranks", "stopped by SIGUSR1", "Requeueing", "Resuming at t = "):
        assert phrase in log.read_text()
    assert_same_bits(xr.open_zarr(store), frames(RUNS / "tiny.toml", changes))

    # With the wrong PMI, srun starts copies that cannot see each other.
    blind = slurm(
        "srun", "-n", "2", "--mpi=none", "fieldsim", "run", run_file, "-o", tmp_path / "blind.zarr"
    )
    assert (blind.returncode, blind.stderr.count("MPI joins only 1")) == (2, 1)
    assert not (tmp_path / "blind.zarr").exists()


def test_a_sweep_as_a_job_array(slurm, tmp_path):
    script, folder = ROOT / "slurm" / "sweep.sbatch", tmp_path / AWKWARD
    sweep = [RUNS / "tiny.toml", folder, "--vary", "gamma_i=35,65 /s", "--set", "time.duration=1 s"]
    done = slurm("sbatch", "--array=0-1", script, *sweep, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    wait_for(lambda: not slurm("squeue", "-h").stdout, "the array to finish")
    logs = [each.read_text() for each in tmp_path.glob("slurm-*.out")]
    assert [each.count("1 of 1 done") for each in logs] == [1, 1], logs
    alone = frames(RUNS / "tiny.toml", {"gamma_i": "35 /s", "time.duration": "1 s"})
    assert (fieldsim.open_sweep(folder).h_e.sel(gamma_i=35).values == alone.h_e.values).all()


@pytest.mark.long
def test_the_tasks_of_a_short_array_share_a_long_sweep(slurm, tmp_path):
    sweep = [RUNS / "tiny.toml", "out", "--vary", "seed=1:5", "--set", "time.duration=0.1 s"]
    script = ROOT / "slurm" / "sweep.sbatch"
    slurm("sbatch", "--array=0-1", script, *sweep, "--tasks", "2", cwd=tmp_path, check=True)
    wait_for(lambda: not slurm("squeue", "-h").stdout, "the array to finish")
    assert fieldsim.open_sweep(tmp_path / "out").h_e.notnull().all()


@pytest.mark.parametrize("pmi", ["", "PMI_RANK=0 PMI_SIZE=4"])
def test_a_shell_from_srun_is_one_copy_and_an_srun_in_it_is_several(pmi):
    """The variables are those that srun's manual gives to the first task of `srun --pty`."""
    ask = f"{sys.executable} -c 'from fieldsim.host.launcher import *; print(launch())'"
    task = f"export SLURM_PTY_PORT=1 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4 SLURM_TASK_PID=$$ {pmi}"
    typed = f"{task}\n{ask}\nexec {ask}\n"
    done = subprocess.run(["bash"], input=typed, capture_output=True, text=True, check=True)
    in_the_shell, as_the_task = done.stdout.splitlines()
    assert "size=1" in in_the_shell and "size=4" in as_the_task
