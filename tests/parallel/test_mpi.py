import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fieldsim
from tests import standin
from tests.parallel.one_node_slurm import wait_for
from tests.support import (
    FIELDSIM,
    ROOT,
    RUNS,
    assert_same_bits,
    busy,
    frames,
    model_file,
    noisy,
    run_file,
)

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
SMALL = {"block": [32, 4, 4], "steps_per_launch": 2}


def mpiexec(ranks, *command, **environment):
    if not MPIEXEC:
        pytest.skip("there is no mpiexec")
    return subprocess.Popen(
        [MPIEXEC, "-n", str(ranks), *map(str, command)],
        env=os.environ | environment,
        cwd=ROOT,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def finished(process):
    with process:
        try:
            return process.communicate(timeout=240)[1], process.returncode
        finally:
            process.kill()


def run_cases(folder, ranks, cases, **environment):
    listed = [
        {
            "run": run,
            "backend": backend,
            "tuning": tuning,
            "output": str(folder / f"{i}.zarr"),
            **dict(*more),
        }
        for i, (run, backend, tuning, *more) in enumerate(cases)
    ]
    (folder / "cases.json").write_text(json.dumps(listed))
    command = [sys.executable, "-m", "tests.parallel.ranks", folder / "cases.json"]
    log, status = finished(mpiexec(ranks, *command, **environment))
    assert status == 0, log
    return listed


def assert_like_one_rank(cases):
    for case in cases:
        for group in [None, *(name for name in case["run"]["record"] if name == "sheet")]:
            alone = frames(case["run"], {}, case["backend"].replace("cuda", "cpu"), group=group)
            assert_same_bits(xr.open_zarr(case["output"], group=group), alone)


def sheet(rows, columns, tile, duration="8 ms"):
    table = noisy()
    table["grid"]["shape"], table["record"]["tile"] = [rows, columns], tile
    table["time"]["duration"] = duration
    return table


def multirate(table):
    table["parameters"]["v"] = "4 m/s"
    table["time"] |= {"scheme": "multirate", "step": "1 ms"}
    return table


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.parametrize("ranks", [3, *(pytest.param(n, marks=pytest.mark.long) for n in (2, 5))])
def test_any_number_of_ranks_gives_the_same_bits(tmp_path, ranks):
    local = sheet(11, 5, 1) | {"model": "jansen-rit", "parameters": {}, "initial": {}}
    local |= {"input": {"p": local["input"]["p_ee"]}, "record": {"every": "1 ms"}}
    cases = [
        (sheet(186, 24, 6), "cpu", {"threads": 2, "depth": 4}),  # Tiles straddle the ranks.
        (sheet(24, 48, 24), "cpu", {}),  # One tile spans them all.
        (sheet(7, 130, 1), "cpu", {"threads": 2}),  # Blocks are thinner than a halo.
        (sheet(3, 9, 1), "cpu", {}),  # Some ranks are idle.
        (sheet(70, 1100, 1), "cpu", {"strip": 64, "depth": 3}),  # Several ranks write.
        (local, "cpu", {}),  # There are no halos.
        (busy(tmp_path), "cpu", {"batch": 17}),
        (busy(tmp_path), "numpy", {}),
        (multirate(sheet(120, 24, 6)), "cpu", {"threads": 2}),
        (multirate(sheet(17, 24, 1)), "numpy", {}),
    ]
    assert_like_one_rank(run_cases(tmp_path, ranks, cases))


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.parametrize(("ranks", "aware"), [(2, "0"), (3, "1")])
@pytest.mark.long
def test_the_cuda_path_over_ranks(stand_in, tmp_path, ranks, aware):
    cases = [
        (sheet(186, 24, 6), "cuda", SMALL),
        (sheet(7, 30, 1), "cuda", SMALL),
        (multirate(sheet(186, 24, 6)), "cuda", {"block": [32, 4, 2]}),
        (busy(tmp_path), "cuda", SMALL | {"depth": 3}),
        (busy(tmp_path), "cuda", SMALL | {"depth": 2, "batch": 9}, {"backwards": True}),
    ]
    assert_like_one_rank(run_cases(tmp_path, ranks, cases, FIELDSIM_CUDA_AWARE_MPI=aware))


@pytest.mark.gpu
@pytest.mark.parametrize("cuda", ["gpu"], indirect=True)
def test_real_gpus_over_ranks(cuda, tmp_path):
    tables = [sheet(186, 24, 6), busy(tmp_path)]
    assert_like_one_rank(
        run_cases(tmp_path, 3, [(t, "cuda", {}, {"real_gpu": True}) for t in tables])
    )


@pytest.mark.long
def test_an_ensemble_over_ranks_resumes_a_serial_one(tmp_path):
    column = noisy() | {"grid": {}, "initial": {}}
    ensembles = [(column, {"gamma_i": "40:60:0.1 /s", "seed": "1:3"}), (noisy(), {"seed": "1:5"})]
    for number, (table, vary) in enumerate(ensembles):
        fieldsim.run(table, tmp_path / f"{number}.zarr", vary=vary, set={"time.duration": "8 ms"})
    run_cases(tmp_path, 3, [(table, "cpu", {}, {"vary": vary}) for table, vary in ensembles])
    for number, (table, vary) in enumerate(ensembles):
        changes = {"time.duration": "40 ms"}
        longer = fieldsim.run(
            table, tmp_path / f"{number}.zarr", vary=vary, set=changes, resume=True
        )
        assert_same_bits(longer, fieldsim.run(table, vary=vary, set=changes))


def test_no_rank_but_the_first_looks_for_the_output_before_it_exists(tmp_path):
    """NFS would remember that miss."""
    code = """if True:
        import os, sys
        def noting(look):
            def noted(path, *arguments, **options):
                try:
                    return look(path, *arguments, **options)
                except FileNotFoundError:
                    if os.environ["PMI_RANK"] != "0" and str(path).endswith("out.zarr"):
                        os._exit(9)
                    raise
            return noted
        os.stat, os.lstat = noting(os.stat), noting(os.lstat)
        from fieldsim.cli import main
        main()
    """
    command = [sys.executable, "-c", code, "run", run_file(tmp_path, noisy())]
    log, status = finished(mpiexec(2, *command, "-o", tmp_path / "out.zarr"))
    assert status == 0, log


def test_each_rank_takes_its_gpu_before_mpi_starts(stand_in, monkeypatch):
    stand_in.devices, opened = 4, []
    for name, value in (("PMI_RANK", "6"), ("PMI_SIZE", "8"), ("MPI_LOCALRANKID", "2")):
        monkeypatch.setenv(name, value)

    def join():
        opened.append(stand_in.opened)
        raise fieldsim.BadInput("no further")

    monkeypatch.setattr("fieldsim.simulation.simulate.join_ranks", join)
    with pytest.raises(fieldsim.BadInput, match="no further"):
        fieldsim.dry_run(noisy())
    assert opened == [1 << 2]


@pytest.mark.parametrize(
    ("environment", "direct"),
    [({"MPICH_GPU_SUPPORT_ENABLED": "1"}, False), ({"FIELDSIM_CUDA_AWARE_MPI": "1"}, True)],
)
def test_device_buffers_go_to_mpi_only_on_request(environment, direct):
    code = f"""if True:
        from fieldsim.parallel.mpi import join_ranks
        assert join_ranks().reaches_devices == {direct}
    """
    log, status = finished(mpiexec(2, sys.executable, "-c", code, **environment))
    assert status == 0, log


@pytest.mark.long
def test_resuming_on_another_number_of_ranks(tmp_path):
    table = busy(tmp_path)
    fieldsim.run(table, tmp_path / "0.zarr", set={"time.duration": "7 ms"})
    table["time"]["duration"] = "13 ms"
    run_cases(tmp_path, 3, [(table, "cpu", {})])
    table["time"]["duration"] = "20 ms"
    assert_same_bits(fieldsim.run(table, tmp_path / "0.zarr", resume=True), frames(table))


def test_a_signal_stops_all_ranks_at_one_checkpoint(tmp_path):
    store = tmp_path / "out.zarr"
    process = mpiexec(
        2, *FIELDSIM, "run", RUNS / "tiny.toml", "-o", store, "--set", "time.duration=1 h"
    )
    wait_for(store.exists, "the run to begin")
    process.send_signal(signal.SIGUSR1)
    log, status = finished(process)
    assert (status, log.count("stopped by SIGUSR1")) == (75, 1)
    stopped = xr.open_zarr(store)
    assert stopped.sizes["time"] == stopped.attrs["checkpoint"] // 7 > 0
    assert np.isfinite(stopped.h_e).all()


@pytest.mark.parametrize(
    ("settings", "status", "phrase"),
    [
        (["gama_i=1 /s"], 2, 'Did you mean "gamma_i"'),
        (["initial.bump.0.amplitude=1e25 mV", "initial.bump.0.width=0.1 mm"], 1, "finite"),
    ],
)
def test_an_error_is_told_once(tmp_path, settings, status, phrase):
    table = noisy()
    table["initial"]["bump"][0] |= {"centre": ["40 mm", 0], "variable": "I_ee"}
    flags = [word for each in settings for word in ("--set", each)]
    command = [*FIELDSIM, "run", run_file(tmp_path, table), "-o", tmp_path / "out.zarr", *flags]
    log, returned = finished(mpiexec(3, *command))
    assert (returned, log.count(phrase), log.count("error:")) == (status, 1, 1)


def test_a_crash_on_one_rank_ends_them_all(tmp_path):
    code = """if True:
        from fieldsim.cli import main
        from fieldsim.backends.cpu.backend import CpuBackend
        def crash(self, *arguments, advance=CpuBackend.advance):
            if self.slab.index == 1:
                raise MemoryError
            return advance(self, *arguments)
        CpuBackend.advance = crash
        main()
    """
    command = [sys.executable, "-c", code, "run", RUNS / "tiny.toml", "-o", tmp_path / "out.zarr"]
    log, status = finished(mpiexec(3, *command, "--backend", "cpu"))
    assert status != 0
    assert log.count("error: on rank 1: MemoryError") == 1


def test_copies_without_mpi4py_are_refused_before_they_write(tmp_path):
    code = "import sys; sys.modules['mpi4py'] = None; from fieldsim.cli import main; main()"
    command = [sys.executable, "-c", code, "run", RUNS / "tiny.toml", "-o", tmp_path / "out.zarr"]
    log, status = finished(mpiexec(2, *command))
    assert (status, log.count("without mpi4py"), "[mpi]" in log) == (2, 1, True)
    assert not list(tmp_path.iterdir())


def test_a_serial_run_leaves_mpi_alone_even_inside_a_slurm_job():
    code = f"""if True:
        import sys, fieldsim
        fieldsim.run({noisy()})
        assert "mpi4py" not in sys.modules
    """
    batch_shell = {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
    assert (
        subprocess.run([sys.executable, "-c", code], env=os.environ | batch_shell).returncode == 0
    )


def test_a_dry_run_writes_nothing_and_plans_for_other_machines(cli, tmp_path):
    arguments = ["run", RUNS / "alpha.toml", "-o", "out.zarr", "--dry-run", "--backend", "cpu"]
    text = cli(*arguments, "--ranks", 34).out
    for phrase in (
        "1 ms (15000 steps, each with 4 sub-steps)",
        "34 slabs of 15 or 16 rows",
        "memory per rank",
        "30.8 MB",
    ):
        assert phrase in text
    huge = ["--set", "grid.shape=[65536,65536]", "--json"]
    one, many = (json.loads(cli(*arguments, *huge, "--ranks", n).out) for n in (1, 64))
    assert one["memory_bytes_per_rank"] > 10 * 4 * 65536**2
    assert many["memory_bytes_per_rank"] < one["memory_bytes_per_rank"] / 50
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.long
def test_kernels_wider_than_a_slab_walls_and_sites(tmp_path):
    body = """
        tau, width = m.parameter("tau", "ms", default=5), m.parameter("width", "mm")
        u, w, p = m.variable("u", "1"), m.variable("w", "1"), m.input("p", "1")
        m.first_order(u, tau=tau, drive=gaussian_mean(tanh(u + p), width) - neighbour_mean(u * w))
        m.wave(w, rate=1 / tau, speed=m.parameter("v", "m/s", default=1), source=u + p)
    """

    def case(width, boundary, scheme, backend, **record):
        run = {"model": model_file(tmp_path, body), "parameters": {"width": f"{width} mm"}}
        run["grid"] = {"shape": [31, 20], "spacing": "1 mm", "boundary": boundary}
        step = "1 ms" if scheme == "multirate" else "0.25 ms"
        run["time"] = {"duration": "6 ms", "step": step, "scheme": scheme}
        run["input"] = {"p": {"sd": 1, "hold": "1 ms", "cutoff_wavelength": "5 mm"}}
        return run | {"record": {"variables": ["u", "w"], **record}}, backend, {}

    cases = [
        case(1, "periodic", "central", "cpu"),
        case(50, "periodic", "multirate", "cpu"),
        case(4, "reflecting", "multirate", "cpu", sites=[[30, 1], [0, 19], [15, 4]]),
        case(50, "reflecting", "central", "numpy"),
    ]
    assert_like_one_rank(run_cases(tmp_path, 3, cases))


@pytest.mark.filterwarnings("ignore:in a trial", "ignore:.*stable but coarse")
@pytest.mark.long
def test_a_surface(tmp_path):
    from tests.geometry import test_surface

    np.save(tmp_path / "weights.npy", np.random.default_rng(0).normal(size=(4, 2562)))
    cases = []
    for backend, filters in (("cpu", ""), ("cpu", test_surface.FILTERS), ("numpy", "")):
        (folder := tmp_path / f"{backend}{len(filters)}").mkdir()
        run = test_surface.busy(folder, "multirate", filters)
        run["record"]["sheet"] = {"weights": str(tmp_path / "weights.npy")}
        cases.append((run, backend, {"threads": 2 if backend == "cpu" else 1}))
    if not standin.why_absent():
        cases += [(run, "cuda", {}) for run, _, _ in cases[:2]]
    assert_like_one_rank(run_cases(tmp_path, 3, cases))
