"""Triangle meshes: their checks, their operators and their modes. Lengths are in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fieldsim.arrays import Array, Indices
from fieldsim.errors import BadInput

_MOST_WEIGHTS = 4e7


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` are [vertex, xyz]. Seen from outside, `triangles` turn anticlockwise."""

    points: Array
    triangles: Indices

    def __len__(self) -> int:
        return len(self.points)

    @classmethod
    def joined(cls, parts: list["Mesh"]) -> "Mesh":
        firsts = np.cumsum([0, *map(len, parts[:-1])])
        triangles = [part.triangles + first for part, first in zip(parts, firsts, strict=True)]
        return cls(np.concatenate([part.points for part in parts]), np.concatenate(triangles))

    @classmethod
    def sphere(cls, radius: float, subdivisions: int) -> "Mesh":
        """An icosahedron, each of whose triangles is cut in four that many times."""
        golden = (1 + 5**0.5) / 2
        corners = [(0, a, b * golden) for a in (-1, 1) for b in (-1, 1)]
        points = np.concatenate([np.roll(corners, turn, axis=1) for turn in range(3)])
        points, triangles = _on_unit_sphere(points), triangles_around(points)
        for _ in range(subdivisions):
            edges, of_triangle = np.unique(_edges(triangles), axis=0, return_inverse=True)
            (a, b, c), (ab, bc, ca) = triangles.T, len(points) + of_triangle.reshape(-1, 3).T
            points = np.concatenate([points, _on_unit_sphere(points[edges].sum(axis=1))])
            quarters = [(a, ab, ca), (b, bc, ab), (c, ca, bc), (ab, bc, ca)]
            triangles = np.concatenate([np.column_stack(each) for each in quarters])
        return cls(radius * points, triangles)

    def require_sound(self) -> None:
        if not np.isfinite(self.points).all():
            raise BadInput("some coordinates are not finite. Mend them.")
        if self.triangles.min() < 0 or self.triangles.max() >= len(self):
            raise BadInput(f"a triangle names a vertex outside 0 to {len(self) - 1}. Mend it.")
        if (extent := np.ptp(self.points, axis=0).max()) < 1e-3:
            raise BadInput(f"it is {1000 * extent:.3g} mm across, so probably in metres. Use mm.")
        areas = self._triangle_areas
        if len(flat := np.flatnonzero(areas <= 1e-6 * np.median(areas))):
            raise BadInput(f"triangle {flat[0]} has no area ({len(flat)} in all). Remesh it.")
        if len(stray := np.setdiff1d(np.arange(len(self)), self.triangles)):
            raise BadInput(
                f"vertex {stray[0]} is in no triangle ({len(stray)} in all). Remove such vertices."
            )
        edges = _edges(self.triangles)
        keys, counts = np.unique(edges @ [len(self), 1], return_counts=True)
        if counts.max() > 2:
            first, second = divmod(keys[counts.argmax()], len(self))
            raise BadInput(
                f"{counts.max()} triangles share the edge from vertex {first} to {second}, so it "
                "is no manifold. Remove all but two."
            )

    @cached_property
    def triangle_normals(self) -> Array:
        """Each as long as its triangle's area."""
        a, b, c = self.points[self.triangles.T]
        return np.cross(b - a, c - a) / 2

    @property
    def _triangle_areas(self) -> Array:
        return np.linalg.norm(self.triangle_normals, axis=1)

    @cached_property
    def areas(self) -> Array:
        """Of each vertex: a third of each of its triangles."""
        return self._to_vertices(self._triangle_areas) / 3

    @property
    def normals(self) -> Array:
        return _on_unit_sphere(
            np.column_stack(list(map(self._to_vertices, self.triangle_normals.T)))
        )

    def _to_vertices(self, of_triangles: Array) -> Array:
        return np.bincount(self.triangles.ravel(), of_triangles.repeat(3), len(self)).astype(float)

    @cached_property
    def links(self) -> sparse.csr_array:
        """One for each pair of neighbours."""
        links = self._on_edges(np.ones(self.triangles.size))
        links.data[:] = 1
        return links

    @cached_property
    def edge_length(self) -> float:
        """The root mean square."""
        return float(np.sqrt(np.mean(self._lengths(self.links).data ** 2)))

    @cached_property
    def cotangents(self) -> sparse.csr_array:
        """For each edge, half the cotangents of the angles that face it."""
        corners = self.points[self.triangles]
        facing = np.roll(corners, -2, axis=1)
        dots = ((corners - facing) * (np.roll(corners, -1, axis=1) - facing)).sum(axis=2)
        return self._on_edges((dots / (4 * self._triangle_areas[:, None])).ravel())

    def _on_edges(self, values: Array) -> sparse.csr_array:
        first, second = _edges(self.triangles).T
        ends = np.append(first, second), np.append(second, first)
        return sparse.csr_array((np.tile(values, 2), ends), shape=(len(self), len(self)))

    def _lengths(self, pairs: sparse.csr_array) -> sparse.csr_array:
        ends = pairs.nonzero()
        lengths = np.linalg.norm(self.points[ends[0]] - self.points[ends[1]], axis=1)
        return sparse.csr_array((lengths, ends), shape=pairs.shape)

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self.cotangents.sum(axis=1)) - self.cotangents)

    @cached_property
    def highest_eigenvalue(self) -> float:
        """Of −∇², in 1/m². It is rounded, so that no machine's last bits choose the step."""
        from scipy.sparse.linalg import eigsh

        scale = sparse.diags_array(self.areas**-0.5)
        symmetric = scale @ self._stiffness @ scale
        (found,), _ = eigsh(symmetric, 1, which="LA", v0=self._first_guess, tol=1e-4)
        return float(f"{1.005 * found:.3g}")

    def lowest_modes(self, count: int) -> tuple[Array, Array]:
        """The eigenvalues of −∇², and its modes as [vertex, mode]: orthonormal under the areas."""
        from scipy.sparse.linalg import eigsh

        count, shift = min(count, len(self) - 2), -1 / self.areas.sum()
        mass = sparse.diags_array(self.areas)
        values, modes = eigsh(self._stiffness, count, mass, sigma=shift, v0=self._first_guess)
        order = np.argsort(values)
        return np.where(values > -1e-6 * shift, values, 0)[order], modes[:, order]

    @property
    def _first_guess(self) -> Array:
        return np.random.default_rng(0).normal(size=len(self))

    def blur(self, width: float, faintest: float = 1e-5) -> sparse.csr_array:
        """Diffusion, for as long as spreads a point on a plane into a Gaussian of that width.
        Weights under the share `faintest` of their row's largest are left out."""
        if len(self) * -2 * np.log(faintest) * np.pi * width**2 / self.areas.mean() > _MOST_WEIGHTS:
            raise BadInput(
                f"smoothing over {1000 * width:.3g} mm takes too many weights on this surface. Use "
                "a shorter width or cutoff_wavelength, or a coarser mesh."
            )
        time = width**2 / 2
        doublings = max(0, int(np.ceil(np.log2(time * self.highest_eigenvalue))))
        brief = sparse.diags_array(-time / 2**doublings / self.areas) @ self._stiffness
        matrix = _pruned(sparse.eye_array(len(self)) + brief + brief @ brief / 2, faintest)
        for _ in range(doublings):
            matrix = _pruned(matrix @ matrix, faintest)
        return matrix

    @cached_property
    def _paths(self) -> sparse.csr_array:
        """Chords over up to three edges, with which a shortest path is nearly straight."""
        reach = self.links + sparse.eye_array(len(self))
        return self._lengths(reach @ reach @ reach)

    def distances_from(self, vertex: int) -> Array:
        """Along the surface. Another of its pieces is infinitely far away."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._paths, indices=vertex)

    def nearest_vertex(self, point: tuple[float, ...]) -> int:
        return int(np.square(self.points - point).sum(axis=1).argmin())


def triangles_around(points: Array) -> Indices:
    """For points of a closed surface, all of which can be seen from their middle."""
    from scipy.spatial import ConvexHull

    directions = _on_unit_sphere(points - points.mean(axis=0))
    triangles = ConvexHull(directions).simplices
    turned = np.where(
        np.linalg.det(directions[triangles])[:, None] > 0, triangles, triangles[:, ::-1]
    )
    # The hull's own order is not promised, and a stored run depends on it.
    first = (turned.argmin(axis=1)[:, None] + np.arange(3)) % 3
    return np.unique(np.take_along_axis(turned, first, axis=1), axis=0).astype(np.int64)


def _on_unit_sphere(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _edges(triangles: Indices) -> Indices:
    """Three for each triangle, each with its lower vertex first."""
    return np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)


def _pruned(matrix: sparse.sparray, faintest: float) -> sparse.csr_array:
    """Without its faint weights, and with rows that still sum to one."""
    matrix = sparse.csr_array(matrix)
    largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    matrix.data[np.abs(matrix.data) < faintest * largest.repeat(np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    return sparse.csr_array(sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix)
