"""The torus, and values that vary over it. Each can be evaluated on some rows alone."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Grid:
    rows: int
    columns: int
    spacing: float | None

    @property
    def sites(self) -> int:
        return self.rows * self.columns

    def squared_distance(self, centre: tuple[float, float], rows: Rows) -> Array:
        """From `centre` to each site of `rows`, the short way round the torus."""
        assert self.spacing is not None
        squares = []
        for sites, count, middle in (
            (rows, self.rows, centre[0]),
            (np.arange(self.columns), self.columns, centre[1]),
        ):
            apart = np.abs(sites - middle / self.spacing) % count
            squares.append((np.minimum(apart, count - apart) * self.spacing) ** 2)
        return squares[0][:, None] + squares[1]


@dataclass(frozen=True)
class Disc:
    centre: tuple[float, float]
    radius: float
    inside: float
    outside: float

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.inside, self.outside), max(self.inside, self.outside)

    def on(self, grid: Grid, rows: Rows) -> Array:
        # Sites on the rim are inside, whichever way their distance was rounded.
        within = grid.squared_distance(self.centre, rows) <= self.radius**2 * (1 + 1e-9)
        return np.where(within, self.inside, self.outside)


@dataclass(frozen=True)
class Gradient:
    """Linear from the first site to the last, along one axis."""

    axis: str
    first: float
    last: float

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.first, self.last), max(self.first, self.last)

    def on(self, grid: Grid, rows: Rows) -> Array:
        if self.axis == "y":
            values = np.linspace(self.first, self.last, grid.rows)[rows, None]
        else:
            values = np.linspace(self.first, self.last, grid.columns)
        return np.broadcast_to(values, (len(rows), grid.columns))


@dataclass(frozen=True)
class ArrayFile:
    """A `.npy` file of numbers of `unit`, whose size in working units is `scale`."""

    path: Path
    unit: str
    scale: float
    sha256: str
    extremes: tuple[float, float]

    def on(self, grid: Grid, rows: Rows) -> Array:
        return np.load(self.path, mmap_mode="r")[rows].astype(np.float64) * self.scale


Map = Disc | Gradient | ArrayFile
