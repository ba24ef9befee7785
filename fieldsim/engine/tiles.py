"""Tile means. The order of the additions is fixed, so the split of the sheet never shows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.engine.split import Block


@dataclass(frozen=True)
class Tiles:
    """One block's share of a batch of frames, each array [frame, variable, row, column of tiles].

    `means` are the tiles that lie wholly in the block. `above` and `below` are the row sums of
    those that it shares with other blocks.
    """

    above: NDArray
    means: NDArray
    below: NDArray


def whole_tile_rows(block: Block, tile: int) -> tuple[int, int]:
    """The block's rows, counted from its top, from its first whole tile to the end of its last."""
    begin = min(-block.top % tile, block.rows)
    return begin, begin + (block.rows - begin) // tile * tile


def row_sums(values: NDArray, tile: int) -> NDArray:
    """Along the last axis: in pairs while `tile` is even, and then from left to right."""
    while tile % 2 == 0:
        values, tile = values[..., 0::2] + values[..., 1::2], tile // 2
    return sum((values[..., i::tile] for i in range(1, tile)), values[..., ::tile])


def tile_means(sums: NDArray, tile: int) -> NDArray:
    """From row sums: top to bottom, in double precision."""
    if tile == 1:
        return sums
    total = sums[..., ::tile, :].astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        for row in range(1, tile):
            total += sums[..., row::tile, :]
    return (total / tile**2).astype(sums.dtype)


def tiles_from(sums: NDArray, block: Block, tile: int) -> Tiles:
    begin, end = whole_tile_rows(block, tile)
    above, below = sums[..., :begin, :].copy(), sums[..., end:, :].copy()
    return Tiles(above, tile_means(sums[..., begin:end, :], tile), below)
