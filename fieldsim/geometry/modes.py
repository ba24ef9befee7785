"""The spatial modes of a sheet, as the operators that look sideways see them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fieldsim.arrays import Array, Indices
from fieldsim.geometry.smoothing import gain_of_taps

# The name of a function of the language, LOCAL for none, or the width of a Gaussian mean.
Operator = str | float
LOCAL = "local"


@dataclass(frozen=True)
class Modes:
    """From the uniform mode to the finest. `wavenumber` is in rad/m. Modes of a lattice have
    their `angles` from site to site, as [axis, mode], and its `taps` for any width."""

    wavenumber: Array
    laplacian_gain: Array
    neighbour_gain: Array
    angles: Array | None = None
    taps: Callable[[float], tuple[Array, Array]] | None = None

    @classmethod
    def uniform(cls) -> "Modes":
        return cls(np.zeros(1), np.zeros(1), np.ones(1))

    def __len__(self) -> int:
        return len(self.wavenumber)

    def __getitem__(self, which: Indices) -> "Modes":
        angles = None if self.angles is None else self.angles[:, which]
        gains = self.laplacian_gain[which], self.neighbour_gain[which]
        return Modes(self.wavenumber[which], *gains, angles, self.taps)

    def gain(self, operator: Operator) -> Array:
        """What the operator multiplies each mode by."""
        if isinstance(operator, str):
            gains = {"laplacian": self.laplacian_gain, "neighbour_mean": self.neighbour_gain}
            return gains[operator] if operator != LOCAL else np.ones(len(self))
        if self.angles is None or self.taps is None:
            return np.exp(-((self.wavenumber * operator) ** 2) / 2)
        along_y, along_x = map(gain_of_taps, self.taps(operator), self.angles)
        return along_y * along_x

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
