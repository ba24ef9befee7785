"""Checks on whether tracked parameters mean anything, after Kuhlmann et al. (2016).

`model`, `set` and `parameters` are those of `fieldsim.Tracker`. Only `__all__` is public.
"""

import itertools
import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import signal

from fieldsim.api import run
from fieldsim.eeg.reading.recording import read_recording
from fieldsim.eeg.tracking.dynamics import STANDARD
from fieldsim.eeg.tracking.kalman import Tracked, Tracker
from fieldsim.eeg.tracking.track import track
from fieldsim.equations.numeric import array_function
from fieldsim.equations.units import parse_unit, split_quantity
from fieldsim.errors import BadInput
from fieldsim.runfile.resolve import Source
from fieldsim.runfile.variations import read_variation
from fieldsim.store.results import Result
from fieldsim.theory.series import OnSeries, Series

__all__ = [
    "estimation_error",
    "monotonicity",
    "nearest_labels",
    "observability",
    "parameter_maps",
    "resting_control",
    "spectra_from_estimates",
]
_RATE, _BAND, _POINTS, _NUDGE = 1000, slice(1, 45), 200, 1e-100


def monotonicity(rising: ArrayLike, falling: ArrayLike) -> float:
    """Measure whether one series only rises and another only falls.

    Parameters
    ----------
    rising : array
        What should rise, as B should under propofol.
    falling : array
        What should fall, as b should.

    Returns
    -------
    float
        Ω, which nears 1 if they do, and is near 1/2 for noise. Rejected seconds are left out.
    """
    both = np.array([rising, np.negative(falling)], float)
    both = both[:, np.isfinite(both).all(axis=0)]
    if not both.size:
        raise BadInput("there are no estimates. Give two series of the same length.")
    counts = [(both[:, :k] < both[:, k - 1 : k]).sum() / k for k in range(1, both.shape[1] + 1)]
    return float(np.mean(counts) / 2)


