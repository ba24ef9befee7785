"""The spatial modes of a sheet, as the Laplacian and the neighbour mean see them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldsim.runfile.sheet import Array, Grid

Indices = NDArray[np.intp]
_CONTINUUM_POINTS = 2**16


@dataclass(frozen=True)
class Modes:
    """From the uniform mode to the finest. `wavenumber` is in rad/m."""

    wavenumber: Array
    laplacian_gain: Array
    neighbour_gain: Array

    @classmethod
    def uniform(cls) -> "Modes":
        return cls(np.zeros(1), np.zeros(1), np.ones(1))

    @classmethod
    def of_continuum(cls, grid: Grid) -> "Modes":
        """Finely spaced, up to the grid's chessboard. A neighbour mean has no limit in the
        continuum, so it keeps its gain for waves along the diagonal."""
        assert grid.spacing
        finest = np.sqrt(2) * np.pi / grid.spacing
        longest = finest / (20 * max(grid.rows, grid.columns, 50))
        k = np.append(0, np.geomspace(longest, finest, _CONTINUUM_POINTS))
        return cls(k, -(k**2), np.cos(np.pi * k / finest))

    @classmethod
    def of_grid(cls, grid: Grid) -> "Modes":
        """The torus's own modes under the five-point stencil."""
        assert grid.spacing
        gains, first = np.unique(-stencil_gains(grid), return_index=True)
        rows, columns = np.divmod(first, grid.columns // 2 + 1)
        k = 2 * np.pi / grid.spacing * np.hypot(rows / grid.rows, columns / grid.columns)
        return cls(k, -gains / grid.spacing**2, 1 - gains / 4)

    def __len__(self) -> int:
        return len(self.wavenumber)

    def near(self, wavenumbers: Array) -> Indices:
        """The distinct modes whose curvatures are next to those of these continuum waves."""
        positions = np.searchsorted(-self.laplacian_gain, wavenumbers**2)
        return np.unique(np.minimum(positions, len(self) - 1))

    def spread(self, count: int) -> Indices:
        """The uniform mode, and others at even ratios of wavenumber."""
        if len(self) <= count:
            return np.arange(len(self))
        low, high = np.sqrt(-self.laplacian_gain[[1, -1]])
        return np.union1d([0, 1], self.near(np.geomspace(low, high, count - 1)))


def stencil_gains(grid: Grid) -> Array:
    """The stencil's gain at unit spacing, by the cycles along y and x up to half the sites."""
    y, x = (-4 * np.sin(np.pi * np.arange(n // 2 + 1) / n) ** 2 for n in (grid.rows, grid.columns))
    return y[:, None] + x
