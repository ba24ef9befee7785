"""The torus: a square lattice of sites whose opposite edges meet, or end at walls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices, Rows
from fieldsim.equations.units import format_quantity
from fieldsim.geometry.modes import Modes
from fieldsim.geometry.slabs import Slab
from fieldsim.geometry.smoothing import gaussian_taps, smoothing_taps

# On a torus y and x; on a surface x, y and z.
Point = tuple[float, ...]
_CONTINUUM_POINTS = 2**16


@dataclass(frozen=True)
class Torus:
    """All that the layers above know of a geometry. Sites are held in rows, and whatever is
    asked of them can be asked of some rows alone. Lengths are in metres, y before x.

    Along an axis with `walls`, these lie half a spacing beyond the end sites, and the sheet goes on
    as its own mirror image.
    """

    rows: int
    columns: int
    spacing: float | None
    walls: tuple[bool, bool] = field(default=(False, False), kw_only=True)

    def __str__(self) -> str:
        return f"{self.rows} x {self.columns}"

    def table(self) -> dict[str, Any]:
        """As a run file's `[grid]`."""
        spacing = {"spacing": format_quantity(self.spacing, "mm")} if self.spacing else {}
        boundary = ["reflecting" if walled else "periodic" for walled in self.walls]
        walls = {"boundary": boundary} if any(self.walls) else {}
        return {"shape": [self.rows, self.columns], **spacing, **walls}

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
    def periods(self) -> tuple[int, int]:
        """After how many sites each axis repeats."""
        return self.rows * (1 + self.walls[0]), self.columns * (1 + self.walls[1])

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

    def laid_out(self, values: NDArray) -> NDArray:
        """A user's array with a value for each site, as [row, column]."""
        return values.reshape(self.shape)

    def folded(self, positions: Indices, axis: int) -> Indices:
        """The sites that are seen at those positions along an axis, however far past its ends."""
        within = positions % self.periods[axis]
        return np.where(within < self.shape[axis], within, self.periods[axis] - 1 - within)

    def nearest_site(self, point: Point) -> tuple[int, int]:
        indices = np.round(np.divide(point, self.unit_length)).astype(int)
        inside = np.clip(indices, 0, np.subtract(self.shape, 1))
        y, x = np.where(self.walls, inside, indices % self.shape).tolist()
        return y, x

    def squared_distance(self, centre: Point, rows: Rows) -> Array:
        """From `centre` to each site of `rows`: the short way round, but not through a wall."""
        return self.whole.squared_distance_at(centre, self.indices(rows))

    def squared_distance_at(self, centre: Point, sites: tuple[Indices, Indices]) -> Array:
        squares = []
        for axis, along in enumerate(sites):
            apart, count = np.abs(along - centre[axis] / self.unit_length), self.shape[axis]
            if not self.walls[axis]:
                apart = np.minimum(apart % count, count - apart % count)
            squares.append((apart * self.unit_length) ** 2)
        return squares[0] + squares[1]

    def path_through(self, sites: Sequence[tuple[int, int]]) -> "Excerpt":
        """A ring of neighbours. From each site it goes once round along x and on to the next
        site's column, and then likewise along y."""
        rows, columns, (period_y, period_x) = [], [], self.periods
        for (y, x), (next_y, next_x) in pairwise([*sites, sites[0]]):
            along_x = self.folded(x + np.arange(period_x + (next_x - x) % period_x), 1)
            along_y = self.folded(y + np.arange(period_y + (next_y - y) % period_y), 0)
            rows += [np.full(len(along_x), y), along_y]
            columns += [along_x, np.full(len(along_y), next_x)]
        return Excerpt.of(self, np.concatenate(rows)[None], np.concatenate(columns)[None])

    # Operators and their modes

    def around(self, values: Any, library: ModuleType = np, rows: Rows | None = None) -> Any:
        """The five-point stencil: the sum over the neighbours, less four times the site's own.
        The values are those of `rows`, or else of all."""
        north, south = library.roll(values, 1, -2), library.roll(values, -1, -2)
        west, east = library.roll(values, 1, -1), library.roll(values, -1, -1)
        if self.walls[0]:
            row = (np.arange(self.rows) if rows is None else rows % self.rows)[:, None]
            north, south = (
                np.where(row == 0, values, north),
                np.where(row == self.rows - 1, values, south),
            )
        if self.walls[1]:
            west[..., 0], east[..., -1] = values[..., 0], values[..., -1]
        return (north + south) + (west + east) - 4 * values

    def gaussian(self, width: float) -> tuple[Array, Array]:
        """The taps of a Gaussian mean, along y and along x."""
        along_y, along_x = (gaussian_taps(n, width / self.unit_length) for n in self.periods)
        return along_y, along_x

    def cycles(self, axis: int) -> Indices:
        """Of the distinct modes along an axis, in each of its periods."""
        return np.arange(self.shape[axis] if self.walls[axis] else self.shape[axis] // 2 + 1)

    def stencil_gains(self) -> Array:
        """The eigenvalues of `around`, by the `cycles` along y and x."""
        return self._gains_along(0)[:, None] + self._gains_along(1)

    @property
    def finest_gain(self) -> float:
        """The eigenvalue of `around` that is largest in size."""
        return float(self._gains_along(0)[-1] + self._gains_along(1)[-1])

    def _gains_along(self, axis: int) -> Array:
        return -4 * np.sin(np.pi * self.cycles(axis) / self.periods[axis]) ** 2

    def modes(self) -> Modes:
        """The lattice's own modes, under the stencil."""
        curvatures, first = np.unique(-self.stencil_gains(), return_index=True)
        per_site = np.divide(np.divmod(first, len(self.cycles(1))), np.c_[list(self.periods)])
        wavenumber = 2 * np.pi / self.unit_length * np.hypot(*per_site)
        gains = -curvatures / self.unit_length**2, 1 - curvatures / 4
        return Modes(wavenumber, *gains, 2 * np.pi * per_site, self.gaussian)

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

    def for_noise(self, cutoff_wavelength: float | None) -> "Torus":
        """The torus without walls on which noise is made. This sheet is its corner, so the noise
        is the same at a wall as anywhere, and does not reach round to the other."""
        reach = math.ceil(2 * cutoff_wavelength / self.unit_length) + 8 if cutoff_wavelength else 0
        rows, columns = (
            count + walled * min(reach, 4 * count)
            for count, walled in zip(self.shape, self.walls, strict=True)
        )
        return Torus(rows, columns, self.spacing)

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
