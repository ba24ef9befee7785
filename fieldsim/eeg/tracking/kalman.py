"""The unscented Kalman filter: memory and arguments for kernels/eeg/kalman.c."""

import ctypes
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldsim.eeg.reading.channels import Array
from fieldsim.eeg.reading.recording import read_rate
from fieldsim.eeg.tracking.dynamics import Dynamics
from fieldsim.equations.units import parse_unit
from fieldsim.errors import BadInput
from fieldsim.host.native import call
from fieldsim.runfile.resolve import Source
from fieldsim.runfile.values import positive
from fieldsim.store.results import Result

Tracked = Sequence[str] | Mapping[str, str | float | None]
# How far each wanders in a second. Any other parameter's share of its size is much the same.
STANDARD_WALKS = {"B": "0.2 mV", "b": "0.4 /s", "p": "2 /s"}
WALK_SHARE, START_SHARE, MOST_SHARE = 0.009, 0.2, 0.3
LONGEST_STEP_S, STEP_TIMES_RATE = 1e-3, 0.25
# The share of its steepest slope that a logistic function has within 1% of either end.
SATURATED = 0.04
_SETTLING_S, _SIMULATED_S = 2, 40
_ARRAYS = (
    "constants low high walk_variance most_variance noise_sd start start_variance mean covariance"
)


class _Filter(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
        *((name, ctypes.c_double) for name in ("step", "measurement_variance")),
        *((name, ctypes.c_int64) for name in ("substeps", "paused", "restarts")),
    )


