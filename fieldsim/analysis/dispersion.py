"""The dominant waves of one run, or of each point of a sweep."""

import os
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.analysis.bands import Bands
from fieldsim.analysis.members import Member, members_of
from fieldsim.analysis.radial_power import radial_power
from fieldsim.errors import BadInput, either
from fieldsim.store.files import save_rows, table_path
from fieldsim.store.labels import dimension_for
from fieldsim.store.reader import StoreSource, as_dataset, frames_of
from fieldsim.store.results import as_result
from fieldsim.store.sweeps import label_of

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
    band: Bands | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Find the dominant frequency and wavelength, from a 3-D FFT of the last frames.

    Ring n holds the spatial modes with n cycles, to the nearest whole number, along the sheet's
    longer side.

    Parameters
    ----------
    source : path, Dataset or DataArray
        A store, a sweep, or any frames over (time, y, x) in seconds and metres.
    last : str, optional
        How much of the end to use. By default 8.192 s, or all if there is less.
    variable : str, optional
        What to analyse. By default, the first recorded variable.
    group : str, optional
        A further recording of the store.
    radial : str
        Take the "max" or the "mean" of the modes in a ring.
    theory : bool
        Add `linear_frequency` and `linear_growth` over wavenumber.
    bands : dict, optional
        Edges in Hz, as in `{"slow": (0.5, 4)}`. By default, delta to gamma.
    band : dict, optional
        Another name for `bands`.
    output : path, optional
        A CSV file for the table of peaks.
    overwrite : bool
        Replace an existing output.

    Returns
    -------
    xarray.Dataset
        `power` over (frequency, ring), with its top at 1. The attributes give the peak:
        `frequency_hz`, and `wavelength_m`, which is None if it is uniform. For a sweep, all this
        and the `band_power` is over the dimension `point`, with the varied keys as coordinates, and
        the attribute `peaks` lists each point's own attributes.

    Examples
    --------
    >>> t, y, x = np.ogrid[0:2:0.002, 0:0.32:0.01, 0:0.32:0.01]
    >>> wave = np.cos(2 * np.pi * (10 * t - x / 0.08)) + 0 * y
    >>> frames = xr.DataArray(wave, {"time": t.ravel(), "y": y.ravel(), "x": x.ravel()}, name="u")
    >>> peak = fieldsim.dispersion(frames).attrs
    >>> print(f"{peak['frequency_hz']:.1f} Hz, {peak['wavelength_m']:.3f} m")
    10.0 Hz, 0.080 m
    """
    table = table_path(output, overwrite)
    result = _measured(
        source, last, variable, group, radial, theory, either(bands=bands, band=band)
    )
    if table:
        save_rows(table, peak_rows(result))
    return result


def _measured(
    source: StoreSource,
    last: str | None,
    variable: str | None,
    group: str | None,
    radial: str,
    theory: bool,
    bands: Bands | None,
) -> xr.Dataset:
    def of_run(run: Member) -> tuple[xr.Dataset, xr.DataArray]:
        frames = (
            frames_of(run.data, variable, None) if members else frames_of(source, variable, group)
        )
        result = radial_power(frames, last, radial)
        if theory:
            from fieldsim.analysis.prediction import with_theory

            result = with_theory(result, run.data.attrs, run.changes)
        return result, frames[-result.attrs["frames"] :]

    if (members := members_of(source, group)) is None:
        if bands:
            raise BadInput("bands are for a sweep. For one run, use `fieldsim spectrum`.")
        return as_result(of_run(Member({}, as_dataset(source, group), {}))[0])

    from fieldsim.analysis.spectra import spectrum

    def with_band_power(member: Member) -> xr.Dataset:
        result, frames = of_run(member)
        return result.assign(band_power=spectrum(frames, bands=bands)["band_power"])

    return as_result(_joined(members.measured(with_band_power), members.units))


def _joined(results: list[xr.Dataset], units: dict[str, str]) -> xr.Dataset:
    """Where points differ in an axis, each has NaN at the others' places."""
    peaks = [
        result.attrs | {"band_power": result["band_power"].to_series().to_dict()}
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
    for column in ("frequency_hz", "wavelength_m", "side_m", "mean", "sd"):
        joined[column] = ("point", np.array([peak[column] for peak in peaks], float))
    names = {key: dimension_for(key, {*joined.variables, *joined.dims}) for key in units}
    for peak in peaks:
        peak["parameters"] = {names[key]: value for key, value in peak["parameters"].items()}
        peak["parameter_units"] = {names[key]: unit for key, unit in units.items()}
    for key, name in names.items():
        labels = [label_of(peak["parameters"][name]) for peak in peaks]
        joined.coords[name] = ("point", labels, {"units": units[key] or "1"})
    joined.attrs = {"varied": list(names.values()), "peaks": peaks}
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
