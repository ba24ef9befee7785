"""The torus: a square lattice of sites whose opposite edges meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from fieldsim.arrays import Array, Indices, Rows
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.modes import Modes
from fieldsim.geometry.slabs import Slab
from fieldsim.geometry.smoothing import smoothing_taps

Point = tuple[float, float]
_CONTINUUM_POINTS = 2**16


@dataclass(frozen=True)
class Torus:
    """All that the layers above know of a geometry. Sites are held in rows, and whatever is
    asked of them can be asked of some rows alone. Lengths are in metres, y before x."""

    rows: int
    columns: int
    spacing: float | None

    def __str__(self) -> str:
        return f"{self.rows} x {self.columns}"

    def table(self) -> dict[str, Any]:
        """As a run file's `[grid]`."""
        spacing = {"spacing": format_quantity(self.spacing, "mm")} if self.spacing else {}
        return {"shape": [self.rows, self.columns], **spacing}

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def sites(self) -> int:
        return self.rows * self.columns

    @property
    def dimensions(self) -> int:
        """One for a ring, which has a single row or column."""
        return 2 if min(self.shape) > 1 else 1

    @property
    def unit_length(self) -> float:
        """The spacing; or one, for a lattice that has none."""
        return self.spacing or 1.0

    # Places and distances

    @property
    def whole(self) -> "Torus":
        """The sheet to which `indices` refer."""
        return self

    def indices(self, rows: Rows) -> tuple[Indices, Indices]:
        """The row and column of each site of `rows`, which may lie past the edges."""
        return (rows % self.rows)[:, None], np.arange(self.columns)[None]

    def nearest_site(self, point: Point) -> tuple[int, int]:
        y, x = (round(position / self.unit_length) for position in point)
        return y % self.rows, x % self.columns

    def squared_distance(self, centre: Point, rows: Rows) -> Array:
        """From `centre` to each site of `rows`, the short way round."""
        squares = []
        for sites, count, middle in zip(self.indices(rows), self.whole.shape, centre, strict=True):
            apart = np.abs(sites - middle / self.unit_length) % count
            squares.append((np.minimum(apart, count - apart) * self.unit_length) ** 2)
        return squares[0] + squares[1]

    def path_through(self, sites: Sequence[tuple[int, int]]) -> "Excerpt":
        """A ring of neighbours. From each site it goes once round along x and on to the next
        site's column, and then likewise along y."""
        rows, columns = [], []
        for (y, x), (next_y, next_x) in pairwise([*sites, sites[0]]):
            along_x = x + np.arange(self.columns + (next_x - x) % self.columns)
            along_y = y + np.arange(self.rows + (next_y - y) % self.rows)
            rows += [np.full(len(along_x), y), along_y]
            columns += [along_x, np.full(len(along_y), next_x)]
        return Excerpt.of(self, np.concatenate(rows)[None], np.concatenate(columns)[None])

    # Operators and their modes

    def around(self, values: Any, library: ModuleType = np) -> Any:
        """The five-point stencil: the sum over the neighbours, less four times the site's own."""
        north, south = library.roll(values, 1, -2), library.roll(values, -1, -2)
        west, east = library.roll(values, 1, -1), library.roll(values, -1, -1)
        return (north + south) + (west + east) - 4 * values

    def stencil_gains(self) -> Array:
        """The eigenvalues of `around`, by the cycles along y and x, up to half the sites."""
        along_y, along_x = map(_gains_on_a_ring, self.shape)
        return along_y[:, None] + along_x

    @property
    def finest_gain(self) -> float:
        """The eigenvalue of `around` that is largest in size."""
        return float(sum(_gains_on_a_ring(sites)[-1] for sites in self.shape))

    def modes(self) -> Modes:
        """The lattice's own modes, under the stencil."""
        curvatures, first = np.unique(-self.stencil_gains(), return_index=True)
        cycles_y, cycles_x = np.divmod(first, self.columns // 2 + 1)
        cycles_per_site = np.hypot(cycles_y / self.rows, cycles_x / self.columns)
        wavenumber = 2 * np.pi / self.unit_length * cycles_per_site
        return Modes(wavenumber, -curvatures / self.unit_length**2, 1 - curvatures / 4)

    def continuum_modes(self) -> Modes:
        """Finely spaced, up to the lattice's chessboard."""
        finest = np.sqrt(self.dimensions) * np.pi / self.unit_length
        longest = finest / (20 * max(*self.shape, 50))
        k = np.append(0, np.geomspace(longest, finest, _CONTINUUM_POINTS))
        return Modes(k, -(k**2), self.continuum_neighbour_gain(k))

    def continuum_neighbour_gain(self, wavenumber: Array) -> Array:
        """A neighbour mean has no limit in the continuum, so it keeps its gain for waves along
        the diagonal. Across a line, a site is its own neighbour."""
        along_each_axis = np.cos(wavenumber * self.unit_length / np.sqrt(self.dimensions))
        return 1 - self.dimensions / 2 * (1 - along_each_axis)

    # Noise

    def smoothing(self, cutoff_wavelength: float | None) -> tuple[Array, Array]:
        """The taps, along y and along x, that turn white noise into that of this cutoff."""
        return (
            smoothing_taps(self.rows, self.spacing, cutoff_wavelength),
            smoothing_taps(self.columns, self.spacing, cutoff_wavelength),
        )

    # The split

    def slab(self, index: int = 0, count: int = 1) -> Slab:
        return Slab(self.rows, index, count)

    def useful_ranks(self, ranks: int, reach: int) -> int:
        """A slab must be as tall as one step reaches, so that its halo comes from next door."""
        return max(1, min(ranks, self.rows // max(1, reach)))


@dataclass(frozen=True, eq=False)
class Excerpt(Torus):
    """A small torus of sites taken from a larger one, whose maps and distances it keeps."""

    source: Torus
    source_rows: Indices
    source_columns: Indices

    @classmethod
    def of(cls, source: Torus, rows: Indices, columns: Indices) -> "Excerpt":
        """`rows` and `columns` broadcast to the excerpt's shape."""
        rows, columns = np.broadcast_arrays(rows % source.rows, columns % source.columns)
        return cls(rows.shape[0], rows.shape[1], source.spacing, source, rows, columns)

    @property
    def whole(self) -> Torus:
        return self.source

    def indices(self, rows: Rows) -> tuple[Indices, Indices]:
        return self.source_rows[rows % self.rows], self.source_columns[rows % self.rows]


def _gains_on_a_ring(sites: int) -> Array:
    return -4 * np.sin(np.pi * np.arange(sites // 2 + 1) / sites) ** 2
