"""Opening a store for analysis. Nothing is read until it is asked for."""

import os
from pathlib import Path

import xarray as xr

from fieldsim.errors import BadInput, suggestion, warn
from fieldsim.store import layout
from fieldsim.store.manifest import is_sweep

StoreSource = str | os.PathLike[str] | xr.Dataset | xr.DataArray


def groups_of(path: Path) -> list[str]:
    members = (layout.read_metadata(path).get("consolidated_metadata") or {}).get("metadata", {})
    return [name for name, member in members.items() if member["node_type"] == "group"]


def open_store(path: str | os.PathLike[str], group: str | None = None) -> xr.Dataset:
    """The frames of a run: its main recording, or the further one called `group`."""
    path = Path(path).expanduser()
    if not path.exists():
        raise BadInput(f"there is no store {path}. `fieldsim run RUN.toml -o {path}` makes one.")
    if is_sweep(path):
        raise BadInput(f"{path} is a sweep. Give one of the stores in it, or use open_sweep.")
    if layout.stored_attributes(path) and group and group not in groups_of(path):
        raise BadInput(f'{path} has no recording "{group}". {suggestion(group, groups_of(path))}')
    try:
        return xr.open_dataset(path, engine="zarr", group=group, chunks=None, cache=False)
    except (OSError, ValueError, KeyError, TypeError):
        raise BadInput(
            f"{path} is not a Zarr store that can be read. Give the output of `fieldsim run`."
        ) from None


def frames_of(source: StoreSource, variable: str | None, group: str | None) -> xr.DataArray:
    """One variable as (time, y, x): the one named, or else the first that was recorded."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "signal")
    data = source if isinstance(source, xr.Dataset) else open_store(source, group)
    place = "the data" if isinstance(source, xr.Dataset) else str(source)
    names = [str(n) for n, array in data.variables.items() if set(array.dims) == {"time", "y", "x"}]
    record = data.attrs.get("run", {}).get("record", {})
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
    frames = xr.DataArray(data.variables[name], coordinates, name=name, attrs=data[name].attrs)
    return frames if frames.dims == ("time", "y", "x") else frames.transpose("time", "y", "x")
