"""The multirate scheme: its order, its accuracy, its sub-steps and its bits."""

import numpy as np
import pytest
import xarray as xr

import fieldsim
from fieldsim import BadInput
from tests.support import (
    RUNS,
    assert_close,
    assert_same_bits,
    busy,
    frames,
    model_file,
    noisy,
    orders,
    plan,
    reference_error,
)

MULTIRATE = {"time.scheme": "multirate"}
# Five sub-steps in each.
FAST_WAVES = MULTIRATE | {"v": "4 m/s", "time.step": "1 ms"}
_DRIVES = {
    "plain": "rate**2 * (tanh(u) - w)",
    "input and delays": "rate**2 * (p + delayed(u, long) - delayed(w, short) / 2 - w)",
    "neighbours of a slow variable": "rate**2 * (neighbour_mean(z) + size**2 * laplacian(u) - w)",
    "slow times fast": "rate**2 * (z - (1 + u**2) * w - tanh(w + z))",
    "another wave": "rate**2 * (other - w) + speed**2 / 4 * laplacian(other)",
}
_MODEL = """
    rate, speed = m.parameter("rate", "1/s", default=60), m.parameter("speed", "m/s", default=6)
    short, long = m.parameter("short", "ms", default=0.3), m.parameter("long", "ms", default=7.3)
    size, p = m.parameter("size", "mm", default=1), m.input("p", "1")
    u, z, w, other = (m.variable(name, "1") for name in ("u", "z", "w", "other"))
    m.first_order(u, tau=1 / rate, drive=other / 2 - w - u)
    m.synapse(z, rate=rate, drive=rate**2 * (u - w))
    m.wave(other, rate=rate, speed=speed / 2, source=z)
    m.second_order(w, damping=rate * (1 + z**2), drive=DRIVE + speed**2 * laplacian(w))
"""


@pytest.mark.parametrize("drive", _DRIVES)
@pytest.mark.long
def test_second_order_whatever_drives_the_wave(drive, tmp_path):
    """Against `central` at a far shorter step."""
    sine = {"kind": "sine", "amplitude": 1, "frequency": "20 Hz"}
    run = {
        "model": model_file(tmp_path, _MODEL.replace("DRIVE", _DRIVES[drive])),
        "parameters": {"rate": {"times": ["0 s", "1 s"], "values": ["60 /s", "500 /s"]}},
        "grid": {"shape": [8, 12], "spacing": "1 mm"},
        "time": {"duration": "60 ms", "precision": "float64"},
        "input": {"p": {"stimulus": sine}} if "p +" in _DRIVES[drive] else {},
        "initial": {"bump": {"variable": "u", "amplitude": 1, "centre": [0, 0], "width": "3 mm"}},
        "record": {"variables": ["u", "z", "w"], "every": "4 ms"},
    }
    right = frames(run, {"time.step": "2 us"}).to_dataarray()
    runs = [frames(run, MULTIRATE | {"time.step": f"{step} us"}) for step in (800, 400, 200)]
    assert [found.attrs["substeps"] for found in runs] == [8, 4, 2]
    errors = [np.abs(found.to_dataarray() - right).max() for found in runs]
    assert orders(errors) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("name", ["liley-bump", "liley-unequal", "jansen-rit-bump"])
@pytest.mark.long
def test_the_automatic_step_beats_the_papers_euler(name, backend):
    euler = reference_error(name, {"time.scheme": "euler", "time.step": "50 us"})
    assert reference_error(name, MULTIRATE | {"time.step": "auto"}, backend) < euler


@pytest.mark.parametrize(("v", "substeps"), [(2, 4), (7, 14), (10, 20)])
def test_the_waves_take_as_few_substeps_as_are_safe(v, substeps):
    made = plan(RUNS / "alpha.toml", MULTIRATE | {"v": f"{v} m/s"})
    assert (made.step, made.substeps) == (1e-3, substeps)
    assert substeps == np.ceil(1e-3 / (0.9 * 1e-3 / (np.sqrt(3) * v)))


def test_with_one_substep_it_is_central():
    assert_same_bits(frames(noisy(), MULTIRATE), frames(noisy()))


