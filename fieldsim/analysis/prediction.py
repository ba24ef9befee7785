"""Linear theory in the form of the measurements: the spectrum, and the branch of waves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis.bands import Bands, band_power, usable_bands
from fieldsim.analysis.stability import equilibrium_report
from fieldsim.equations.units import parse_quantity, squared
from fieldsim.errors import BadInput, suggestion
from fieldsim.runfile.resolve import Source, blaming, load_run
from fieldsim.theory.eigenvalues import fastest_mode
from fieldsim.theory.problem import Problem, State
from fieldsim.theory.response import ring_densities

_MOST_FREQUENCIES = 100_000
_REPORTED_HZ = 50


def predicted_spectrum(
    source: Source,
    *,
    set: Mapping[str, Any] | None = None,
    variable: str | None = None,
    group: str | None = None,
    window: str = "4 s",
    bands: Bands | None = None,
    laplacian: str = "grid",
) -> xr.Dataset:
    """What `spectrum` would measure in a stable run: `power` and `band_power`, in bins of
    1 / `window`. `ring_power` splits the power over the rings of `dispersion`."""
    run = load_run(source, set)
    with blaming(run.origin):
        if not run.has_steady_noise:
            raise BadInput(
                "a predicted spectrum needs noise, and no schedule, map or stimulus. Give an "
                "input an sd, and keep all else constant."
            )
        problem = Problem(run, laplacian)
        state = problem.states()[0]
        fastest = fastest_mode(problem.linear(problem.values, state), problem.modes)
        if not fastest.decays:
            raise BadInput(
                f"the resting state is not stable (a mode grows at {fastest.rate.real:.3g} /s), so "
                "it has no linear spectrum. `fieldsim stability --vary` shows where it is."
            )
        seconds = parse_quantity(window, "s", "window")
        return _spectrum(problem, state, variable, group, seconds, bands)


def spectrum_report(problem: Problem, state: State) -> dict[str, Any]:
    """For the first recorded variable, up to the end of the usual bands."""
    group = problem.run.recordings[0].group
    window = max(4, 8 * problem.run.recordings[0].every)
    result = _spectrum(problem, state, None, group, window, None, _REPORTED_HZ)
    powers = result["band_power"]
    return {
        **result.attrs,
        "band_power": dict(
            zip(powers["band"].values.tolist(), powers.values.tolist(), strict=True)
        ),
        "frequency_hz": result["frequency"].values.tolist(),
        "wavenumber_per_m": result["wavenumber"].values.tolist(),
        "power_unit": result["power"].attrs["units"],
        "power": result["power"].values.tolist(),
        "ring_power": result["ring_power"].values.tolist(),
    }


def with_theory(result: xr.Dataset, stored: Mapping[str, Any] | None) -> xr.Dataset:
    """A dispersion result, with the least damped mode at each wavenumber of its `stored` run."""
    if stored is None:
        raise BadInput("the theory needs the run's description. Give a store that fieldsim wrote.")
    facts = result.attrs
    run = load_run(stored)
    problem = Problem(run, "grid", time=facts["end_s"] - facts["window_s"] / 2)
    rings = min(int(result["ring"].max()), max(32, 3 * facts["ring"]))
    finest = 2 * np.pi * rings / facts["side_m"] if rings else None
    report = equilibrium_report(problem, problem.states()[0], finest)
    curves = report.pop("eigenvalues")
    wavenumber = {"wavenumber": ("wavenumber", curves["wavenumber_per_m"], {"units": "rad/m"})}
    branch = {
        f"linear_{name}": ("wavenumber", [each[0] for each in curves[key]], {"units": unit})
        for name, key, unit in (
            ("frequency", "frequency_hz", "Hz"),
            ("growth", "growth_per_s", "1/s"),
        )
    }
    del report["state"]
    return result.assign_coords(wavenumber).assign(branch).assign_attrs(theory=report)


def _spectrum(
    problem: Problem,
    state: State,
    variable: str | None,
    group: str | None,
    window: float,
    bands: Bands | None,
    highest: float = np.inf,
) -> xr.Dataset:
    run = problem.run
    recordings = {each.group: each for each in run.recordings}
    if (recording := recordings.get(group or "")) is None:
        hint = suggestion(group or "", filter(None, recordings))
        raise BadInput(f'the run has no recording "{group or "record"}". {hint}')
    if (name := variable or recording.variables[0]) not in recording.variables:
        raise BadInput(f'the run does not record "{name}". {suggestion(name, recording.variables)}')
    if not 4 <= (length := round(window / recording.every)) <= 2 * _MOST_FREQUENCIES:
        raise BadInput(f"window must hold from 4 to {2 * _MOST_FREQUENCIES} frames, not {length}.")
    frequency = np.fft.rfftfreq(length, recording.every)
    frequency, nyquist = frequency[frequency <= highest], 0.5 / recording.every
    rings, densities = ring_densities(problem, state, recording, name, frequency)
    # As in a one-sided periodogram, the bins at the ends are half as wide.
    densities[(frequency == 0) | np.isclose(frequency, nyquist)] /= 2
    sides = [n for n in (run.grid.rows, run.grid.columns) if n > recording.tile]
    side = max(sides, default=1) * (run.grid.spacing or 1)
    unit = run.model.declared[name].unit
    by_ring = xr.DataArray(
        densities,
        {
            "frequency": ("frequency", frequency, {"units": "Hz"}),
            "ring": rings,
            "wavenumber": ("ring", 2 * np.pi * rings / side, {"units": "rad/m"}),
        },
        ("frequency", "ring"),
        attrs={"units": f"{squared(unit)}/Hz", "nyquist_hz": nyquist},
    )
    power = by_ring.sum("ring", keep_attrs=True)
    powers = band_power(power, usable_bands(bands, nyquist))
    powers.attrs = {"units": squared(unit)}
    peak = float(frequency[1 + power.values[1:].argmax()]) if power.any() else None
    return xr.Dataset(
        {"power": power, "ring_power": by_ring, "band_power": powers},
        attrs={"variable": name, "unit": unit, "peak_hz": peak},
    )
