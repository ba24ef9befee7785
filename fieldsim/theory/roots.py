"""All the roots of a few equations: boxes rule out where they are not, and Newton finds them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices

# Boxes are even in asinh(distance from rest / _FINEST_SCALE), out to _REACH.
_FINEST_SCALE, _REACH = 1e-3, 1e9
_WIDEST, _SMALL_ENOUGH, _SMALL_BOX = 2 * np.arcsinh(_REACH / _FINEST_SCALE), 0.05, 2e-3
_MOST_BOXES, _MOST_STARTS, _ITERATIONS = 10_000, 400, 60
_FEW_ROOTS = 3
_SHORTER_STEPS = 0.5 ** np.arange(0, 12, 1.5)


def narrow_down(
    may_hold_a_root: Callable[[Array, Array], NDArray[np.bool_]], centre: Array
) -> tuple[Array, bool]:
    """Points to start from, and whether the boxes around them became small."""

    def position(stretched: Array) -> Array:
        return centre + _FINEST_SCALE * np.sinh(stretched)

    widths = np.full(len(centre), _WIDEST)
    corners = -widths[None] / 2
    while widths.max() > _SMALL_BOX and 0 < len(corners) <= _MOST_BOXES:
        axis, parts = widths.argmax(), int(np.clip(1024 // len(corners), 2, 16))
        widths[axis] /= parts
        shifts = np.outer(np.arange(parts), widths * (np.arange(len(centre)) == axis))
        corners = (corners[:, None] + shifts).reshape(-1, len(centre))
        # The boxes overlap, so that rounding cannot lose a root on a face.
        low, high = position(corners - widths / 1000), position(corners + widths * 1.001)
        corners = corners[may_hold_a_root(low, high)]
    complete, cell = not len(corners) or bool(widths.max() < _SMALL_ENOUGH), widths
    # One box from each cell of an ever coarser lattice, so that no cluster is left out.
    while len(corners) > _MOST_STARTS and cell.min() < _WIDEST:
        cell = 2 * cell
        corners = corners[np.unique((corners + _WIDEST) // cell, axis=0, return_index=True)[1]]
    starts = position(corners + widths / 2)
    return starts if complete else np.vstack([starts, _at_all_scales(centre)]), complete


def narrow_down_many(
    may_hold_a_root: Callable[[Indices, Array, Array], NDArray[np.bool_]], centres: Array
) -> tuple[Array, Indices]:
    """Points to start from, and whose they are. One whose boxes do not thin out gets none."""
    count, unknowns = centres.shape
    widths, owners = np.full(unknowns, _WIDEST), np.arange(count)
    corners, given_up = np.tile(-widths / 2, (count, 1)), np.zeros(count, bool)

    def position(stretched: Array) -> Array:
        return centres[owners] + _FINEST_SCALE * np.sinh(stretched)

    while widths.max() > _SMALL_BOX:
        axis = widths.argmax()
        widths[axis] /= 3
        shifts = np.outer(np.arange(3), widths * (np.arange(unknowns) == axis))
        corners, owners = (corners[:, None] + shifts).reshape(-1, unknowns), owners.repeat(3)
        low, high = position(corners - widths / 1000), position(corners + widths * 1.001)
        possible = may_hold_a_root(owners, low, high)
        given_up |= np.bincount(owners[possible], minlength=count) > _MOST_BOXES // 5
        corners, owners = (array[possible & ~given_up[owners]] for array in (corners, owners))
    searched = np.flatnonzero(~given_up)
    starts = np.vstack([centres[searched], position(corners + widths / 2)])
    return starts, np.append(searched, owners)


def nth_distinct(order: Indices, owners: Indices, roots: Array, position: int) -> Indices:
    """Of each owner's roots in that `order`, the one at `position`: as it was first found."""
    if not len(order):
        return order
    new_owner = np.append(True, np.diff(owners[order]) != 0)
    alike = np.isclose(roots[order[1:]], roots[order[:-1]], rtol=1e-6, atol=1e-11).all(axis=1)
    begins = np.flatnonzero(new_owner | np.append(True, ~alike))
    ranks = np.arange(len(begins))
    ranks -= np.maximum.accumulate(ranks * new_owner[begins])
    return np.minimum.reduceat(order, begins)[ranks == position]


