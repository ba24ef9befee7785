"""A sweep's stores as one dataset, which reads frames only when they are asked for."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from fieldsim.description.identity import Identity
from fieldsim.errors import BadInput, warn
from fieldsim.store import layout
from fieldsim.store.labels import dimension_for
from fieldsim.store.manifest import Manifest, Point, read_manifest
from fieldsim.store.reader import open_store, with_frames_as_data
from fieldsim.store.results import as_result

Place = tuple[int, ...]


def finished_points(folder: Path, manifest: Manifest) -> list[Point]:
    finished = [point for point in manifest.points if point.is_finished(folder)]
    if not finished:
        raise BadInput(f"no point of {folder} has finished. Run the sweep again to go on.")
    stores = {point.store for point in finished}
    if missing := [point for point in manifest.points if point.store not in stores]:
        warn(
            f"{len(missing)} of the {len(manifest.points)} points of {folder} have not finished, "
            f"such as {manifest.title(missing[0])}. Run the sweep again to go on."
        )
    firsts: dict[str, Identity] = {}
    for point in finished:
        own = Identity.stored(layout.stored_attributes(folder / point.store) or {})
        chosen = {k: v for k, v in point.parameters.items() if re.match("(?i)model|options", k)}
        if changes := own.model_differences(firsts.setdefault(str(chosen), own)):
            warn(
                f"{folder} mixes two models: at {manifest.title(point)}, {changes[0]}. "
                "Run the sweep again with --overwrite."
            )
            break
    return finished


def label_of(value: Any) -> Any:
    """A varied value as it stands in a coordinate."""
    return value if isinstance(value, int | float) else str(value)


def axis_of(values: Iterable[Any]) -> list[Any]:
    """The distinct labels: numbers rising, and anything else in its own order."""
    labels = list(dict.fromkeys(map(label_of, values)))
    return labels if any(isinstance(label, str) for label in labels) else sorted(labels)


def open_sweep(path: str | os.PathLike[str], group: str | None = None) -> xr.Dataset:
    """Open the frames of a sweep, or of an ensemble's store.

    Parameters
    ----------
    path : path
        The sweep's folder.
    group : str, optional
        A further recording of the store.

    Returns
    -------
    xarray.Dataset
        The frames, with each varied key as a dimension. Unfinished points are NaN.
    """
    folder = Path(path).expanduser()
    if (layout.stored_attributes(folder) or {}).get("varied"):
        return open_store(folder, group)
    manifest = read_manifest(folder)
    axes = {
        key: axis_of(point.parameters[key] for point in manifest.points) for key in manifest.units
    }
    runs = {
        tuple(axes[key].index(label_of(point.parameters[key])) for key in axes): open_store(
            folder / point.store, group
        )
        for point in finished_points(folder, manifest)
    }
    first, shape = next(iter(runs.values())), tuple(map(len, axes.values()))
    for run in runs.values():
        if (
            set(run.variables) != set(first.variables)
            or not all(
                name in run.indexes and run.indexes[name].equals(index)
                for name, index in first.indexes.items()
            )
            or run.sizes != first.sizes
        ):
            raise BadInput(
                f"the points of {folder} differ in their variables, frames or grids, so they do "
                "not form one array. Open each with open_store."
            )
    variables, coordinates = {}, {}
    dimensions = [dimension_for(key, {*first.variables, *first.dims}) for key in axes]
    for name, own in first.variables.items():
        parts = {place: run.variables[name] for place, run in runs.items()}
        if name in first.coords and all(part.equals(own) for part in parts.values()):
            coordinates[name] = own
        else:
            stacked = indexing.LazilyIndexedArray(_Stacked(parts, shape))
            variables[name] = xr.Variable((*dimensions, *own.dims), stacked, own.attrs)
    for name, (key, labels) in zip(dimensions, axes.items(), strict=True):
        coordinates[name] = xr.Variable(name, labels, {"units": manifest.units[key] or "1"})
    described = {key: first.attrs[key] for key in ("run", "equations")}
    stacked_runs = xr.Dataset(variables, coordinates, {"varied": dimensions, **described})
    return as_result(with_frames_as_data(stacked_runs))


class _Stacked(BackendArray):
    def __init__(self, parts: dict[Place, xr.Variable], outer: Place) -> None:
        self._parts, self._outer = parts, outer
        self._inner = next(iter(parts.values())).shape
        self.shape = (*outer, *self._inner)
        self.dtype = np.result_type(*(part.dtype for part in parts.values()))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        outer, inner = key[: len(self._outer)], key[len(self._outer) :]
        places = np.indices(self._outer)[:, *outer]
        result = np.full(np.broadcast_to(0, self.shape)[key].shape, np.nan, self.dtype)
        for at in np.ndindex(places.shape[1:]):
            if (part := self._parts.get(tuple(places[:, *at].tolist()))) is not None:
                result[at] = part[inner].values
        return result
