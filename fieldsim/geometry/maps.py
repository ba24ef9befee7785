"""Values that vary over the sheet."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Rows
from fieldsim.equations.units import format_quantity
from fieldsim.errors import BadInput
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
    def landmarks(self, geometry: Torus) -> list[tuple[int, int]]:
        """Sites whose rows and columns, between them, meet both extremes."""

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

    def landmarks(self, geometry: Torus) -> list[tuple[int, int]]:
        return [geometry.nearest_site(self.centre)]

    def place(self) -> dict[str, Any]:
        return {
            "centre": [format_quantity(position, "mm") for position in self.centre],
            "radius": format_quantity(self.radius, "mm"),
        }

    def table(self, unit: str) -> dict[str, Any]:
        inside, outside = format_quantity(self.inside, unit), format_quantity(self.outside, unit)
        return {"map": "disc", **self.place(), "inside": inside, "outside": outside}


@dataclass(frozen=True)
class Gaussian(Map):
    """`peak` at the centre, and `outside` far from it."""

    centre: Point
    width: float
    peak: float
    outside: float

    @property
    def extremes(self) -> tuple[float, float]:
        return min(self.peak, self.outside), max(self.peak, self.outside)

    def on(self, geometry: Torus, rows: Rows) -> Array:
        shape = np.exp(-geometry.squared_distance(self.centre, rows) / (2 * self.width**2))
        return self.outside + (self.peak - self.outside) * shape

    def landmarks(self, geometry: Torus) -> list[tuple[int, int]]:
        return [geometry.nearest_site(self.centre)]

    def table(self, unit: str) -> dict[str, Any]:
        return {
            "map": "gaussian",
            "centre": [format_quantity(position, "mm") for position in self.centre],
            "width": format_quantity(self.width, "mm"),
            "peak": format_quantity(self.peak, unit),
            "outside": format_quantity(self.outside, unit),
        }


@dataclass(frozen=True)
class SiteList(Map):
    """One at the `sites`, each a row and a column, and zero elsewhere. On a surface, they are
    known as `vertices`."""

    sites: tuple[tuple[int, int], ...]
    vertices: tuple[int, ...] = ()
    inside, outside = 1.0, 0.0

    @property
    def extremes(self) -> tuple[float, float]:
        return self.outside, self.inside

    def on(self, geometry: Torus, rows: Rows) -> Array:
        (y, x), columns = geometry.indices(rows), geometry.whole.columns
        return np.isin(y * columns + x, np.dot(self.sites, [columns, 1])) * self.inside

    def landmarks(self, geometry: Torus) -> list[tuple[int, int]]:
        return list(self.sites[:1])

    def place(self) -> dict[str, Any]:
        return {"sites": list(self.vertices) or [list(site) for site in self.sites]}

    def table(self, unit: str) -> dict[str, Any]:
        return self.place()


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

    def landmarks(self, geometry: Torus) -> list[tuple[int, int]]:
        return [(0, 0)]

    def table(self, unit: str) -> dict[str, Any]:
        first, last = format_quantity(self.first, unit), format_quantity(self.last, unit)
        return {"map": "gradient", "axis": self.axis, "first": first, "last": last}


@dataclass(frozen=True)
class ArrayFile(Map):
    """A `.npy` file of numbers of `unit`, whose size in working units is `scale`. An `array`
    that was given as such has the path at which a store will keep it."""

    path: Path
    unit: str
    scale: float
    sha256: str
    lowest: float
    highest: float
    modified: int = field(compare=False)
    array: NDArray | None = field(default=None, compare=False)

    @property
    def extremes(self) -> tuple[float, float]:
        return self.lowest, self.highest

    def on(self, geometry: Torus, rows: Rows) -> Array:
        numbers = geometry.whole.laid_out(self._numbers())
        return numbers[geometry.indices(rows)].astype(np.float64) * self.scale

    def landmarks(self, geometry: Torus) -> list[tuple[int, int]]:
        numbers = geometry.laid_out(self._numbers())
        return [divmod(int(at), geometry.columns) for at in (numbers.argmin(), numbers.argmax())]

    def table(self, unit: str) -> dict[str, Any]:
        return {"map": "file", "path": str(self.path), "unit": self.unit, "sha256": self.sha256}

    def _numbers(self) -> NDArray:
        """The file is read in pieces, and a sweep reads it long after it took the checksum."""
        if self.array is not None:
            return self.array
        try:
            touched = self.path.stat().st_mtime_ns != self.modified
            if not touched or checksum(self.path) == self.sha256:
                return np.load(self.path, mmap_mode="r")
        except OSError:
            pass
        raise BadInput(f"{self.path} has changed since the run was checked. Start it again.")


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
