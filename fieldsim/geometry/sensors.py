"""Sensors: what turns a variable's values at the sites into a recorded frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices, Rows
from fieldsim.geometry.maps import Map
from fieldsim.geometry.slabs import Slab
from fieldsim.geometry.torus import Torus

_BLOCK = 48


@dataclass(frozen=True)
class FrameShare:
    """One slab's share of a batch of frames, each array [frame, variable, row, column].

    `means` are the tiles that lie wholly in the slab. `above` and `below` are the row sums of
    those that it shares with other slabs.
    """

    above: NDArray
    means: NDArray
    below: NDArray


@dataclass(frozen=True)
class TileMeans:
    """The mean over each square of `size` by `size` sites.

    A back end forms the `row_sums`, and the rest follows from those. The order of all the
    additions is fixed, so the split of the sheet never shows.
    """

    size: int = 1
    dimensions: ClassVar[tuple[str, ...]] = ("y", "x")

    def unit_of(self, declared: str) -> str:
        """Of the frames of a variable with that unit."""
        return declared

    def table(self) -> dict[str, Any]:
        """As the keys of a run file's `[record]`."""
        return {"tile": self.size}

    def frame_shape(self, geometry: Torus) -> tuple[int, int]:
        return geometry.rows // self.size, geometry.columns // self.size

    def positions(self, geometry: Torus, tiles: Rows) -> Array:
        """Of the centres of `tiles`, along either axis."""
        return (tiles * self.size + (self.size - 1) / 2) * geometry.unit_length

    def of_map(self, values: Map, geometry: Torus, frame_rows: Rows) -> Array:
        """A map as the sensor would record it, on some rows of the frame."""
        rows = np.arange(frame_rows[0] * self.size, (frame_rows[-1] + 1) * self.size)
        tiled = values.on(geometry, rows).reshape(len(frame_rows), self.size, -1, self.size)
        return tiled.mean(axis=(1, 3))

    def row_sums(self, values: NDArray) -> NDArray:
        """Along the last axis: in pairs while that is possible, and then from left to right."""
        width = self.size
        while width % 2 == 0:
            values = values[..., 0::2] + values[..., 1::2]
            width //= 2
        sums = values[..., ::width]
        for column in range(1, width):
            sums = sums + values[..., column::width]
        return sums

    def means(self, row_sums: NDArray) -> NDArray:
        """From top to bottom, in double precision."""
        if self.size == 1:
            return row_sums
        total = row_sums[..., :: self.size, :].astype(np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            for row in range(1, self.size):
                total += row_sums[..., row :: self.size, :]
        return (total / self.size**2).astype(row_sums.dtype)

    def whole_rows(self, slab: Slab) -> tuple[int, int]:
        """Counted from the slab's top: where its first whole tile begins, and its last ends."""
        begin = min(-slab.top % self.size, slab.rows)
        whole_tiles = (slab.rows - begin) // self.size
        return begin, begin + whole_tiles * self.size

    def share(self, row_sums: NDArray, slab: Slab) -> FrameShare:
        above, inside, below = np.split(row_sums, self.whole_rows(slab), axis=2)
        return FrameShare(above.copy(), self.means(inside), below.copy())


@dataclass(frozen=True, kw_only=True)
class Picking(TileMeans):
    """A back end hands over whole frames, from which this picks the sites at some `places`,
    counted along the rows. `keys` are those that a run file gives it."""

    places: Indices = field(compare=False)
    keys: Mapping[str, Any] = field(hash=False)

    def table(self) -> dict[str, Any]:
        return dict(self.keys)

    def frame_shape(self, geometry: Torus) -> tuple[int, int]:
        return 1, len(self.places)

    def pick(self, frames: NDArray, slab: Slab) -> NDArray:
        """As [frame, variable, sheet, place], with zeros for the sites of other slabs."""
        columns = frames.shape[-1]
        sheets = frames.reshape(*frames.shape[:2], -1, slab.rows * columns)
        within = self.places - slab.top * columns
        picked = sheets.take(within, axis=-1, mode="clip")
        picked[..., (within < 0) | (within >= sheets.shape[-1])] = 0
        return picked

    def combined(self, picked: NDArray) -> NDArray:
        """The frames to store, from what all slabs have picked."""
        return picked


class ChosenSites(Picking):
    """A channel for each site."""

    dimensions = ("channel",)


class Vertices(Picking):
    """All those of a surface, in the user's own order."""

    dimensions = ("vertex",)


@dataclass(frozen=True, kw_only=True)
class WeightedSums(Picking):
    """`weights` are [channel, place]. Scalp electrodes have `names`, and `locations` in MNE's head
    frame, and give microvolts."""

    weights: Array = field(compare=False)
    names: tuple[str, ...] = ()
    locations: tuple[tuple[float, ...], ...] = ()
    dimensions = ("channel",)

    def unit_of(self, declared: str) -> str:
        return "uV" if self.names else declared

    def frame_shape(self, geometry: Torus) -> tuple[int, int]:
        return 1, len(self.weights)

    def combined(self, picked: NDArray) -> NDArray:
        """In double precision, and in blocks of one shape, so that batches leave no trace."""
        sheets = picked.reshape(-1, picked.shape[-1])
        block, sums = np.zeros((_BLOCK, sheets.shape[1])), []
        with np.errstate(all="ignore"):
            for first in range(0, len(sheets), _BLOCK):
                some = sheets[first : first + _BLOCK]
                block[: len(some)] = some
                sums.append((block @ self.weights.T)[: len(some)])
            return np.concatenate(sums).astype(picked.dtype).reshape(*picked.shape[:-1], -1)
