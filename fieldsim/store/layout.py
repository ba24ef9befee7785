"""Where things lie in a store, and how its arrays are cut into chunks."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import LocalStore, StorePath

from fieldsim.errors import BadInput

FORMAT_VERSION = 1
FORMAT_KEY = "fieldsim_format"
METADATA = "zarr.json"
CHECKPOINTS = "checkpoint"
CHUNK_BYTES = 2**20
# A writer holds a whole chunk's worth of frames, so large frames get chunks of few.
_BUFFER_BYTES = 2**25
_LONGEST_CHUNK = 2**14


def frame_chunks(rows: int, columns: int, itemsize: int) -> tuple[int, int, int]:
    """About a megabyte of whole rows. It depends on neither the duration nor the ranks."""
    row_bytes = columns * itemsize
    frames = min(CHUNK_BYTES // min(rows * row_bytes, 2**16), _BUFFER_BYTES // (rows * row_bytes))
    frames = min(max(frames, 1), _LONGEST_CHUNK)
    return frames, min(max(CHUNK_BYTES // (frames * row_bytes), 1), rows), columns


def create_array(
    path: Path,
    dimensions: dict[str, int],
    chunks: tuple[int, ...],
    dtype: Any,
    attributes: dict[str, Any],
) -> zarr.Array:
    return zarr.create_array(
        LocalStore(path),
        shape=tuple(dimensions.values()),
        chunks=chunks,
        dtype=dtype,
        fill_value=np.nan,
        compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
        dimension_names=list(dimensions),
        attributes=attributes,
        zarr_format=3,
    )


def open_unbounded(path: Path) -> zarr.Array:
    """An array with its first axis unlimited, to write beyond what readers are shown so far."""
    metadata: Any = read_metadata(path)
    metadata["shape"][0] = 2**53
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(metadata, StorePath(LocalStore(path)), config))


def read_metadata(node: Path) -> dict[str, Any]:
    return json.loads((node / METADATA).read_text(encoding="utf-8"))


def stored_attributes(path: Path) -> dict[str, Any] | None:
    """The root attributes of a fieldsim store, or None if `path` is something else."""
    try:
        root = read_metadata(path)
        attributes = root["attributes"]
        version = int(attributes[FORMAT_KEY])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise BadInput(
            f"{path} has format version {version}, and this fieldsim reads up to "
            f"{FORMAT_VERSION}. Upgrade fieldsim."
        )
    if "model_units" not in attributes:
        # Without that attribute, the recorded variables' own units are all that is known.
        members = (root.get("consolidated_metadata") or {}).get("metadata", {})
        attributes["model_units"] = {
            name.rpartition("/")[2]: member["attributes"]["units"]
            for name, member in members.items()
            if len(member.get("shape", ())) == 3
        }
    return attributes


def sync(path: Path) -> None:
    """Make a file, or a folder's list of names, outlast a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def size_on_disk(path: Path) -> int:
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
