"""The spatial modes of a sheet, as the Laplacian and the neighbour mean see them."""

from dataclasses import dataclass

import numpy as np

from fieldsim.arrays import Array, Indices


@dataclass(frozen=True)
class Modes:
    """From the uniform mode to the finest. `wavenumber` is in rad/m."""

    wavenumber: Array
    laplacian_gain: Array
    neighbour_gain: Array

    @classmethod
    def uniform(cls) -> "Modes":
        return cls(np.zeros(1), np.zeros(1), np.ones(1))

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
