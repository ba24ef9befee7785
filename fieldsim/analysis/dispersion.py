"""The dominant waves of one run, or of each point of a sweep."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis.bands import Bands
from fieldsim.analysis.radial_power import radial_power
from fieldsim.errors import BadInput, warn
from fieldsim.store.manifest import is_sweep, read_manifest
from fieldsim.store.reader import StoreSource, frames_of, open_store
from fieldsim.store.sweeps import finished_points, label_of

_PEAK_COLUMNS = ("frequency_hz", "wavelength_m", "ring", "mode_wavelength_m", "mean", "sd")


def dispersion(
    source: StoreSource,
    *,
    last: str | None = None,
    variable: str | None = None,
    group: str | None = None,
    radial: str = "max",
    theory: bool = False,
    bands: Bands | None = None,
) -> xr.Dataset:
    """The `power` of a store's or dataset's last frames over (frequency, ring), with its top at 1.

    Ring n holds the spatial modes with n cycles, to the nearest whole number, along the sheet's
    longer side; `radial` takes their "max" or their "mean". `last` is 8.192 s unless there is
    less. The attributes give the peak: `frequency_hz`, and `wavelength_m` (None if uniform).
    `theory` adds `linear_frequency` and `linear_growth` over wavenumber.

    For a sweep's folder, all this and the `band_power` is over the dimension `point`, with the
    varied keys as coordinates. The attribute `peaks` then lists each point's own attributes.
    """

    def of_run(run: StoreSource) -> tuple[xr.Dataset, xr.DataArray]:
        data = run if isinstance(run, xr.Dataset | xr.DataArray) else open_store(run, group)
        frames = frames_of(run, variable, group)
        result = radial_power(frames, last, radial)
        if theory:
            from fieldsim.analysis.prediction import with_theory

            result = with_theory(result, data.attrs.get("run"))
        return result, frames[-result.attrs["frames"] :]

    folder = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if folder is None or not is_sweep(folder):
        if bands:
            raise BadInput("bands are for a sweep. For one run, use `fieldsim spectrum`.")
        return of_run(source)[0]

    from fieldsim.analysis.spectra import spectrum

    manifest, results, refusals = read_manifest(folder), [], []
    for point in finished_points(folder, manifest):
        try:
            result, frames = of_run(folder / point.store)
            result["band_power"] = spectrum(frames, bands=bands)["band_power"]
        except BadInput as error:
            refusals.append(f"at {manifest.title(point)}: {error}")
            continue
        results.append(result.assign_attrs(parameters=point.parameters, store=point.store))
    if not results:
        raise BadInput(refusals[0])
    for refusal in refusals:
        warn(f"{refusal} That point is left out.")
    return _joined(results, manifest.units)


def _joined(results: list[xr.Dataset], units: dict[str, str]) -> xr.Dataset:
    """Where points differ in an axis, each has NaN at the others' places."""
    peaks = [
        result.attrs
        | {"parameter_units": units, "band_power": result["band_power"].to_series().to_dict()}
        for result in results
    ]
    joined = xr.concat(
        [
            result.drop_dims(["y", "x"]).drop_vars(["wavelength", "low_hz", "high_hz"])
            for result in results
        ],
        "point",
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
    )
    widest = max(results, key=lambda item: item.sizes["band"])
    joined = joined.sel(band=widest["band"].values).assign_coords(widest["band_power"].coords)
    for key, unit in units.items():
        labels = [label_of(peak["parameters"][key]) for peak in peaks]
        joined.coords[key] = ("point", labels, {"units": unit or "1"})
    for column in ("frequency_hz", "wavelength_m", "side_m", "mean", "sd"):
        joined[column] = ("point", np.array([peak[column] for peak in peaks], float))
    joined.attrs = {"varied": list(units), "peaks": peaks}
    return joined


def peak_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """One row of a table for each point of a sweep, or for the one run."""
    rows = []
    for peak in result.attrs.get("peaks", [result.attrs]):
        row = peak.get("parameters", {}) | {name: peak[name] for name in _PEAK_COLUMNS}
        for band in result["band"].values if "band" in result.dims else ():
            row[f"{band}_power"] = peak["band_power"].get(band)
        rows.append(
            row | {f"linear_{key}": figure for key, figure in peak.get("theory", {}).items()}
        )
    return rows
