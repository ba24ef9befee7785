"""Many runs at once: taking them one by one, and putting their measures together again."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldsim.errors import BadInput, warn
from fieldsim.store.labels import dimension_for
from fieldsim.store.manifest import is_sweep, read_manifest, title_of
from fieldsim.store.reader import StoreSource, as_dataset, further_dimensions, open_store
from fieldsim.store.results import as_result, decoded
from fieldsim.store.sweeps import axis_of, finished_points, label_of

_LOADED_BYTES = 2**29


@dataclass(frozen=True)
class Member:
    """`parameters` has its value of each varied key. `changes` turn the run that the attributes
    of `data` describe into its own. `store` is its name in a sweep's folder."""

    parameters: dict[str, Any]
    data: xr.Dataset
    changes: Mapping[str, Any]
    store: str | None = None


@dataclass(frozen=True)
class Members:
    """`units` has each varied key, with "" for none."""

    units: dict[str, str]
    members: list[Member]

    def measured(self, measure: Callable[[Member], xr.Dataset]) -> list[xr.Dataset]:
        """Each result gains its member's `parameters` as an attribute."""
        results, refusals = [], []
        for member in self.members:
            try:
                result = measure(member)
            except BadInput as error:
                refusals.append(f"at {title_of(member.parameters, self.units)}: {error}")
                continue
            place = {"store": member.store} if member.store else {}
            results.append(result.assign_attrs(parameters=member.parameters, **place))
        if not results:
            raise BadInput(refusals[0])
        for refusal in refusals:
            warn(f"{refusal} That point is left out.")
        return results

    def stacked(self, measure: Callable[[Member], xr.Dataset], **figures: dict) -> xr.Dataset:
        """The results with each varied key as a leading dimension, and NaN where there is none.
        The attributes named in `figures` become variables, with those attributes of their own."""
        results = self.measured(measure)
        points = [result.attrs["parameters"] for result in results]
        for result in results:
            for figure, about in figures.items():
                result[figure] = xr.Variable((), np.float64(result.attrs[figure] or np.nan), about)
        results = list(xr.align(*results, join="outer", copy=False))
        first = results[0]
        axes = {key: axis_of(point[key] for point in points) for key in self.units}
        names = [dimension_for(key, first.variables) for key in axes]
        places = [tuple(axes[k].index(label_of(point[k])) for k in axes) for point in points]
        variables, coordinates = {}, {}
        for name, own in first.variables.items():
            parts = [result.variables[name] for result in results if name in result.variables]
            if len(parts) < len(results):
                continue
            if name in first.coords and all(part.equals(own) for part in parts):
                coordinates[name] = own
                continue
            values = np.full((*map(len, axes.values()), *own.shape), np.nan)
            for place, part in zip(places, parts, strict=True):
                values[place] = part.values
            variables[name] = xr.Variable((*names, *own.dims), values, own.attrs)
        for name, (key, labels) in zip(names, axes.items(), strict=True):
            coordinates[name] = xr.Variable(name, labels, {"units": self.units[key] or "1"})
        shared = {
            name: value
            for name, value in first.attrs.items()
            if name not in ("parameters", "store", *figures)
            and all(result.attrs[name] == value for result in results)
        }
        return as_result(xr.Dataset(variables, coordinates, shared | {"varied": names}))


def members_of(source: StoreSource, group: str | None) -> Members | None:
    """Of a sweep's folder, or of frames with further dimensions. None for one run."""
    if isinstance(source, str | os.PathLike) and is_sweep(folder := Path(source).expanduser()):
        manifest = read_manifest(folder)
        members = [
            Member(point.parameters, open_store(folder / point.store, group), {}, point.store)
            for point in finished_points(folder, manifest)
        ]
        return Members(manifest.units, members)
    data = as_dataset(source, group)
    if not (names := further_dimensions(data)):
        return None
    if data.nbytes < _LOADED_BYTES:
        data = data.compute()  # Members share chunks, which would be read for each in turn.
    units = {name: data[name].attrs.get("units", "1") for name in names}
    units = {name: "" if unit == "1" else unit for name, unit in units.items()}
    labels = [data[name].values.tolist() for name in names]
    members = []
    for place in product(*(range(len(axis)) for axis in labels)):
        values = {name: axis[at] for name, axis, at in zip(names, labels, place, strict=True)}
        changes = {
            name.removesuffix("_varied"): f"{value} {units[name]}" if units[name] else value
            for name, value in values.items()
        }
        own = data.isel(dict(zip(names, place, strict=True)), drop=True)
        # A schedule that differs among the members is data of the whole, and a label of each.
        schedules = [name for name, array in own.data_vars.items() if array.ndim < 3]
        members.append(Member(values, own.set_coords(schedules), changes))
    return Members(units, members)


def varied_keys(result: xr.Dataset) -> list[str]:
    """Those that are still dimensions of a result, after any selection or mean."""
    return [key for key in decoded(result.attrs, "varied") or () if key in result.dims]
