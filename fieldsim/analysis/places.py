"""Where the columns of frames lie, if they are a surface's vertices or scalp electrodes."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fieldsim.errors import BadInput, from_extra

if TYPE_CHECKING:
    from fieldsim.geometry.mesh import Mesh


def _about(frames: xr.DataArray, key: str) -> Any:
    text = frames["x"].attrs.get(key) if "x" in frames.coords else None
    return text and json.loads(text)


def is_on_a_surface(frames: xr.DataArray) -> bool:
    return bool(_about(frames, "surface"))


def mesh_of(frames: xr.DataArray) -> "Mesh":
    from fieldsim.runfile import schema
    from fieldsim.runfile.surfaces import read_surface
    from fieldsim.runfile.validation import validate

    mesh = read_surface(validate(schema.Surface, _about(frames, "surface")), Path()).mesh
    if not np.array_equal(frames["x"].values, np.arange(len(mesh))):
        raise BadInput("this needs all the surface's vertices, in their order. Give them all.")
    return mesh


def electrodes_of(frames: xr.DataArray) -> dict[str, list[float]]:
    """Each scalp electrode's position in MNE's head frame, by its name. Other frames have none."""
    listed = list((_about(frames, "electrodes") or {}).items())
    return dict(listed[number] for number in frames["x"].values) if listed else {}


def with_positions(info: Any, electrodes: dict[str, list[float]]) -> Any:
    """An `mne.Info`, which gains the positions of its electrodes."""
    positions = {name: at for name, at in electrodes.items() if name in info.ch_names}
    mne = from_extra("cortex", "mne")
    montage = mne.channels.make_dig_montage(positions, coord_frame="head")
    return info.set_montage(montage, on_missing="ignore", verbose="error")
