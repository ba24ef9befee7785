"""Weighted sums of nearby sites, in the form that the kernels take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Rows


@dataclass(frozen=True, eq=False)
class Mixing:
    """The arrays are [row, term, column]. A site's term is its weight times the value in the
    column `across`, so many rows `down`. If `centred`, that value is less the site's own."""

    down: NDArray[np.int32]
    across: NDArray[np.int32]
    weights: Array
    centred: bool

    @property
    def terms(self) -> int:
        return self.weights.shape[1]

    @property
    def reach(self) -> int:
        return int(np.abs(self.down).max())

    def offsets(self, pitch: int) -> NDArray[np.int32]:
        """From the start of the site's own row, where rows lie `pitch` numbers apart."""
        return (self.down * pitch + self.across).astype(np.int32)

    def of(self, values: NDArray, rows: Rows) -> NDArray:
        """`values` are those of consecutive `rows`. Within `reach` of their ends, the result is
        wrong unless the sheet ends there too."""
        own, position = rows % len(self.weights), np.arange(len(rows))[:, None]
        total = np.zeros_like(values)
        for term in range(self.terms):
            seen = values[
                ..., (position + self.down[own, term]) % len(rows), self.across[own, term]
            ]
            weights = self.weights[own, term].astype(values.dtype)
            total += weights * (seen - values if self.centred else seen)
        return total