def observability(
    *,
    model: Source | None = None,
    set: Mapping[str, Any] | None = None,
    parameters: Tracked | None = None,
) -> float:
    """Measure how well the output reveals the state and the tracked parameters.

    The ratio depends on units. Here time is in the model's fastest time constant, each state in its
    sd along the trajectory, and each parameter in its own size.

    Parameters
    ----------
    model : path or dict, optional
        A run that gives the model, its starting values and its noise. By default, Jansen-Rit.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    parameters : list or dict, optional
        The parameters to follow, perhaps each with the sd of its walk in one second: `{"B": "0.2
        mV", "A": None}`. By default B, b and p.

    Returns
    -------
    float
        The mean of σ_min / σ_max of OᵀO along a simulated trajectory. O is the Jacobian of the
        output's successive derivatives by the state and the tracked parameters.
    """
    tracker = Tracker(_RATE, model=model, set=set, parameters=parameters)
    dynamics = tracker.dynamics
    names, states = [*dynamics.states, *dynamics.tracked], len(dynamics.states)
    path = tracker.simulate(dynamics.starts, 10, seed=0)[:, : len(names)]
    scales = np.append(path[:, :states].std(axis=0), np.where(dynamics.starts, dynamics.starts, 1))
    starts = path[:: len(path) // _POINTS, None] + 1j * _NUDGE * np.diag(scales)
    zero = Series(np.zeros((len(names), *starts.shape[:2]), complex))
    values: dict[str, Any] = dynamics.problem.values | dict.fromkeys(dynamics.noises, 0.0)
    values |= {name: zero + starts[..., i] for i, name in enumerate(names)}
    evaluate = array_function([dynamics.output, *dynamics.rates.values()], OnSeries())
    try:
        # Each round makes one more term of the series exact.
        for _ in names:
            output, *rates = evaluate(values)
            for i, (name, rate) in enumerate(zip(dynamics.states, rates, strict=True)):
                values[name] = (zero + rate / dynamics.fastest_rate).integral(starts[..., i])
    except NotImplementedError as error:
        raise BadInput(
            f"observability cannot be found for a model with {error} of its state."
        ) from None
    factorials = np.array([math.factorial(n) for n in range(len(names))], float)
    jacobians = output.terms.imag.transpose(1, 0, 2) / _NUDGE * factorials[:, None]
    singular = np.linalg.svd(jacobians, compute_uv=False)
    return float(np.mean((singular[:, -1] / singular[:, 0]) ** 2))


def estimation_error(
    *,
    model: Source | None = None,
    set: Mapping[str, Any] | None = None,
    parameters: Tracked | None = None,
    seed: int = 1,
) -> float:
    """Track a simulated minute, from starts 20% high and 20% low.

    Parameters
    ----------
    model : path or dict, optional
        A run that gives the model, its starting values and its noise. By default, Jansen-Rit.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    parameters : list or dict, optional
        The parameters to follow, perhaps each with the sd of its walk in one second: `{"B": "0.2
        mV", "A": None}`. By default B, b and p.
    seed : int
        Fixes the random numbers.

    Returns
    -------
    float
        The RMS relative error of the tracked parameters over the second half.
    """
    truth = Tracker(_RATE, model=model, set=set, parameters=parameters)
    dynamics, errors = truth.dynamics, []
    output = truth.simulate(dynamics.starts, 60, seed)[:: round(1 / (truth.step * _RATE)), -1]
    output = output + np.random.default_rng([seed, 1]).normal(0, truth.measurement_sd, len(output))
    scales = [float(parse_unit(parameter.unit).scale) for parameter in dynamics.declared.values()]
    for factor in (1.2, 0.8):
        tracker = Tracker(_RATE, model=model, set=set, parameters=parameters)
        tracker.arrays["mean"][len(dynamics.states) :] *= factor
        table = tracker.feed(output / float(parse_unit(dynamics.unit).scale))
        found = np.column_stack([table[name][30:] for name in dynamics.tracked]) * scales
        errors.append(found / dynamics.starts - 1)
    return float(np.sqrt(np.mean(np.square(errors))))


def resting_control(recording: Any, **options: Any) -> dict[str, float]:
    """Track EEG in which nothing changes.

    Parameters
    ----------
    recording : path, array, xarray object or mne.io.Raw
        A recording, as `read_recording` takes it.
    **options
        The arguments of `fieldsim.track`.

    Returns
    -------
    dict
        The `monotonicity`, and each parameter's change from the first quarter to the last. A value
        far from 1/2, or a large change, is the filter's own.
    """
    table = track(recording, **options)
    names = table.attrs["tracked"]
    estimates = table[names].dropna("time_s")
    quarter = max(estimates.sizes["time_s"] // 4, 1)
    changes = {
        f"{n}_change": float(estimates[n][-quarter:].median() - estimates[n][:quarter].median())
        for n in names
    }
    omega = {"monotonicity": monotonicity(table["B"], table["b"])} if {"B", "b"} <= {*names} else {}
    return omega | changes | {"saturated_share": table.attrs["saturated_share"]}


def _grid(vary: Mapping[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The coordinates of all combinations, and the settings of each."""
    axes = [read_variation(key, given) for key, given in vary.items()]
    coordinates = {axis.key: (axis.key, list(axis.values), {"units": axis.unit}) for axis in axes}
    settings = itertools.product(*([axis.setting(v) for v in axis.values] for axis in axes))
    return coordinates, [dict(zip(vary, setting, strict=True)) for setting in settings]


def parameter_maps(recording: Any, vary: Mapping[str, Any], **reading: Any) -> xr.Dataset:
    """Examine the filter over a grid of Jansen-Rit's fixed parameters.

    Parameters
    ----------
    recording : path, array, xarray object or mne.io.Raw
        A recording, as `read_recording` takes it.
    vary : dict
        The values, as in `{"A": "1.25:5.25:2 mV"}`.
    **reading
        The arguments of `fieldsim.read_recording`.

    Returns
    -------
    xarray.Dataset
        `monotonicity` and `saturated_share` on the recording, `observability` and `error`, for
        every combination.
    """
    recording, (coordinates, settings), rows = read_recording(recording, **reading), _grid(vary), []
    for setting in settings:
        control = resting_control(recording, set=setting)
        found = [control["monotonicity"], control["saturated_share"]]
        rows.append([*found, observability(set=setting), estimation_error(set=setting)])
    shape, names = (
        [len(coordinate[1]) for coordinate in coordinates.values()],
        ("monotonicity", "saturated_share", "observability", "error"),
    )
    columns = zip(names, np.transpose(rows), strict=True)
    return Result(
        {name: (list(vary), column.reshape(shape)) for name, column in columns}, coordinates
    )


def spectra_from_estimates(
    table: xr.Dataset,
    *,
    model: Source | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Compare a recorded spectrum with that of the model at the tracked values.

    Parameters
    ----------
    table : xarray.Dataset
        What `fieldsim.track` returned.
    model : path or dict, optional
        A run that gives the model, its starting values and its noise. By default, Jansen-Rit.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    seed : int
        Fixes the random numbers.

    Returns
    -------
    xarray.Dataset
        The mean spectrum that was `recorded` in the accepted seconds, and the one `simulated` with
        those seconds' estimates. Each is scaled to a sum of 1 over 1 to 45 Hz.
    """
    kept = table.isel(time_s=np.flatnonzero(table["rejected"].values == ""))
    if not kept.sizes["time_s"]:
        raise BadInput("the table has no accepted second. Choose another stretch.")
    tracker = Tracker(_RATE, model=model, set=set, parameters=table.attrs["tracked"])
    declared, per_second = tracker.dynamics.declared, round(1 / tracker.step)
    estimates = np.column_stack(
        [kept[n] * float(parse_unit(d.unit).scale) for n, d in declared.items()]
    )
    output = tracker.simulate(np.repeat(estimates, per_second, axis=0), len(estimates), seed)[:, -1]
    frequency, power = signal.periodogram(output.reshape(-1, per_second), per_second, "hann")
    recorded = kept["power"].mean("time_s").astype(float)
    simulated = recorded.copy(data=np.interp(recorded["frequency"], frequency, power.mean(axis=0)))
    both = Result({"recorded": recorded, "simulated": simulated}).drop_attrs()
    return both / both.sum()


def nearest_labels(
    spectra: Mapping[str, xr.DataArray], vary: Mapping[str, Any], *, variant: int = 1, seed: int = 0
) -> xr.Dataset:
    """Find which label's spectrum each setting of a Jansen-Rit variant comes nearest to.

    Parameters
    ----------
    spectra : dict
        For each label, its power over `frequency`.
    vary : dict
        The values, such as those of B, b and C5.
    variant : int
        The model's variant.
    seed : int
        Fixes the random numbers.

    Returns
    -------
    xarray.Dataset
        For every combination, the nearest `label` and each one's `distance`: the mean square
        difference of the amplitude spectra, scaled to unit power.
    """
    coordinates, settings = _grid(vary)
    frequency, power = _column_spectra(settings, variant, seed)
    distances = []
    for spectrum in spectra.values():
        given = spectrum.sel(frequency=_BAND)
        ours = np.array([np.interp(given["frequency"], frequency, row) for row in power])
        amplitudes = [np.sqrt(p / p.sum(axis=-1, keepdims=True)) for p in (ours, given.values)]
        distances.append(np.mean((amplitudes[0] - amplitudes[1]) ** 2, axis=1))
    shape = [len(coordinate[1]) for coordinate in coordinates.values()]
    distance = xr.DataArray(
        np.reshape(distances, (-1, *shape)),
        {"level": list(spectra)} | coordinates,
        ["level", *vary],
    )
    return Result({"distance": distance, "label": distance.idxmin("level")})


def _column_spectra(
    settings: Sequence[Mapping[str, Any]], variant: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """All settings run at once, as the sites of one uncoupled grid."""
    with tempfile.TemporaryDirectory() as folder:
        changes: dict[str, Any] = {
            "options.variant": variant,
            "seed": seed,
            "time.duration": "32 s",
        }
        changes |= {"grid.shape": [1, len(settings)], "record.every": "4 ms"}
        for index, name in enumerate(settings[0]):
            numbers, units = zip(
                *(split_quantity(str(setting[name])) or (np.nan, "") for setting in settings),
                strict=True,
            )
            np.save(path := Path(folder, f"{index}.npy"), [numbers])
            changes[name] = {"map": "file", "path": str(path), "unit": units[0]}
        output = run(STANDARD, set=changes)["y"].values[500:, 0]
    return signal.welch(output.T, 250, nperseg=250)
