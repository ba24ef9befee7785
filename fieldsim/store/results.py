"""The datasets that the public functions return."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr


class Result(xr.Dataset):
    """A `Dataset` whose attributes may be tables, flags or None, and which saves these to netCDF
    as JSON text."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        plain = self.drop_encoding()
        plain.attrs = {name: _storable(value) for name, value in self.attrs.items()}
        return xr.Dataset.to_netcdf(plain, *arguments, **options)


def as_result(data: xr.Dataset) -> xr.Dataset:
    # Changing the class keeps the variables lazy and the store open, as they are.
    object.__setattr__(data, "__class__", Result)
    return data


def decoded(attributes: Mapping[Hashable, Any], name: str) -> Any:
    """An attribute that is a table or a list, also after a trip through netCDF; or None."""
    value = attributes.get(name)
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return None


def _storable(value: Any) -> Any:
    if isinstance(value, str | float | np.ndarray | np.number):
        return value
    if type(value) is int and abs(value) < 2**31:
        return value
    return json.dumps(value, default=_as_plain)


def _as_plain(item: Any) -> Any:
    return item.tolist() if isinstance(item, np.ndarray | np.generic) else repr(item)
