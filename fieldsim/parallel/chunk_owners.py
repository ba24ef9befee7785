"""One writer for each chunk: the rank whose slab holds the chunk's first row of sites."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.geometry.sensors import FrameShare, TileMeans
from fieldsim.geometry.slabs import Slab
from fieldsim.parallel.communicator import Communicator


@dataclass(frozen=True)
class _Piece:
    """Tile means, or if `loose` the row sums of a shared tile, from the row of sites `top`."""

    top: int
    loose: bool
    values: NDArray


@dataclass(frozen=True)
class ChunkOwner:
    """For an array of tiles that is chunked every `chunk_rows` of its rows."""

    slab: Slab
    sensor: TileMeans
    chunk_rows: int

    @property
    def rows(self) -> range:
        """The array's rows that this rank writes."""
        span, last = self.sensor.size * self.chunk_rows, self.slab.sheet_rows // self.sensor.size
        top, bottom = (
            math.ceil(row / span) * self.chunk_rows for row in (self.slab.top, self.slab.bottom)
        )
        return range(min(top, last), min(bottom, last))

    def collect(self, tiles: FrameShare, communicator: Communicator) -> NDArray:
        """Trade every rank's share of some frames for `rows` of the finished ones."""
        if self.slab.is_whole:
            return tiles.means
        parcels: list[list[_Piece]] = [[] for _ in range(communicator.size)]
        span = self.sensor.size * self.chunk_rows
        for piece in self._pieces(tiles):
            parcels[self.slab.holder(piece.top - piece.top % span)].append(piece)
        frames, variables, _, columns = tiles.means.shape
        result = np.empty((frames, variables, len(self.rows), columns), tiles.means.dtype)
        shared: dict[int, list[NDArray]] = {}
        for piece in sorted(
            (p for parcel in communicator.deal(parcels) for p in parcel), key=lambda p: p.top
        ):
            row = piece.top // self.sensor.size - self.rows.start
            if piece.loose:
                shared.setdefault(row, []).append(piece.values)
            else:
                result[:, :, row : row + piece.values.shape[2]] = piece.values
        for row, parts in shared.items():
            result[:, :, row : row + 1] = self.sensor.means(np.concatenate(parts, axis=2))
        return result

    def _pieces(self, tiles: FrameShare) -> Iterator[_Piece]:
        begin, end = (self.slab.top + row for row in self.sensor.whole_rows(self.slab))
        for top, sums in ((self.slab.top, tiles.above), (end, tiles.below)):
            if sums.shape[2]:
                yield _Piece(top, True, sums)
        top, span = begin, self.sensor.size * self.chunk_rows
        while top < end:
            bottom = min(end, top - top % span + span)
            rows = slice((top - begin) // self.sensor.size, (bottom - begin) // self.sensor.size)
            yield _Piece(top, False, tiles.means[:, :, rows])
            top = bottom
