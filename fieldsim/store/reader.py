"""Opening a store for analysis. Nothing is read until it is asked for."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.storage import LocalStore

from fieldsim.description.given import with_kept
from fieldsim.errors import BadInput, suggestion, warn
from fieldsim.store import layout
from fieldsim.store.manifest import is_sweep
from fieldsim.store.results import as_result, decoded

StoreSource = str | os.PathLike[str] | xr.Dataset | xr.DataArray


def groups_of(path: Path) -> list[str]:
    members = (layout.read_metadata(path).get("consolidated_metadata") or {}).get("metadata", {})
    return [name for name, member in members.items() if member["node_type"] == "group"]


def open_store(path: str | os.PathLike[str], group: str | None = None) -> xr.Dataset:
    """Open the frames of a run, finished or not.

    Parameters
    ----------
    path : path
        The Zarr store.
    group : str, optional
        A further recording of the store.

    Returns
    -------
    xarray.Dataset
        The recording, which is read on demand.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise BadInput(f"there is no store {path}. `fieldsim run RUN.toml -o {path}` makes one.")
    if is_sweep(path):
        raise BadInput(f"{path} is a sweep. Give one of the stores in it, or use open_sweep.")
    if layout.stored_attributes(path) and group and group not in groups_of(path):
        raise BadInput(f'{path} has no recording "{group}". {suggestion(group, groups_of(path))}')
    try:
        # Given as text, a path with "::" would be taken for a chain of URLs.
        store: Any = LocalStore(path, read_only=True)
        data = xr.open_dataset(store, engine="zarr", group=group, chunks=None, cache=False)
    except (OSError, ValueError, KeyError, TypeError):
        raise BadInput(
            f"{path} is not a Zarr store that can be read. Give the output of `fieldsim run`."
        ) from None
    if "run" in data.attrs:
        # The store may have moved since it noted where it keeps a model or an array.
        data.attrs["run"] = with_kept(data.attrs["run"], lambda kept: str(path.absolute() / kept))
    return as_result(with_frames_as_data(data))


def with_frames_as_data(data: xr.Dataset) -> xr.Dataset:
    """xarray takes a variable with the name of an axis for a coordinate, which a mean drops."""
    return data.reset_coords([name for name in ("y", "x") if name in data and data[name].ndim > 2])


def as_dataset(source: StoreSource, group: str | None) -> xr.Dataset:
    if isinstance(source, xr.Dataset | xr.DataArray) and group:
        raise BadInput(f'group = "{group}" goes with a store\'s path. Give that, or no group.')
    if isinstance(source, xr.DataArray):
        # Such an array called y has itself among its coordinates.
        name = source.name or "signal"
        labels = {n: label.variable for n, label in source.coords.items() if n != name}
        source = xr.Dataset({name: source.variable}, labels)
    data = source if isinstance(source, xr.Dataset) else open_store(source, group)
    axis = next((name for name in ("channel", "vertex") if name in data.dims), None)
    return _as_a_row(data, axis) if axis else data


def _as_a_row(data: xr.Dataset, axis: str) -> xr.Dataset:
    """Analyses take (time, y, x). The columns' unit says that they are channels or vertices, and
    their other attributes on what `surface` they lie, or which `electrodes` they are."""
    variables = {
        name: array.variable.set_dims((*array.dims[:-1], "y", axis))
        for name, array in data.data_vars.items()
        if array.dims[-2:] == ("time", axis)
    }
    numbers = data[axis].values
    about = {**data[axis].attrs, "units": axis}
    if axis == "vertex" and (run := decoded(data.attrs, "run")):
        about["surface"] = json.dumps(run["surface"])
    labels = {n: c.variable for n, c in data.coords.items() if n not in (axis, "y_m", "x_m")}
    labels["y_m"], labels["x_m"] = xr.Variable("y", [0]), xr.Variable(axis, numbers, about)
    return xr.Dataset(variables, labels, data.attrs).rename_dims({axis: "x"})


def further_dimensions(data: xr.Dataset) -> list[str]:
    """Those that its frames have besides time, y and x."""
    sheets = [array for array in data.variables.values() if {"time", "y", "x"} <= set(array.dims)]
    found = dict.fromkeys(str(name) for array in sheets for name in array.dims)
    return [name for name in found if name not in ("time", "y", "x")]


def frames_of(source: StoreSource, variable: str | None, group: str | None) -> xr.DataArray:
    """One variable as (time, y, x): the one named, or else the first that was recorded."""
    data = as_dataset(source, group)
    place = "the data" if isinstance(source, xr.Dataset | xr.DataArray) else str(source)
    names = [str(n) for n, array in data.variables.items() if set(array.dims) == {"time", "y", "x"}]
    record = (decoded(data.attrs, "run") or {}).get("record", {})
    if not names and (further := further_dimensions(data)):
        raise BadInput(
            f"{place} holds many runs. Choose one, as with .isel({further[0]}=0), or take a mean."
        )
    if not names:
        groups = [name for name, entry in record.items() if isinstance(entry, dict)]
        fix = f" Choose a recording with --group: {', '.join(groups)}." if groups else ""
        raise BadInput(f"{place} holds no variable over (time, y, x).{fix}")
    first = record.get(group or "", record).get("variables", names)[0]
    name = variable or (first if first in names else names[0])
    if name not in names:
        raise BadInput(f'{place} has no variable "{name}". {suggestion(name, names)}')
    if "time" not in data.coords:
        raise BadInput(f"{place} has no time coordinate. Give it one, in seconds.")
    if data.attrs.get("finished") is False:
        warn(f"{place} is from a run that has not finished. It has {data.sizes['time']} frames.")
    coordinates = {
        n: coordinate.variable for n, coordinate in data.coords.items() if coordinate.ndim < 3
    }
    coordinates |= {
        axis: coordinates.pop(f"{axis}_m") for axis in "yx" if f"{axis}_m" in coordinates
    }
    frames = xr.DataArray(
        data.variables[name], coordinates, name=name, attrs=data.variables[name].attrs
    )
    return frames if frames.dims == ("time", "y", "x") else frames.transpose("time", "y", "x")
