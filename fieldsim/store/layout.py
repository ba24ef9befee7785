"""Where things lie in a store, and how its arrays are cut into chunks."""

import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import zarr
from zarr.codecs import BloscCodec, BytesCodec, ShardingCodec
from zarr.storage import LocalStore, StorePath

from fieldsim.description.run import Run
from fieldsim.errors import BadInput

FORMAT_VERSION = 2
FORMAT_KEY = "fieldsim_format"
METADATA = "zarr.json"
CHECKPOINTS = "checkpoint"
CHUNK_BYTES = 2**20
COMPRESSOR: Literal["lz4"] = "lz4"
COMPRESSION_LEVEL = 5
# A parallel file system dislikes many small files, so this many chunks in time share one.
CHUNKS_PER_SHARD = 64
# NFS may not show another node's new file for a minute.
_PATIENCE_S = 70.0
_Found = TypeVar("_Found")


def format_for(run: Run) -> int:
    """The oldest that can hold it. Version 2 has frames over more or less than (time, y, x)."""
    is_plain = all(each.sensor.dimensions == ("y", "x") for each in run.recordings)
    return 1 if is_plain and not run.ensemble else 2


def create_array(
    path: Path,
    dimensions: dict[str, int],
    chunks: tuple[int, ...],
    dtype: Any,
    attributes: dict[str, Any],
    sharded: bool = False,
) -> zarr.Array:
    """If `sharded`, then along time."""
    compressor = BloscCodec(cname=COMPRESSOR, clevel=COMPRESSION_LEVEL, shuffle="shuffle")
    codecs: dict[str, Any] = {"compressors": compressor}
    if sharded:
        shard = ShardingCodec(
            chunk_shape=chunks,
            codecs=[BytesCodec(), compressor],
            index_codecs=[BytesCodec()],
            index_location="start",
        )
        codecs = {"serializer": shard, "compressors": None}
        longer = (CHUNKS_PER_SHARD if name == "time" else 1 for name in dimensions)
        chunks = tuple(size * factor for size, factor in zip(chunks, longer, strict=True))
    return zarr.create_array(
        LocalStore(path),
        shape=tuple(dimensions.values()),
        chunks=chunks,
        dtype=dtype,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else -(2**63),
        **codecs,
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


def patiently(read: Callable[[Path], _Found], path: Path) -> _Found:
    """Read what another rank has just made. Listing a folder makes NFS ask its server again."""
    deadline, pause = time.monotonic() + _PATIENCE_S, 0.01
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError):
            return read(path)
        time.sleep(pause := min(2 * pause, 2))
        for folder in list(path.parents)[:3]:
            with suppress(OSError):
                next(folder.iterdir(), None)
    return read(path)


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