def _at_all_scales(centre: Array) -> Array:
    """Offsets of either sign from 1e-4 to 1e3: half of one size in all unknowns, half mixed."""
    random = np.random.default_rng(0)
    shape = (_MOST_STARTS, len(centre))
    exponents = random.uniform(-4, 3, shape)
    exponents[::2] = np.linspace(-3, 2.5, _MOST_STARTS // 2)[:, None] + exponents[::2] / 14
    offsets = random.choice([-1, 1], shape) * 10**exponents
    return centre + offsets


def newton(residual_of: Callable[[Array, Indices], Array], starts: Array) -> tuple[Array, Indices]:
    """Damped Newton from all `starts` at once. A step must shorten the next Newton step.

    Returns the roots, and from which start each came. `residual_of` is told that of its points.
    """
    roots: list[Array] = []
    sources, points, which = [], starts, np.arange(len(starts))
    for _ in range(_ITERATIONS):
        size = np.abs(points) + 1e-6
        jacobian = _jacobians(residual_of, points, which)
        here = residual_of(points, which)
        determinant = np.linalg.det(jacobian)
        usable = np.isfinite(determinant) & (determinant != 0)
        # Where nothing pulls a variable back, any value is at rest: keep the first such point.
        if not any(len(found) for found in roots):
            resting = np.flatnonzero(~usable & (here == 0).all(axis=1))[:1]
            roots.append(points[resting])
            sources.append(which[resting])
        which = which[usable]
        points, size, inverse = points[usable], size[usable], np.linalg.inv(jacobian[usable])
        step = -np.einsum("pij,pj->pi", inverse, here[usable])
        done = (np.abs(step) < 1e-10 * size).all(axis=1)
        roots.append((points + step)[done])
        sources.append(which[done])
        points, step, inverse, which = points[~done], step[~done], inverse[~done], which[~done]
        trials = points[:, None] + _SHORTER_STEPS[:, None] * step[:, None]
        following = np.einsum("pij,ptj->pti", inverse, residual_of(trials, which))
        following = np.linalg.norm(following, axis=2)
        better = following < np.linalg.norm(step, axis=1)[:, None]
        points = trials[np.arange(len(points)), better.argmax(axis=1)][better.any(axis=1)]
        which = which[better.any(axis=1)]
        if not len(points):
            break
    return np.concatenate(roots), np.concatenate(sources)


def _jacobians(residual: Callable[..., Array], points: Array, *more: Any) -> Array:
    size = np.abs(points) + 1e-6
    nudges = 1e-6 * size[:, :, None] * np.eye(points.shape[1])
    slopes = residual(points[:, None] + nudges, *more) - residual(points[:, None] - nudges, *more)
    return slopes.transpose(0, 2, 1) / (2e-6 * size[:, None, :])


def one_of_a_continuum(
    residual: Callable[[Array], Array], roots: list[Array], centre: Array
) -> list[Array]:
    """Where something is conserved, equilibria form whole lines, on which the search lands at
    random. Of those only the nearest to `centre` is kept."""
    if len(roots) <= _FEW_ROOTS:
        return roots
    points = np.array(roots)
    # A slope that is only rounding does not survive a slight move.
    moves = 1 + 1e-5 * np.arange(4)
    slopes = np.array([np.linalg.det(_jacobians(residual, points * move)) for move in moves])
    isolated = np.ptp(slopes, axis=0) < 0.1 * np.abs(slopes[0])
    others = sorted(points[~isolated], key=lambda root: np.abs(root - centre).max())
    return [*points[isolated], *others[:1]]


def distinct(roots: Array) -> list[Array]:
    kept: list[Array] = []
    left = np.array(roots)
    while len(left):
        kept.append(left[0])
        left = left[~np.isclose(left, left[0], rtol=1e-6, atol=1e-11).all(axis=1)]
    return kept
