"""What linear theory says about a run: its equilibria, their modes, and their bifurcations."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from fieldsim.analysis.bands import band_weights, usable_bands
from fieldsim.description.run import Run
from fieldsim.description.system import require_allowed_values, specialise
from fieldsim.equations.units import in_unit, squared
from fieldsim.geometry.modes import Modes
from fieldsim.runfile.resolve import Source, blaming, load_run
from fieldsim.runfile.variations import read_span
from fieldsim.theory.continuation import Continuation, Point
from fieldsim.theory.eigenvalues import Fastest, eigenvalues, fastest_mode
from fieldsim.theory.linear import Linearisation
from fieldsim.theory.problem import Problem
from fieldsim.theory.response import is_predictable, response
from fieldsim.theory.start import State, position_of_start

_CURVE_POINTS, _CURVES = 61, 4
_SPECTRUM_HZ, _SPECTRUM_BINS = 50, 200


def stability(
    source: Source,
    *,
    set: Mapping[str, Any] | None = None,
    vary: str | Mapping[str, Any] | None = None,
    laplacian: str = "continuum",
) -> dict[str, Any]:
    """Find a run's uniform equilibria, the waves that grow on them, and their bifurcations.

    Parameters
    ----------
    source : path or dict
        A run file, or a dictionary with the same keys.
    set : dict, optional
        Keys to change, as `--set` does: `{"v": "7 m/s", "seed": 2}`.
    vary : str or dict, optional
        A range such as "p=-50:400 /s". It adds the `branches` of equilibria along that parameter,
        and their `bifurcations`.
    laplacian : str
        "continuum" allows every wavenumber, and "grid" only the sheet's own modes.

    Returns
    -------
    dict
        The `equilibria`, from the least active, each with its fastest mode and its `eigenvalues`
        against wavenumber. `start` is the number, from 1, of the one that a run takes. A stable,
        noisy run also gets its predicted `spectrum`.

    Examples
    --------
    >>> column = {"model": "jansen-rit", "time": {"duration": "1 s"}}
    >>> [state["stable"] for state in fieldsim.stability(column, set={"p": "400 /s"})["equilibria"]]
    [True]
    """
    run = load_run(source, set)
    with blaming(run.origin):
        followed = _followed(run, vary, laplacian) if vary else {}
        problem = Problem(run, laplacian)
        states = problem.equilibria.at(problem.values) if vary else problem.states()
        equilibria = [equilibrium_report(problem, state) for state in states]
        start = position_of_start(run, states, specialise(run).aliases) if states else None
    units = {name: declared.unit for name, declared in run.model.declared.items()}
    result = {
        "model": run.model.name,
        "laplacian": problem.laplacian,
        "output": run.model.signal,
        "units": {name: unit for name, unit in units.items() if name not in run.values},
        "equilibria": equilibria,
        "start": None if start is None else start + 1,
    }
    has_spectrum = run.has_steady_noise and is_predictable(run, run.recordings[0])
    if start is not None and equilibria[start]["stable"] and has_spectrum:
        result["spectrum"] = _spectrum_report(problem, states[start])
    return result | followed


def equilibrium_report(
    problem: Problem, state: State, finest: float | None = None
) -> dict[str, Any]:
    """The eigenvalues reach to the wavenumber `finest`, or else as far as they change much."""
    linear, modes = problem.linear(problem.values, state), problem.modes
    fastest = fastest_mode(linear, modes)
    finest = finest or _where_growth_levels_off(linear, modes, fastest)
    which = modes.near(np.linspace(0, finest, _CURVE_POINTS))
    which = which[np.argsort(modes.wavenumber[which])]
    # A conjugate pair is one oscillation.
    rates = [of_mode[of_mode.imag >= 0][:_CURVES] for of_mode in eigenvalues(linear, modes, which)]
    curves = {
        "wavenumber_per_m": modes.wavenumber[which].tolist(),
        "growth_per_s": [of_mode.real.tolist() for of_mode in rates],
        "frequency_hz": [(of_mode.imag / (2 * np.pi)).tolist() for of_mode in rates],
    }
    return {
        "state": problem.described(problem.values, state),
        "stable": fastest.decays,
        **fastest.as_dict(),
        "eigenvalues": curves,
    }


def _spectrum_report(problem: Problem, state: State) -> dict[str, Any]:
    """For the first recorded variable, up to the end of the usual bands."""
    recording = problem.run.recordings[0]
    name, nyquist = recording.variables[0], 0.5 / recording.every
    frequency = np.arange(_SPECTRUM_BINS + 1) * min(nyquist, _SPECTRUM_HZ) / _SPECTRUM_BINS
    found, bands = response(problem, state, recording, name, frequency), usable_bands(None, nyquist)
    power = found.densities.sum(axis=1)
    powers = band_weights(frequency, nyquist, bands) @ power
    return {
        "variable": name,
        "peak_hz": found.peak,
        "band_power": dict(zip(bands, powers.tolist(), strict=True)),
        "frequency_hz": frequency.tolist(),
        "wavenumber_per_m": found.wavenumber.tolist(),
        "power_unit": f"{squared(problem.run.model.declared[name].unit)}/Hz",
        "power": power.tolist(),
        "ring_power": found.densities.tolist(),
    }


def _where_growth_levels_off(linear: Linearisation, modes: Modes, fastest: Fastest) -> float:
    which = modes.spread(24)
    growth = [of_mode[0].real for of_mode in eigenvalues(linear, modes, which)]
    change = np.cumsum(np.abs(np.diff(growth, prepend=growth[0])))
    level = modes.wavenumber[which[np.searchsorted(change, 0.85 * change[-1])]]
    return float(min(max(level, 3 * fastest.wavenumber) or np.inf, modes.wavenumber[-1]))


def _followed(run: Run, vary: str | Mapping[str, Any], laplacian: str) -> dict[str, Any]:
    name, members, low, high = read_span(run.model, vary)
    for end in (low, high):
        at_end = {name: end for name in members if name in run.parameters}
        require_allowed_values(replace(run, parameters={**run.parameters, **at_end}))
    problem, unit = Problem(run, laplacian, members), run.model.declared[members[0]].unit

    def described(point: Point) -> dict[str, Any]:
        state = problem.described(problem.values | dict.fromkeys(members, point.value), point.state)
        return {"value": in_unit(point.value, unit), "state": state, **point.fastest.as_dict()}

    branches, bifurcations = [], []
    for points, found in Continuation(problem, members, low, high).branches():
        # A branch may leave the variables' ranges, and come back as another.
        found = [b for b in found if problem.equilibria.is_allowed(b.point.state)]
        bifurcations += [{"kind": b.kind, **described(b.point)} for b in found]
        for allowed, stretch in groupby(points, lambda p: problem.equilibria.is_allowed(p.state)):
            if allowed:
                branches.append([described(p) | {"stable": p.fastest.decays} for p in stretch])
    return {
        "varied": {"name": name, "unit": unit},
        "branches": branches,
        "bifurcations": sorted(bifurcations, key=lambda item: item["value"]),
    }
