"""One writer for each chunk: the rank whose block holds the chunk's first row of sites."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.engine.split import Block
from fieldsim.engine.team import Team
from fieldsim.engine.tiles import Tiles, tile_means, whole_tile_rows


@dataclass(frozen=True)
class _Piece:
    """Tile means, or if `loose` the row sums of a shared tile, from the row of sites `top`."""

    top: int
    loose: bool
    values: NDArray


@dataclass(frozen=True)
class Ownership:
    """For an array of tiles that is chunked every `chunk_rows` of its rows."""

    block: Block
    tile: int
    chunk_rows: int

    @property
    def rows(self) -> range:
        """The array's rows that this rank writes."""
        span, last = self.tile * self.chunk_rows, self.block.sheet_rows // self.tile
        top, bottom = (
            -(-row // span) * self.chunk_rows for row in (self.block.top, self.block.bottom)
        )
        return range(min(top, last), min(bottom, last))

    def collect(self, tiles: Tiles, team: Team) -> NDArray:
        """Trade every rank's share of some frames for `rows` of the finished ones."""
        if self.block.is_whole:
            return tiles.means
        parcels: list[list[_Piece]] = [[] for _ in range(team.size)]
        span = self.tile * self.chunk_rows
        for piece in self._pieces(tiles):
            parcels[self.block.holder(piece.top - piece.top % span)].append(piece)
        frames, variables, _, columns = tiles.means.shape
        result = np.empty((frames, variables, len(self.rows), columns), tiles.means.dtype)
        shared: dict[int, list[NDArray]] = {}
        for piece in sorted(
            (p for parcel in team.deal(parcels) for p in parcel), key=lambda p: p.top
        ):
            row = piece.top // self.tile - self.rows.start
            if piece.loose:
                shared.setdefault(row, []).append(piece.values)
            else:
                result[:, :, row : row + piece.values.shape[2]] = piece.values
        for row, parts in shared.items():
            result[:, :, row : row + 1] = tile_means(np.concatenate(parts, axis=2), self.tile)
        return result

    def _pieces(self, tiles: Tiles) -> Iterator[_Piece]:
        begin, end = (self.block.top + row for row in whole_tile_rows(self.block, self.tile))
        for top, sums in ((self.block.top, tiles.above), (end, tiles.below)):
            if sums.shape[2]:
                yield _Piece(top, True, sums)
        top, span = begin, self.tile * self.chunk_rows
        while top < end:
            bottom = min(end, top - top % span + span)
            rows = slice((top - begin) // self.tile, (bottom - begin) // self.tile)
            yield _Piece(top, False, tiles.means[:, :, rows])
            top = bottom