class Tracker:
    """An unscented Kalman filter that follows a model's parameters through its output.

    Only `feed` is public, with the attributes `output_mean` and `output_sd`, which describe the
    output at the starting values.

    Parameters
    ----------
    rate : str or float
        The sampling rate, such as "1000 Hz".
    model : path or dict, optional
        A run that gives the model, its starting values and its noise. By default, Jansen-Rit.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    parameters : list or dict, optional
        The parameters to follow, perhaps each with the sd of its walk in one second: `{"B": "0.2
        mV", "A": None}`. By default B, b and p.
    noise : str, optional
        The sd of the measurement, such as "0.1 mV".

    Examples
    --------
    >>> tracker = fieldsim.Tracker("1000 Hz")
    >>> signal = np.random.default_rng(0).normal(tracker.output_mean, tracker.output_sd, 5000)
    >>> [tracker.feed(piece).sizes["time_s"] for piece in np.split(signal, [700, 3100])]
    [0, 3, 2]
    """

    def __init__(
        self,
        rate: str | float,
        *,
        model: Source | None = None,
        set: Mapping[str, Any] | None = None,
        parameters: Tracked | None = None,
        noise: str | None = None,
    ) -> None:
        chosen = parameters or list(STANDARD_WALKS)
        walks = dict(chosen) if isinstance(chosen, Mapping) else dict.fromkeys(chosen)
        self.rate, self.dynamics = read_rate(rate), Dynamics(model, set, list(walks))
        dynamics = self.dynamics
        if len(dynamics.tracked) < len(walks):
            raise BadInput("a parameter is tracked twice. Name each once.")
        longest = min(LONGEST_STEP_S, STEP_TIMES_RATE / (dynamics.fastest_rate or 1))
        substeps = math.ceil(1 / (self.rate * longest) - 1e-9)
        self.step = 1 / (self.rate * substeps)
        self._scale = float(parse_unit(dynamics.unit).scale)

        declared = dynamics.declared.values()
        low, high = np.transpose(
            [parameter.plausible or (-np.inf, np.inf) for parameter in declared]
        )
        sizes = np.where(
            dynamics.starts, np.abs(dynamics.starts), np.minimum((high - low) / 10, 1e9)
        )
        sizes[sizes == 1e9] = 1
        walk = sizes * WALK_SHARE
        for index, (parameter, given) in enumerate(zip(declared, walks.values(), strict=True)):
            if given is None and dynamics.run.model.name == "jansen-rit":
                given = STANDARD_WALKS.get(parameter.name)
            walk[index] = (
                walk[index]
                if given is None
                else parameter.read(given, f"the walk of {parameter.name}")
            )
        size = len(dynamics.states) + len(sizes)
        self.arrays = {
            "constants": dynamics.constants,
            # Real EEG needs implausible values. These limits only keep the steps stable.
            "low": np.minimum(np.minimum(low / 10, low * 20), dynamics.starts),
            "high": np.maximum(np.maximum(high / 10, high * 3), dynamics.starts),
            "walk_variance": walk**2 * self.step,
            "most_variance": (MOST_SHARE * sizes) ** 2 + walk**2,
            "noise_sd": dynamics.intensities / np.sqrt(self.step),
            **{name: np.zeros(size) for name in ("start", "start_variance", "mean")},
            "covariance": np.zeros((size, size)),
        }
        self._filter = _Filter(
            *(array.ctypes.data for array in self.arrays.values()),
            step=self.step,
            substeps=substeps,
        )

        path = self.simulate(dynamics.starts, _SIMULATED_S, seed=0)
        self.output_mean = float(path[:, -1].mean()) / self._scale
        self.output_sd = float(path[:, -1].std()) / self._scale
        if not 0 < self.output_sd < np.inf:
            raise BadInput(
                "the model's output is constant or diverges. Check its parameters and noise."
            )
        states = path[:, : len(dynamics.states)]
        self.arrays["mean"][:] = self.arrays["start"][:] = [*states.mean(axis=0), *dynamics.starts]
        self.arrays["start_variance"][:] = [*states.var(axis=0), *(START_SHARE * sizes) ** 2]
        self.arrays["covariance"][:] = np.diag(self.arrays["start_variance"])
        usual = (
            0.1 if dynamics.run.model.name == "jansen-rit" else self.output_sd * self._scale / 20
        )
        sd = usual if noise is None else positive(noise, dynamics.unit, "noise")
        self.measurement_sd, self._filter.measurement_variance = sd, sd**2
        self._samples, self._seconds, self._restarts = 0, 0, 0
        # If a list, it gains the parameters' mean and covariance at the end of each second.
        self.beliefs: list[tuple[Array, Array]] | None = None
        self._sums = np.zeros(1 + 2 * len(sizes) + len(dynamics.sigmoid_sees_output))

    def feed(self, values: ArrayLike) -> xr.Dataset:
        """Take the next samples. The result does not depend on how the signal is cut up.

        Parameters
        ----------
        values : array
            In the unit of the model's output. NaN pauses the filter.

        Returns
        -------
        xarray.Dataset
            A row for each second that they complete.
        """
        samples = np.ravel(np.asarray(values, np.float64)) * self._scale
        first, rows, position = self._seconds, [], 0
        while position < len(samples):
            wanted = round((self._seconds + 1) * self.rate) - self._samples
            piece = samples[position : position + wanted]
            call(self.dynamics.library.fieldsim_filter, self._filter, piece, len(piece), self._sums)
            position, self._samples = position + len(piece), self._samples + len(piece)
            if len(piece) == wanted:
                rows.append([*self._sums, self._filter.restarts - self._restarts])
                self._seconds, self._restarts = self._seconds + 1, self._filter.restarts
                self._sums[:] = 0
                if self.beliefs is not None:
                    own = slice(len(self.dynamics.states), None)
                    mean, covariance = self.arrays["mean"], self.arrays["covariance"]
                    self.beliefs.append((mean[own].copy(), covariance[own, own].copy()))
        return self._table(np.reshape(rows, (-1, len(self._sums) + 1)), first)

    def simulate(self, parameters: Array, seconds: float, seed: int) -> Array:
        """The model alone, once it has settled: [step, (state, parameters, noises, output)].
        `parameters` are constant, or given for each step."""
        dynamics, skipped = self.dynamics, round(_SETTLING_S / self.step)
        count, states = round(seconds / self.step), len(dynamics.states)
        values = np.broadcast_to(parameters, (count, len(dynamics.tracked)))
        noises = np.random.default_rng(seed).normal(size=(skipped + count, len(dynamics.noises)))
        parts = [np.pad(values, ((skipped, 0), (0, 0)), "edge"), noises * self.arrays["noise_sd"]]
        path = np.ascontiguousarray(np.pad(np.hstack(parts), ((0, 0), (states, 1))))
        path[0, :states] = dynamics.rest
        call(dynamics.library.fieldsim_simulate, self._filter, path, len(path))
        return path[skipped:]

    def _table(self, rows: Array, first: int) -> xr.Dataset:
        dynamics, count = self.dynamics, len(self.dynamics.tracked)
        means = rows[:, 1:-1] / np.where(rows[:, :1], rows[:, :1], np.nan)
        columns: dict[str, Any] = {}
        for suffix, part in (("", means[:, :count]), ("_sd", np.sqrt(means[:, count : 2 * count]))):
            for (name, declared), values in zip(dynamics.declared.items(), part.T, strict=True):
                scale = float(parse_unit(declared.unit).scale)
                columns[name + suffix] = ("time_s", values / scale, {"units": declared.unit})
        # Every loop runs through a sigmoid of the output, and through one of the others.
        slopes, sees = means[:, 2 * count :], dynamics.sigmoid_sees_output
        groups = [slopes[:, group].max(axis=1) for group in (sees, ~sees) if group.any()]
        slope = np.min([np.ones(len(rows)), *groups], axis=0)
        columns["sigmoid_slope"] = ("time_s", np.where(rows[:, 0], slope, np.nan))
        columns["saturated"] = ("time_s", (slope < SATURATED).astype(int))
        room = np.minimum(
            means[:, :count] - self.arrays["low"], self.arrays["high"] - means[:, :count]
        )
        pressed = (room < np.sqrt(means[:, count : 2 * count])).any(axis=1)
        columns["at_limit"] = ("time_s", pressed.astype(int))
        columns["restarts"] = ("time_s", rows[:, -1].astype(int))
        return Result(columns, {"time_s": first + 1.0 + np.arange(len(rows))})
