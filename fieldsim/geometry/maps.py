"""Values that vary over the sheet."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.arrays import Array, Rows
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.torus import Point, Torus


class Map(ABC):
    @property
    @abstractmethod
    def extremes(self) -> tuple[float, float]:
        """The lowest value and the highest."""

    @abstractmethod
    def on(self, geometry: Torus, rows: Rows) -> Array:
        """The value at each site of `rows`."""

    @abstractmethod
    def table(self, unit: str) -> dict[str, Any]:
        """As a run file would give it."""

    @property
    def typical(self) -> float:
        return sum(self.extremes) / 2


@dataclass(frozen=True)
class Disc(Map):
    centre: Point
    radius: float
    inside: float
    outside: float

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.inside, self.outside), max(self.inside, self.outside)

    def on(self, geometry: Torus, rows: Rows) -> Array:
        # Sites on the rim are inside, whichever way their distance was rounded.
        within = geometry.squared_distance(self.centre, rows) <= self.radius**2 * (1 + 1e-9)
        return np.where(within, self.inside, self.outside)

    def place(self) -> dict[str, Any]:
        return {
            "centre": [format_quantity(position, "mm") for position in self.centre],
            "radius": format_quantity(self.radius, "mm"),
        }

    def table(self, unit: str) -> dict[str, Any]:
        inside, outside = format_quantity(self.inside, unit), format_quantity(self.outside, unit)
        return {"map": "disc", **self.place(), "inside": inside, "outside": outside}


@dataclass(frozen=True)
class Gradient(Map):
    """Linear from the first site to the last, along one axis."""

    axis: str
    first: float
    last: float

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.first, self.last), max(self.first, self.last)

    def on(self, geometry: Torus, rows: Rows) -> Array:
        axis = "yx".index(self.axis)
        ramp = np.linspace(self.first, self.last, geometry.whole.shape[axis])
        return np.broadcast_to(ramp[geometry.indices(rows)[axis]], (len(rows), geometry.columns))

    def table(self, unit: str) -> dict[str, Any]:
        first, last = format_quantity(self.first, unit), format_quantity(self.last, unit)
        return {"map": "gradient", "axis": self.axis, "first": first, "last": last}


@dataclass(frozen=True)
class ArrayFile(Map):
    """A `.npy` file of numbers of `unit`, whose size in working units is `scale`."""

    path: Path
    unit: str
    scale: float
    sha256: str
    lowest: float
    highest: float

    @property
    def extremes(self) -> tuple[float, float]:
        return self.lowest, self.highest

    def on(self, geometry: Torus, rows: Rows) -> Array:
        numbers = np.load(self.path, mmap_mode="r")[geometry.indices(rows)]
        return numbers.astype(np.float64) * self.scale

    def table(self, unit: str) -> dict[str, Any]:
        return {"map": "file", "path": str(self.path), "unit": self.unit, "sha256": self.sha256}
