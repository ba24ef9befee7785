"""Runs and models that many tests share."""

import copy
import json
import sys
import tempfile
import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from fieldsim.backends.base import Tuning
from fieldsim.numerics.plan import make_plan
from fieldsim.runfile.resolve import load_run
from fieldsim.simulation.simulate import Request, simulate

ROOT = Path(__file__).parents[1]
RUNS, REFERENCE = ROOT / "runs", ROOT / "tests" / "reference"
FIELDSIM = [sys.executable, "-m", "fieldsim"]

_NOISY = {
    "model": "liley",
    "seed": 3,
    "parameters": {"v": "2 m/s"},
    "grid": {"shape": [24, 42], "spacing": "2 mm"},
    "time": {"duration": "30 ms", "step": "250 us"},
    "input": {
        "p_ee": {"sd": "1000 /s", "cutoff_frequency": "75 Hz", "cutoff_wavelength": "8 mm"},
    },
    "initial": {
        "bump": [{"variable": "h_e", "amplitude": "5 mV", "centre": [0, 0], "width": "6 mm"}]
    },
    "record": {"variables": ["h_e", "S_i", "p_ee"], "every": "2 ms"},
}


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def noisy():
    """A short Liley run on an oblong sheet, with noise and a bump on its corner."""
    return copy.deepcopy(_NOISY)


def frames(source, changes=None, backend="cpu", threads=1, group=None, **tuning):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "out.zarr")
        simulate(Request(source, store, changes or {}, backend, tuning=Tuning(threads, **tuning)))
        return xr.open_zarr(store, group=group).load()


def plan(source, changes=None):
    return make_plan(load_run(source, changes))


def assert_same_bits(left, right):
    assert set(left.variables) == set(right.variables)
    for name, variable in left.variables.items():
        assert np.isfinite(variable.values).all()
        np.testing.assert_array_equal(variable.values, right.variables[name].values, strict=True)


def assert_close(left, right, share):
    """Within `share` of each variable's range."""
    for name, variable in left.variables.items():
        if variable.ndim == 3:
            allowed = share * np.ptp(variable.values)
            np.testing.assert_allclose(right.variables[name], variable, rtol=0, atol=allowed)


def reference_error(name, changes=None, backend="cpu"):
    result = frames(REFERENCE / f"{name}.toml", changes, backend)
    (variable,) = result.attrs["run"]["record"]["variables"]
    exact = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")
    return np.abs(result[variable].values[-1] - exact).max()


def orders(errors):
    """The orders of convergence that errors at halved steps show."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def model_file(folder, body):
    path = folder / "model.py"
    head = 'from fieldsim.equations import *\nm = Model("test")\n'
    path.write_text(head + textwrap.dedent(body), encoding="utf-8")
    return str(path)


def toml_text(table):
    def value(each):
        if isinstance(each, dict):
            return "{" + ", ".join(f"{key} = {value(item)}" for key, item in each.items()) + "}"
        return f"[{', '.join(map(value, each))}]" if isinstance(each, list) else json.dumps(each)

    return "".join(f"{key} = {value(each)}\n" for key, each in table.items())


def run_file(folder, table):
    path = folder / "run.toml"
    path.write_text(toml_text(table), encoding="utf-8")
    return path


def files_of(folder):
    return {each: each.read_bytes() for each in folder.rglob("*") if each.is_file()}


_BUSY_MODEL = """
    tau = m.parameter("tau", "ms", default=8)
    rate = m.parameter("rate", "1/s", default=90)
    gain = m.parameter("gain", "1", default=1)
    reach = m.parameter("reach", "mm", default=2)
    speed = m.parameter("speed", "m/s", default=2)
    short, long = m.parameter("short", "ms", default=0.1), m.parameter("long", "ms", default=3.1)
    u, w = m.variable("u", "1", rest=gain / 3), m.variable("w", "1")
    p, q = m.input("p", "1"), m.input("q", "1")
    S = m.expression("S", "1", 1 / (1 + exp(-4 * gain * u)))
    m.expression("seen", "1", neighbour_mean(w) + delayed(S, long) + q)
    m.first_order(u, tau=tau, drive=reach**2 * laplacian(u) - u - delayed(w, short) + p)
    m.wave(w, rate=rate, speed=speed, source=delayed(S, long) + delayed(S, short) + q)
"""


def busy(folder):
    """All that the language and run files offer, at once: two stages, two fields under a
    Laplacian, delays, schedules, maps, stimuli, two kinds of noise and two recordings."""
    spot = {"centre": ["2 mm", "3 mm"], "radius": "9 mm"}
    pulses = {"kind": "train", "amplitude": 2, "width": "0.7 ms", "frequency": "300 Hz", **spot}
    return {
        "model": model_file(folder, _BUSY_MODEL),
        "seed": 5,
        "parameters": {
            "gain": {"times": ["2 ms", "15 ms"], "values": [1, 2]},
            "rate": {"map": "disc", "inside": "200 /s", **spot},
            "long": {"map": "gradient", "axis": "y", "first": "0.3 ms", "last": "4 ms"},
        },
        "grid": {"shape": [42, 36], "spacing": "2 mm"},
        "time": {"duration": "20 ms", "step": "250 us"},
        "input": {
            "p": {"sd": 0.5, "hold": "0.6 ms", "stimulus": [pulses]},
            "q": {"sd": 1, "cutoff_frequency": "200 Hz", "cutoff_wavelength": "20 mm"},
        },
        "initial": {
            "bump": [{"variable": "u", "amplitude": 1, "centre": ["42 mm", 0], "width": "5 mm"}]
        },
        "record": {
            "variables": ["u", "seen"],
            "every": "1 ms",
            "tile": 3,
            "sheet": {"variables": ["w", "p"], "every": "5 ms"},
        },
    }
