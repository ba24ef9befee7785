"""What a back end needs to pass a plane through a filter, wherever its slab lies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices
from fieldsim.geometry.mixing import Mixing
from fieldsim.geometry.slabs import Slab
from fieldsim.geometry.torus import Torus
from fieldsim.parallel.communicator import Communicator


@dataclass(frozen=True)
class Filtering:
    """From the plane in slot `source` to that in slot `target`. The stencil has no taps, and
    on a surface there is a `mixing` instead.

    `rows` says which row of the source is seen at each stored row and `reach_y` beyond either end;
    `columns` likewise. Unless the slab is whole, the source is `gathered` with a `margin`.
    """

    source: int
    target: int
    taps: tuple[Array, Array] | None
    mixing: Mixing | None
    reach_y: int
    reach_x: int
    margin: int
    rows: Indices
    columns: Indices

    @classmethod
    def of(
        cls,
        slots: tuple[int, int],
        weights: tuple[Array, Array] | Mixing | None,
        geometry: Torus,
        slab: Slab,
        halo: int,
    ) -> "Filtering":
        taps, mixing = (None, weights) if isinstance(weights, Mixing) else (weights, None)
        reach_y, reach_x = (len(each) - 1 for each in taps) if taps else (1, 1)
        if mixing:
            reach_y, reach_x = mixing.reach, 0
        margin = halo + reach_y
        wanted = np.arange(slab.top - margin, slab.bottom + margin)
        rows = geometry.folded(wanted, 0)
        if not slab.is_whole:
            # A mirror image lies nearer than the row that it stands for, so it is gathered too.
            rows = (rows if geometry.walls[0] else wanted) - wanted[0]
        columns = geometry.folded(np.arange(-reach_x, geometry.columns + reach_x), 1)
        return cls(*slots, taps, mixing, reach_y, reach_x, margin, rows, columns)

    def gathered(self, own: NDArray, slab: Slab, communicator: Communicator) -> NDArray:
        """The slab's `own` rows between margins, which may take several slabs to fill."""
        margin, rows = self.margin, slab.rows
        whole = np.empty((rows + 2 * margin, own.shape[1]), own.dtype)
        whole[margin : margin + rows] = own
        for filled in range(0, margin, slab.thinnest):
            count, end = min(slab.thinnest, margin - filled), margin + rows
            tops = margin + filled, end - filled - count, margin - filled - count, end + filled
            communicator.swap(*(whole[top : top + count].reshape(-1) for top in tops))()
        return whole
