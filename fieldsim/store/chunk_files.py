"""Writing an array's chunks straight to their files, on several threads.

Zarr's own writer would read and rewrite a whole shard for each chunk that joins it. Here a shard
has its index at its start, and only ever grows: a chunk is appended and synced, and then entered
in the index. So a reader, or a run that was killed, finds each chunk either whole or absent.
"""

import math
import os
import uuid
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from numcodecs import Blosc
from numpy.typing import NDArray

from fieldsim.store import layout

Place = tuple[int, ...]
_BLOSC = Blosc(layout.COMPRESSOR, layout.COMPRESSION_LEVEL, Blosc.SHUFFLE)
# An entry of the index is a chunk's offset and length. All its bits are set if there is none.
_ENTRY, _ABSENT = np.dtype(("<u8", 2)), 2**64 - 1


class ChunkFiles:
    """A chunk's place counts chunks along each axis. No two processes may write to one file."""

    def __init__(self, folder: Path, threads: Executor) -> None:
        self._folder, self._threads = folder, threads
        metadata = layout.patiently(layout.read_metadata, folder)
        file_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        codec = metadata["codecs"][0]
        self._is_sharded = codec["name"] == "sharding_indexed"
        self.shape = tuple(
            codec["configuration"]["chunk_shape"] if self._is_sharded else file_shape
        )
        self.dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
        self._per_file = tuple(np.floor_divide(file_shape, self.shape).tolist())

    def write(self, chunks: Sequence[tuple[Place, NDArray]]) -> None:
        """Whole chunks, which will outlast a power cut once this returns."""
        encoded = self._threads.map(_BLOSC.encode, [values for _, values in chunks])
        by_file: dict[Path, dict[int, bytes]] = {}
        for (place, _), data in zip(chunks, encoded, strict=True):
            path, entry = self._locate(place)
            by_file.setdefault(path, {})[entry] = data
        write = self._append if self._is_sharded else _replace
        list(self._threads.map(write, by_file, by_file.values()))

    def read(self, place: Place) -> NDArray:
        path, entry = self._locate(place)
        with path.open("rb") as file:
            length = -1
            if self._is_sharded:
                file.seek(entry * _ENTRY.itemsize)
                offset, length = np.frombuffer(file.read(_ENTRY.itemsize), "<u8").tolist()
                if offset == _ABSENT:
                    raise FileNotFoundError(f"{path} lacks a chunk")
                file.seek(offset)
            return np.frombuffer(_BLOSC.decode(file.read(length)), self.dtype).reshape(self.shape)

    def _locate(self, place: Place) -> tuple[Path, int]:
        file, within = np.divmod(place, self._per_file)
        entry = int(np.ravel_multi_index(tuple(within), self._per_file))
        return self._folder.joinpath("c", *map(str, file)), entry

    def _append(self, path: Path, chunks: dict[int, bytes]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        index_bytes, entries = math.prod(self._per_file) * _ENTRY.itemsize, {}
        with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
            if file.seek(0, os.SEEK_END) < index_bytes:
                file.seek(0)
                file.write(b"\xff" * index_bytes)
            for entry, data in chunks.items():
                entries[entry] = np.array([file.tell(), len(data)], "<u8").tobytes()
                file.write(data)
            file.flush()
            os.fsync(file.fileno())
            for entry, data in entries.items():
                os.pwrite(file.fileno(), data, entry * _ENTRY.itemsize)
            os.fsync(file.fileno())


def _replace(path: Path, chunks: dict[int, bytes]) -> None:
    """A file of one chunk is renamed into place, so a kill cannot tear it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    draft.write_bytes(chunks[0])
    layout.sync(draft)
    draft.replace(path)
