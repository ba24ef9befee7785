"""Checkpoints: the whole state after some step, as one array [layer, y, x] inside the store.

A checkpoint counts only once the root's attributes name it, and the one before is kept till then.
"""

import shutil
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from fieldsim.arrays import Indices, Rows
from fieldsim.errors import BadInput
from fieldsim.store import layout
from fieldsim.store.chunk_files import ChunkFiles

CHECKPOINT_VERSION = 2
_USUAL_HEIGHT, _FEWEST_SITES = 32, 8192


@dataclass(frozen=True)
class Contents:
    """The layers are the `fields`, each less its entry in `origins`, and then for each delayed
    expression in `histories` that many of its latest values, oldest first. Velocities are half a
    `step_s` behind, and those of waves half of one of their `substeps`. `aliases`
    leads from each of the model's variables to its field."""

    steps: int
    step_s: float
    fields: list[str]
    origins: Mapping[str, float]
    aliases: Mapping[str, str]
    histories: list[tuple[str, int]]
    substeps: int = 1

    def attributes(self) -> dict[str, Any]:
        """In the oldest format that can hold them. Version 2 has the sub-steps."""
        attributes = asdict(self)
        if self.substeps == 1:
            del attributes["substeps"]
        return attributes | {"format": 1 if self.substeps == 1 else 2}

    @property
    def layers(self) -> int:
        return len(self.fields) + sum(span for _, span in self.histories)


def folder_of(store: Path, steps: int) -> Path:
    return store / layout.CHECKPOINTS / str(steps)


def chunks_of(contents: Contents, rows: int, columns: int, itemsize: int) -> tuple[int, int, int]:
    height = min(rows, max(_USUAL_HEIGHT, _FEWEST_SITES // columns))
    layers = layout.CHUNK_BYTES // (height * columns * itemsize)
    return min(max(layers, 1), contents.layers), height, columns


def create(store: Path, contents: Contents, rows: int, columns: int, dtype: np.dtype) -> None:
    folder = folder_of(store, contents.steps)
    shutil.rmtree(folder, ignore_errors=True)
    dimensions = {"layer": contents.layers, "y": rows, "x": columns}
    chunks = chunks_of(contents, rows, columns, dtype.itemsize)
    layout.create_array(folder, dimensions, chunks, dtype, contents.attributes())
    layout.sync(folder / layout.METADATA)


def write(
    store: Path, steps: int, first_layer: int, rows: range, layers: NDArray, threads: Executor
) -> None:
    """Write one chunk's worth of layers, on rows that are whole chunks."""
    files = ChunkFiles(folder_of(store, steps), threads)
    depth, height, _ = files.shape
    chunks = []
    for top in rows[::height]:
        values = layers[:, top - rows.start : top - rows.start + height]
        chunk = np.full(files.shape, np.nan, files.dtype)
        chunk[: len(values), : values.shape[1]] = values
        chunks.append(((first_layer // depth, top // height, 0), chunk))
    files.write(chunks)


def remove_others(store: Path, steps: int) -> None:
    for folder in (store / layout.CHECKPOINTS).iterdir():
        if folder.name.isdigit() and folder != folder_of(store, steps):
            shutil.rmtree(folder, ignore_errors=True)


class Checkpoint:
    """A checkpoint that is read a layer at a time, on some rows only."""

    def __init__(self, store: Path, steps: int) -> None:
        self._store = store
        self._held: tuple[Any, NDArray] = (None, np.empty(0))
        self._sites: tuple[Any, NDArray] = self._held
        try:
            self._array = zarr.open_array(folder_of(store, steps), mode="r")
        except (OSError, ValueError):
            raise self._damaged() from None
        attributes: dict[str, Any] = dict(self._array.attrs)
        if (version := attributes.pop("format")) > CHECKPOINT_VERSION:
            raise BadInput(
                f"the checkpoint in {store} has format version {version}, and this "
                f"fieldsim reads up to {CHECKPOINT_VERSION}. Upgrade fieldsim."
            )
        self.contents = Contents(**attributes)

    def layer(self, index: int, rows: Rows) -> NDArray:
        """`rows` are consecutive, and wrap round the torus."""
        depth = self._array.chunks[0]
        first = index - index % depth
        if self._held[0] != (first, rows[0], len(rows)):
            wrapped = rows % self._array.shape[1]
            runs = np.split(wrapped, np.flatnonzero(np.diff(wrapped) != 1) + 1)
            try:
                parts = [self._array[first : first + depth, run[0] : run[-1] + 1] for run in runs]
            except (OSError, ValueError, RuntimeError):
                raise self._damaged() from None
            self._held = (first, rows[0], len(rows)), np.concatenate(parts, axis=1)
            # Only finite states are saved, and a missing chunk reads as NaN.
            if not np.isfinite(self._held[1]).all():
                raise self._damaged()
        return self._held[1][index - first]

    def at_sites(self, index: int, rows: Indices, columns: Indices) -> NDArray:
        """A layer at a few sites. These are read for all layers at once, a chunk at a time."""
        if self._sites[0] != (key := (rows.tobytes(), columns.tobytes())):
            try:
                layers = np.arange(self.contents.layers)[:, None, None]
                self._sites = key, np.asarray(self._array.vindex[layers, rows, columns])
            except (OSError, ValueError, RuntimeError):
                raise self._damaged() from None
            if not np.isfinite(self._sites[1]).all():
                raise self._damaged()
        return self._sites[1][index]

    def _damaged(self) -> BadInput:
        return BadInput(
            f"the checkpoint in {self._store} is damaged or incomplete. Copy the whole store "
            "again, or start afresh with --overwrite."
        )