def test_a_step_too_long_for_the_local_equations_is_refused():
    with pytest.raises(BadInput, match="unstable for the model's fastest rate"):
        plan(noisy(), MULTIRATE | {"time.step": "10 ms", "record.every": "10 ms"})


def _busy(folder):
    table = busy(folder)
    table["time"] |= {"scheme": "multirate", "step": "500 us"}
    table["parameters"]["speed"] = "9 m/s"
    return table


@pytest.mark.filterwarnings("ignore:in a trial")
def test_all_features_at_once_on_every_back_end(backend, tmp_path):
    table, changes = _busy(tmp_path), {"time.precision": "float64"}
    assert plan(table).substeps == 4
    assert_close(frames(table, changes, "numpy"), frames(table, changes, backend), 1e-11)


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.parametrize(
    "tuning",
    [{"threads": 2, "depth": 1}, {"threads": 3, "depth": 2, "batch": 7}, {"strip": 16, "depth": 1}],
    ids=str,
)
def test_no_split_changes_a_bit(tuning, tmp_path):
    wide = {"grid.shape": [78, 210]}
    for table, changes in ((_busy(tmp_path), wide), (noisy(), FAST_WAVES | wide)):
        assert_same_bits(frames(table, changes, **tuning), frames(table, changes))


@pytest.mark.filterwarnings("ignore:in a trial")
@pytest.mark.parametrize(
    "tuning",
    [{}, {"block": (32, 4, 2)}, {"block": (32, 8, 4), "steps_per_launch": 2}],
    ids=["automatic", "several launches in a step", "several steps in a launch"],
)
@pytest.mark.long
def test_cuda_gives_the_bits_of_the_cpu(cuda, tuning, tmp_path):
    for table, changes in ((_busy(tmp_path), {}), (noisy(), FAST_WAVES)):
        assert_same_bits(frames(table, changes, "cuda", **tuning), frames(table, changes))


@pytest.mark.filterwarnings("ignore:in a trial")
def test_a_resumed_run_has_the_same_bits(backend, tmp_path):
    store = tmp_path / "out.zarr"
    fieldsim.run(noisy(), store, set=FAST_WAVES | {"time.duration": "14 ms"}, backend=backend)
    fieldsim.run(noisy(), store, set=FAST_WAVES, backend=backend, resume=True)
    assert_same_bits(xr.open_zarr(store), frames(noisy(), FAST_WAVES, backend))


@pytest.mark.parametrize("schemes", [("central", "multirate"), ("multirate", "central")])
@pytest.mark.long
def test_a_state_carries_over_to_the_other_scheme(schemes, tmp_path):
    """The velocities lag by other times. Taken wrongly, those would spoil the order."""
    quiet = {"input.p_ee.sd": 0, "v": "4 m/s", "time.precision": "float64"}
    quiet |= {"record.variables": ["Phi_ee"]}
    errors = []
    for finer in (1, 2):
        changes = quiet | {"grid.spacing": f"{2 / finer} mm", "grid.shape": [16 * finer] * 2}
        steps = {"central": f"{125 / finer} us", "multirate": f"{500 / finer} us"}
        first, second = (changes | {"time.scheme": s, "time.step": steps[s]} for s in schemes)
        store = tmp_path / f"{finer}.zarr"
        fieldsim.run(noisy(), store, set=first | {"time.duration": "2 ms"})
        found = frames(noisy(), second | {"initial": {"state": store}, "time.duration": "28 ms"})
        right = frames(noisy(), changes | {"time.step": "10 us"})
        errors.append(np.abs(found.Phi_ee.values - right.Phi_ee.values[1:]).max())
    assert orders(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("file", "changes", "pays"),
    [
        ("alpha.toml", ["time.scheme=central"], True),
        ("alpha.toml", ["time.scheme=central", "time.step=250 us"], True),
        ("alpha.toml", ["time.scheme=multirate"], False),
        ("propofol-jansen-rit.toml", [], False),
    ],
)
def test_a_run_that_would_gain_says_so(file, changes, pays, cli):
    done = cli("run", RUNS / file, "--dry-run", *(f"--set={change}" for change in changes))
    assert done.err.count('scheme = "multirate"') == pays
