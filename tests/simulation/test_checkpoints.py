import errno
import os
import random
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from zarr.storage import _local

import fieldsim
from fieldsim import BadInput, FieldsimWarning, RunFailed
from tests.parallel.one_node_slurm import wait_for
from tests.support import (
    FIELDSIM,
    RUNS,
    assert_close,
    assert_same_bits,
    busy,
    files_of,
    frames,
    noisy,
)

TINY = RUNS / "tiny.toml"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def test_a_finished_run_can_be_extended_to_the_last_bit(backend, tmp_path, store):
    table = busy(tmp_path)
    for duration in ("5.25 ms", "13 ms", "20 ms", "20 ms"):
        result = fieldsim.run(
            table, store, set={"time.duration": duration}, backend=backend, resume=True
        )
    assert result.attrs["finished"]
    assert_same_bits(result, frames(table, {}, backend))
    assert_same_bits(fieldsim.open_store(store, "sheet"), frames(table, {}, backend, group="sheet"))
    assert sorted(each.name for each in (store / "checkpoint").iterdir()) == ["80", "zarr.json"]


def test_resuming_on_another_back_end(backend, tmp_path, store):
    table, double = busy(tmp_path), {"time.precision": "float64"}
    fieldsim.run(table, store, set=double | {"time.duration": "9 ms"}, backend=backend)
    result = fieldsim.run(table, store, set=double, backend="numpy", resume=True)
    assert_close(frames(table, double), result, 1e-11)
    assert result.attrs["backend"] == ("numpy" if backend == "numpy" else f"{backend}, numpy")


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"v": "7 m/s"}, "parameters.v was 2 m/s and is now 7 m/s"),
        ({"seed": 4}, "seed was 3 and is now 4"),
        ({"time.step": "125 us"}, "time.step was 250 us and is now 125 us"),
        ({"initial.bump.0.width": "7 mm"}, "initial.bump.0.width was 6 mm"),
        ({"record.variables": ["h_e"]}, "record.variables was"),
        ({"initial.state": "zero"}, "initial.state was equilibrium"),
        ({"time.duration": "10 ms"}, "has reached 30 ms"),
    ],
)
def test_a_changed_run_is_refused_by_name(store, change, phrase):
    fieldsim.run(noisy(), store)
    before = files_of(store)
    with pytest.raises(BadInput, match=phrase):
        fieldsim.run(noisy(), store, set=change, resume=True)
    assert files_of(store) == before


def test_changed_equations_are_refused(tmp_path, store):
    table = busy(tmp_path)
    fieldsim.run(table, store)
    model = tmp_path / "model.py"
    model.write_text(model.read_text().replace("-4 * gain", "-5 * gain"))
    with pytest.raises(BadInput, match="the model's equation for S is another"):
        fieldsim.run(table, store, resume=True)


