"""A triangle mesh as a geometry. Its vertices are laid out in rows, so wide that each has all its
neighbours in its own row and the two beside it. Threads and ranks then split it as they do a torus.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices
from fieldsim.geometry.mixing import Mixing
from fieldsim.geometry.modes import Modes
from fieldsim.geometry.torus import Excerpt, Point, Torus

if TYPE_CHECKING:
    from fieldsim.geometry.mesh import Mesh

_WIDEST_VECTOR = 16
_FAINTEST_NOISE = 1e-3
# Above so many modes, they lie close enough to be taken for a continuum.
_EXACT_MODES, _FURTHER_MODES = 24, 1024


@dataclass(frozen=True, eq=False)
class Surface(Torus):
    """`order` has the vertex at each site; copies of the last fill up the last row. The `spacing`
    is the length of a typical edge. `keys` are those of the run file's `[surface]`."""

    mesh: "Mesh"
    order: Indices
    keys: Mapping[str, Any]
    _known: dict = field(default_factory=dict, repr=False)

    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def of(cls, mesh: "Mesh", keys: Mapping[str, Any]) -> "Surface":
        order = _breadth_first(mesh)
        first, second = np.argsort(order)[list(mesh.links.nonzero())]
        columns = math.ceil(np.abs(first - second).max() / _WIDEST_VECTOR) * _WIDEST_VECTOR
        order = np.pad(order, (0, -len(order) % columns), mode="edge").reshape(-1, columns)
        return cls(len(order), columns, mesh.edge_length, mesh, order, keys)

    def __str__(self) -> str:
        return f"{len(self.mesh)} vertices"

    def table(self) -> dict[str, Any]:
        return dict(self.keys)

    @property
    def dimensions(self) -> int:
        return 2

    # Places and distances

    @cached_property
    def places(self) -> Indices:
        """Each vertex's site, counted along the rows."""
        return np.argsort(self.order.ravel()[: len(self.mesh)])

    def site_of(self, vertex: int) -> tuple[int, int]:
        return divmod(int(self.places[vertex]), self.columns)

    def laid_out(self, values: NDArray) -> NDArray:
        return values[self.order]

    def nearest_site(self, point: Point) -> tuple[int, int]:
        return self.site_of(self.mesh.nearest_vertex(point))

    def squared_distance_at(self, centre: Point, sites: tuple[Indices, Indices]) -> Array:
        if ("distances", centre) not in self._known:
            distances = self.mesh.distances_from(self.mesh.nearest_vertex(centre))
            self._known["distances", centre] = self.laid_out(distances**2)
        return self._known["distances", centre][sites]

    def path_through(self, sites: Sequence[tuple[int, int]]) -> Excerpt:
        """A ring of neighbours: from each site to the far side of the surface, and to the next."""
        from scipy.sparse.csgraph import shortest_path

        stops, path = [int(self.order[site]) for site in sites], []
        hops, before = shortest_path(self.mesh.links, "D", indices=stops, return_predecessors=True)

        def way_to(stop: int, vertex: int) -> list[int]:
            way = [vertex]
            while before[stop, way[-1]] >= 0:
                way.append(before[stop, way[-1]])
            return way

        for stop, following in pairwise([*range(len(stops)), 0]):
            farthest = int(np.nan_to_num(hops[stop], posinf=-1).argmax())
            path += way_to(stop, farthest)[::-1] + way_to(following, farthest)[1:-1]
        return Excerpt.of(self, *np.divmod(self.places[path][None], self.columns))

    # Operators and their modes

    def stencil(self, averages: bool) -> Mixing:
        """What stands for `around`: the cotangent Laplacian over the areas, in units of the
        spacing. If it `averages`, it is four times the neighbours' mean less the site's own."""
        if averages not in self._known:
            weights, scale = self.mesh.cotangents, self.unit_length**2 / self.mesh.areas
            if averages:
                weights, scale = self.mesh.links, 4 / self.mesh.links.sum(axis=1)
            self._known[averages] = self._mixing(weights * scale[:, None], centred=True)
        return self._known[averages]

    def blur(self, width: float) -> Mixing:
        """A Gaussian mean."""
        if ("blur", width) not in self._known:
            self._known["blur", width] = self._mixing(self.mesh.blur(width))
        return self._known["blur", width]

    def _mixing(self, matrix: Any, centred: bool = False) -> Mixing:
        """From a sparse matrix over the vertices."""
        by_site = matrix.tocsr()[self.order.ravel()]
        by_site.indices = self.places[by_site.indices].astype(by_site.indptr.dtype)
        by_site.has_sorted_indices = False
        by_site.sort_indices()
        counts = np.diff(by_site.indptr)
        is_used = np.arange(counts.max()) < counts[:, None]
        # A spare term looks at the site itself, with no weight.
        seen = np.arange(self.sites, dtype=np.int32).repeat(counts.max()).reshape(is_used.shape)
        weights = np.zeros(is_used.shape)
        seen[is_used], weights[is_used] = by_site.indices, by_site.data
        seen = seen.reshape(*self.shape, -1).swapaxes(1, 2).copy()
        weights = weights.reshape(*self.shape, -1).swapaxes(1, 2).copy()
        down = seen // self.columns - np.arange(self.rows, dtype=np.int32)[:, None, None]
        return Mixing(down, seen % self.columns, weights, centred)

    @property
    def finest_gain(self) -> float:
        return -self.mesh.highest_eigenvalue * self.unit_length**2

    @cached_property
    def _curvatures(self) -> Array:
        lowest, _ = self.mesh.lowest_modes(_EXACT_MODES)
        further = np.geomspace(lowest[-1], self.mesh.highest_eigenvalue, _FURTHER_MODES)
        return np.unique(np.append(lowest, further))

    def modes(self) -> Modes:
        """A neighbour mean does not share the Laplacian's modes. It is given the gain that it
        would have among equilateral triangles."""
        from scipy.special import j0

        wavenumber = np.sqrt(self._curvatures)
        return Modes(wavenumber, -self._curvatures, j0(wavenumber * self.unit_length))

    continuum_modes = modes

    # Noise

    def for_noise(self, cutoff_wavelength: float | None) -> Torus:
        return Torus(self.rows, self.columns, None)

    def noise_mixing(self, cutoff_wavelength: float | None, by_area: bool) -> Mixing | None:
        """A small vertex gets more of a field's noise, so long waves have the same power on any
        mesh."""
        if cutoff_wavelength is None and not by_area:
            return None
        if ("noise", cutoff_wavelength) not in self._known:
            from scipy import sparse

            matrix, area = sparse.eye_array(len(self.mesh), format="csr"), self.unit_length**2
            if cutoff_wavelength:
                width = cutoff_wavelength * math.sqrt(math.log(2)) / (2 * math.pi)
                matrix, area = self.mesh.blur(width, _FAINTEST_NOISE), 4 * math.pi * width**2
            scaled = matrix * np.sqrt(area / self.mesh.areas)
            self._known["noise", cutoff_wavelength] = self._mixing(scaled)
        return self._known["noise", cutoff_wavelength]


def _breadth_first(mesh: "Mesh") -> Indices:
    """Each piece in rings round its first vertex, a ring in the order of its neighbours in the one
    before. Checkpoints are stored in this order, so it must never change."""
    is_new, order = np.ones(len(mesh), bool), []
    starts, neighbours = mesh.links.indptr, mesh.links.sorted_indices().indices
    while is_new.any():
        ring = np.array([is_new.argmax()])
        while len(ring):
            order.append(ring)
            is_new[ring] = False
            counts = starts[ring + 1] - starts[ring]
            within = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
            met = neighbours[starts[ring].repeat(counts) + within]
            met = met[is_new[met]]
            ring = met[np.sort(np.unique(met, return_index=True)[1])]
    return np.concatenate(order)
