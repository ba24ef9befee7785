"""Linear theory in the form of the measurements: the spectrum, and the branch of waves."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis.bands import Bands, band_power, usable_bands
from fieldsim.analysis.stability import equilibrium_report
from fieldsim.description.identity import Identity
from fieldsim.description.run import Recording, Run
from fieldsim.equations.units import parse_quantity, squared
from fieldsim.errors import BadInput, suggestion
from fieldsim.runfile.resolve import Source, blaming, load_run
from fieldsim.store.results import Result, decoded
from fieldsim.theory.eigenvalues import fastest_mode
from fieldsim.theory.problem import Problem
from fieldsim.theory.response import response

_MOST_FRAMES = 200_000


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
    """Predict from linear theory what `spectrum` would measure in a stable run.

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
    window : str
        The bins are 1 / `window` wide.
    bands : dict, optional
        Edges in Hz, as in `{"slow": (0.5, 4)}`. By default, delta to gamma.
    laplacian : str
        "continuum" allows every wavenumber, and "grid" only the sheet's own modes.

    Returns
    -------
    xarray.Dataset
        `power` and `band_power`; and `ring_power`, which splits the power over the rings of
        `dispersion`.
    """
    run = load_run(source, set)
    with blaming(run.origin):
        if not run.has_steady_noise:
            raise BadInput(
                "a predicted spectrum needs noise, and no schedule, map or stimulus. Give an "
                "input an sd, and keep all else constant."
            )
        problem = Problem(run, laplacian)
        state = problem.start()
        fastest = fastest_mode(problem.linear(problem.values, state), problem.modes)
        if not fastest.decays:
            raise BadInput(
                f"the resting state is not stable (a mode grows at {fastest.rate.real:.3g} /s), so "
                "it has no linear spectrum. `fieldsim stability --vary` shows where it is."
            )
        seconds = parse_quantity(window, "s", "window")
        recording, name = _recorded(run, variable, group)
        if not 4 <= (length := round(seconds / recording.every)) <= _MOST_FRAMES:
            raise BadInput(f"window must hold from 4 to {_MOST_FRAMES} frames, not {length}.")
        bands = usable_bands(bands, 0.5 / recording.every)
    found = response(problem, state, recording, name, np.fft.rfftfreq(length, recording.every))
    unit = run.model.declared[name].unit
    by_ring = xr.DataArray(
        found.densities,
        {
            "frequency": ("frequency", found.frequency, {"units": "Hz"}),
            "ring": found.rings,
            "wavenumber": ("ring", found.wavenumber, {"units": "rad/m"}),
        },
        ("frequency", "ring"),
        attrs={"units": f"{squared(unit)}/Hz", "nyquist_hz": 0.5 / recording.every},
    )
    power = by_ring.sum("ring", keep_attrs=True)
    powers = band_power(power, bands)
    powers.attrs = {"units": squared(unit)}
    return Result(
        {"power": power, "ring_power": by_ring, "band_power": powers},
        attrs={"variable": name, "unit": unit, "peak_hz": found.peak},
    )


def _recorded(run: Run, variable: str | None, group: str | None) -> tuple[Recording, str]:
    recordings = {recording.group: recording for recording in run.recordings}
    if (recording := recordings.get(group or "")) is None:
        hint = suggestion(group or "", filter(None, recordings))
        raise BadInput(f'the run has no recording "{group or "record"}". {hint}')
    if (name := variable or recording.variables[0]) not in recording.variables:
        raise BadInput(f'the run does not record "{name}". {suggestion(name, recording.variables)}')
    return recording, name


def with_theory(
    result: xr.Dataset, attributes: Mapping[Hashable, Any], changes: Mapping[str, Any]
) -> xr.Dataset:
    """A dispersion result, with the least damped mode at each wavenumber of the run that a
    store's `attributes` describe, after `changes`."""
    stored = {name: decoded(attributes, name) for name in ("run", "equations")}
    if not all(stored.values()):
        raise BadInput("the theory needs the run's description. Give a store that fieldsim wrote.")
    facts, run = result.attrs, load_run(stored["run"])
    stored["model_units"] = {facts["variable"]: facts["unit"]}
    if edits := Identity.of(run).model_differences(Identity.stored(stored)):
        raise BadInput(
            f"{run.model_key} has changed since the run: {edits[0]}. Undo that, or leave the "
            "theory out."
        )
    run = load_run(stored["run"], changes)
    problem = Problem(run, "grid", time=facts["end_s"] - facts["window_s"] / 2)
    rings = min(int(result["ring"].max()), max(32, 3 * facts["ring"]))
    finest = 2 * np.pi * rings / facts["side_m"] if rings else None
    report = equilibrium_report(problem, problem.start(), finest)
    curves = report.pop("eigenvalues")
    wavenumber = {"wavenumber": ("wavenumber", curves["wavenumber_per_m"], {"units": "rad/m"})}
    branch = {
        f"linear_{name}": ("wavenumber", [curve[0] for curve in curves[key]], {"units": unit})
        for name, key, unit in (
            ("frequency", "frequency_hz", "Hz"),
            ("growth", "growth_per_s", "1/s"),
        )
    }
    del report["state"]
    return result.assign_coords(wavenumber).assign(branch).assign_attrs(theory=report)