@pytest.mark.parametrize("damage", ["missing", "torn", "newer"])
def test_a_damaged_or_newer_checkpoint_is_not_used(store, damage):
    fieldsim.run(noisy(), store)
    chunk, metadata = store / "checkpoint/120/c/0/0/0", store / "checkpoint/120/zarr.json"
    if damage == "missing":
        chunk.unlink()
    elif damage == "torn":
        chunk.write_bytes(bytes(100))
    else:
        metadata.write_text(re.sub(r'"format": \d', '"format": 99', metadata.read_text()))
    with pytest.raises(BadInput, match="Upgrade" if damage == "newer" else "damaged"):
        fieldsim.run(noisy(), store, set={"time.duration": "1 s"}, resume=True)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_leaves_a_checkpoint_and_a_live_store_has_one_writer(store, number):
    command = [*FIELDSIM, "run", TINY, "-o", store, "--set", "time.duration=1 h"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(store.exists, "the run to begin")
            for flag in ("resume", "overwrite"):
                with pytest.raises(BadInput, match="another process is writing"):
                    fieldsim.run(TINY, store, **{flag: True})
        finally:
            process.send_signal(number)
        log = process.communicate()[1]
    assert (process.returncode, f"stopped by {number.name}" in log, "Traceback" in log) == (
        75,
        True,
        False,
    )
    longer = {"time.duration": f"{2 * xr.open_zarr(store).sizes['time'] + 100} ms"}
    assert_same_bits(fieldsim.run(TINY, store, set=longer, resume=True), frames(TINY, longer))


# Forks a run for each line that it reads, so that a kill costs no start-up. The run dies just
# before its n-th rename, which is how every chunk, checkpoint and piece of metadata appears; or
# at a random moment.
VICTIM = """if True:
    import itertools, os, pathlib, signal, sys, threading
    from fieldsim.simulation import recorder
    from fieldsim.backends.base import Tuning
    from fieldsim.simulation.simulate import Request, simulate
    recorder.PUBLISH_EVERY_S = 0
    changes = {"record.tile": 1, "time.duration": "1.6 s", "checkpoint.every": "40 ms"}
    store = pathlib.Path(sys.argv[2])
    request = Request(sys.argv[1], store, changes, "cpu", True, tuning=Tuning(batch=210))
    def die():
        os.kill(os.getpid(), signal.SIGKILL)
    for line in sys.stdin:
        if os.fork() == 0:
            renames, seconds = map(float, line.split())
            count = itertools.count()
            sys.addaudithook(lambda e, _: e == "os.rename" and next(count) == renames and die())
            threading.Timer(seconds, die).start()
            simulate(request)
            os._exit(0)
        print(os.wait()[1], flush=True)
"""


@pytest.mark.long
def test_killed_at_random_moments_and_resumed(store):
    unbroken = frames(TINY, {"record.tile": 1, "time.duration": "1.6 s"})
    chance, kills, seen = random.Random(1), 0, set()
    command = [sys.executable, "-c", VICTIM, TINY, store]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as runner:
        for attempt in range(200):
            plan = (chance.randrange(28), 60) if attempt % 3 else (-1, chance.uniform(0.3, 1.2))
            print(*plan, file=runner.stdin, flush=True)
            status = int(runner.stdout.readline())
            assert status in (0, signal.SIGKILL)
            kills += status != 0
            if store.exists():
                view = xr.open_zarr(store).load()
                seen.add(view.sizes["time"])
                assert_same_bits(view, unbroken.isel(time=slice(view.sizes["time"])))
                assert view.attrs["finished"] == (view.attrs["checkpoint"] == 5600)
                if view.attrs["finished"]:
                    assert view.sizes["time"] == 800
                    if kills >= 16:
                        break
                    shutil.rmtree(store)
    assert view.attrs["finished"] and len(seen) >= 4


@pytest.mark.parametrize("victim", ["h_e/c/", "checkpoint"])
def test_a_full_disk_gives_a_clear_error_and_a_store_to_resume(store, monkeypatch, victim):
    changes = {"record.tile": 1, "time.duration": "0.6 s"}
    fieldsim.run(TINY, store, set=changes | {"time.duration": "0.2 s"})

    def failing(write):
        def full(path, *arguments, **options):
            if f"out.zarr/{victim}" in str(path):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return write(path, *arguments, **options)

        return full

    with monkeypatch.context() as patch:
        # Zarr writes the checkpoints, and fieldsim's own code the frames.
        module, name = (_local, "_put") if victim == "checkpoint" else (os, "open")
        patch.setattr(module, name, failing(getattr(module, name)))
        with pytest.raises(RunFailed, match=r"No space left.*--resume"):
            fieldsim.run(TINY, store, set=changes, resume=True)
    assert np.isfinite(xr.open_zarr(store).h_e).all()
    assert_same_bits(fieldsim.run(TINY, store, set=changes, resume=True), frames(TINY, changes))


QUIET = {"input.p_ee.sd": 0, "time.precision": "float64", "xi": "1.1 ms"}


def test_a_new_run_from_a_final_state_is_the_same_motion_continued(store):
    fieldsim.run(noisy(), store, set=QUIET)
    second = frames(noisy(), QUIET | {"initial": {"state": str(store)}})
    whole = frames(noisy(), QUIET | {"time.duration": "60 ms"})
    np.testing.assert_array_equal(second.h_e, whole.h_e[15:])
    assert second.time[0] == 0.002


@pytest.mark.long
def test_a_final_state_carries_over_to_another_step_and_structure_at_second_order(store):
    quiet = QUIET | {"xi": "1 ms"}
    exact = frames(noisy(), quiet | {"time.duration": "60 ms", "time.step": "2 us"}).h_e[15:].values
    errors = []
    for step in (250, 125):
        fieldsim.run(noisy(), store, set=quiet | {"time.step": f"{step} us"}, overwrite=True)
        other = {"initial": {"state": str(store)}, "gamma_ii": "65.000001 /s"}
        second = frames(noisy(), quiet | other | {"time.step": f"{0.4 * step} us"})
        errors.append(np.abs(second.h_e.values - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_what_a_final_state_cannot_do(store, tmp_path):
    fieldsim.run(noisy(), store)
    start = {"initial.state": str(store)}
    with pytest.warns(FieldsimWarning, match="same seed"):
        fieldsim.run(noisy(), set=start)
    with pytest.raises(BadInput, match="same model on the same grid"):
        fieldsim.run(noisy(), set=start | {"grid.shape": [42, 24]})
    with pytest.raises(BadInput, match="is the initial state"):
        fieldsim.run(noisy(), store, set=start, overwrite=True)
