"""A run at its step, at half of it and at a quarter: how far apart are the results?"""

import math
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis.spectra import spectrum
from fieldsim.analysis.window import FEWEST_FRAMES
from fieldsim.backends.base import Tuning
from fieldsim.description.tabulate import tabulate
from fieldsim.equations.units import format_quantity
from fieldsim.errors import BadInput, FieldsimWarning
from fieldsim.host.launcher import launch
from fieldsim.runfile.resolve import Source, load_run
from fieldsim.simulation.simulate import Request, simulate
from fieldsim.store.reader import frames_of, open_store

# Frames agree while they differ by less than this share of the signal's range.
AGREEMENT = 0.02
# A difference of fewer roundings than this says nothing about the order.
_ROUNDINGS = 30
_PIECE_VALUES = 2**21


def convergence(
    source: Source,
    *,
    set: Mapping[str, Any] | None = None,
    variable: str | None = None,
    group: str | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Run at three steps, each half the one before, and compare each result with the next.

    Parameters
    ----------
    source : path or dict
        A run file, or a dictionary with the same keys.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    backend : str
        "auto", "cuda", "cpu" or "numpy".
    threads : int, optional
        By default, all the cores that the process may use.
    progress : bool
        Report progress on stderr.

    Returns
    -------
    dict
        `steps_s` are the steps. `pointwise` has the largest `difference` between frames, in the
        variable's unit and as a `share` of its range, and until when the first two agree within 2%.
        `spectrum` has the summed difference in power as a `share` of all power, and each run's
        `peak_hz`. Both have the observed `order`, which is None if the differences are as small as
        rounding.
    """
    if launch().size != 1:
        raise BadInput("convergence does not run under MPI. Start one copy.")
    tuning, changes = Tuning.asked(threads, None, None), dict(set or {})
    with tempfile.TemporaryDirectory(prefix="fieldsim-") as folder, warnings.catch_warnings():
        runs, steps = [], []
        for index in range(3):
            path = Path(folder, f"{index}.zarr")
            request = Request(source, path, changes, backend, progress=progress, tuning=tuning)
            steps.append(simulate(request).step_s)
            data = open_store(path)
            runs.append(frames_of(path, variable, group))
            source = _with_the_same_noise(data.attrs["run"], steps[0])
            changes = {"time.step": format_quantity(steps[-1] / 2, "us")}
            # The first run has said all that there is to say.
            warnings.simplefilter("ignore", FieldsimWarning)
        pointwise = _pointwise(runs)
        return {
            "variable": str(runs[0].name),
            "unit": runs[0].attrs["units"],
            "scheme": data.attrs["run"]["time"]["scheme"],
            "steps_s": steps,
            "pointwise": pointwise,
            "spectrum": _in_the_spectrum(runs, has_order=pointwise["order"] is not None),
        }


def _with_the_same_noise(table: dict[str, Any], step: float) -> dict[str, Any]:
    """White noise is drawn anew for each step, so a shorter one would meet another."""
    if not any("density" in drive for drive in table["input"].values()):
        return table
    held = tabulate(load_run(table).with_time(step=step).with_noise_held())["input"]
    inputs = {
        name: {key: value for key, value in drive.items() if key != "density"}
        | {key: held[name][key] for key in ("sd", "hold") if "density" in drive}
        for name, drive in table["input"].items()
    }
    return table | {"input": inputs}


def _pointwise(runs: Sequence[xr.DataArray]) -> dict[str, Any]:
    count, length = len(runs[0]), max(1, _PIECE_VALUES // runs[0][0].size)
    gaps, low, high = np.empty((2, count)), math.inf, -math.inf
    for start in range(0, count, length):
        pieces = np.array([run[start : start + length].values for run in runs], np.float64)
        gaps[:, start : start + length] = np.abs(np.diff(pieces, axis=0)).max(axis=(2, 3))
        low, high = min(low, pieces[-1].min()), max(high, pieces[-1].max())
    rounding = _ROUNDINGS * np.finfo(runs[0].dtype).eps * max(abs(low), abs(high))
    span = max(high - low, rounding / AGREEMENT) or 1.0
    apart = np.flatnonzero(gaps[0] > AGREEMENT * span)
    times = np.append(0, runs[0]["time"].values)
    largest = gaps.max(axis=1)
    # Once the runs have parted, as in chaos they must, their distance no longer shows the order.
    early = gaps[:, : apart[0] + 1].max(axis=1) if len(apart) else largest
    return {
        "range": float(high - low),
        "difference": largest.tolist(),
        "share": (largest / span).tolist(),
        "agrees_until_s": float(times[apart[0] if len(apart) else -1]),
        "order": float(np.log2(early[0] / early[1])) if early.min() > rounding else None,
    }


def _in_the_spectrum(runs: Sequence[xr.DataArray], has_order: bool) -> dict[str, Any] | None:
    if len(runs[0]) < FEWEST_FRAMES:
        return None
    spectra = [spectrum(run) for run in runs]
    powers = np.array([result["power"].values for result in spectra])
    shares = np.abs(np.diff(powers, axis=0)).sum(axis=1) / (powers[-1].sum() or 1)
    return {
        "share": shares.tolist(),
        "peak_hz": [result.attrs["peak_hz"] for result in spectra],
        "order": float(np.log2(shares[0] / shares[1])) if has_order and shares.all() else None,
    }
