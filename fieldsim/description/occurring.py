"""The values that a run's parameters really take together, at some site and at some time."""

import math
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any

import numpy as np
import sympy

from fieldsim.arrays import Array
from fieldsim.description.courses import Course
from fieldsim.description.run import Run
from fieldsim.equations.declarations import names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.geometry.maps import Map
from fieldsim.geometry.torus import Torus

NOW = symbol("time.now")
# A function of a course may peak anywhere between its corners, so there are this many samples.
_TIMES, _STRETCHES = 8192, 1024
_PIECE_VALUES = 2**20
_MOST_CORNERED = 4


def range_of(expression: sympy.Expr, run: Run, until: float) -> tuple[float, float]:
    """The lowest and highest value of a function of the parameters and `NOW`; or NaN."""
    evaluate, ends = array_function([expression]), []
    with np.errstate(all="ignore"):
        for piece in _pieces(run, names_in(expression), until):
            (values,) = evaluate(piece)
            ends += [np.min(values), np.max(values)]
    return float(np.min(ends)), float(np.max(ends))


def demanding_values(run: Run, names: Collection[str], until: float) -> list[dict[str, float]]:
    """The typical values, with those of `names` that vary as near as they ever come to each
    corner of their ranges, and to the middle."""
    ranges = {
        name: value.extremes
        for name, value in run.values.items()
        if name in names and not isinstance(value, float)
    }
    if not ranges:
        return [run.typical_values]
    lows, highs = np.array(list(ranges.values())).T
    # Names that share a course or a map count once.
    sources = list(dict.fromkeys(run.values[name] for name in ranges))
    targets = _corners(len(sources))[:, [sources.index(run.values[name]) for name in ranges]]
    nearest, distances = np.zeros(targets.shape), np.full(len(targets), np.inf)
    for piece in _pieces(run, ranges, until, thinned=True):
        points = np.stack(np.broadcast_arrays(*(piece[name] for name in ranges)), -1)
        points = points.reshape(-1, len(ranges))
        scaled = (points - lows) / (highs - lows)
        for index, target in enumerate(targets):
            apart = ((scaled - target) ** 2).sum(axis=1)
            if apart.min() < distances[index]:
                nearest[index], distances[index] = points[apart.argmin()], apart.min()
    distinct = np.unique(nearest, axis=0).tolist()
    return [run.typical_values | dict(zip(ranges, point, strict=True)) for point in distinct]


def _corners(count: int) -> Array:
    """Of the unit cube, and its middle. Of many, only those at or next to all low or all high."""
    if count <= _MOST_CORNERED:
        corners = np.array(list(product((0, 1), repeat=count)))
    else:
        near_low = np.vstack([np.zeros(count), np.eye(count)])
        corners = np.vstack([near_low, 1 - near_low])
    return np.vstack([corners, np.full(count, 0.5)])


def _pieces(
    run: Run, names: Collection[str], until: float, thinned: bool = False
) -> Iterator[dict[str, Any]]:
    """Values by name, which broadcast to [time, site]."""
    values = {name: value for name, value in run.values.items() if name in names}
    courses = {name: value for name, value in values.items() if isinstance(value, Course)}
    maps = {name: value for name, value in values.items() if isinstance(value, Map)}
    constants = {name: np.float64(v) for name, v in values.items() if isinstance(v, float)}
    members = {name: values for name, values in run.member_values.items() if name in names}
    maps = {name: value for name, value in maps.items() if name not in members}
    for sites in _in_each_member(_distinct_sites(run.geometry.whole, maps.values()), members):
        in_space = dict(zip([*maps, *members], sites, strict=True))
        count = max(1, _PIECE_VALUES // sites.shape[1])
        times = _times(courses.values(), until, min(_TIMES, count), thinned)[:, None]
        for first in range(0, len(times), count):
            now = times[first : first + count]
            in_time = {name: course.at(now) for name, course in courses.items()}
            yield constants | in_time | in_space | {NOW.name: now}


def _times(courses: Collection[Course], until: float, wanted: int, thinned: bool) -> Array:
    if not courses:
        return np.zeros(1)
    corners = np.concatenate([[0.0], *(_peaks(c) if thinned else c.corners for c in courses)])
    corners = np.unique(np.clip(corners, 0, until))
    between = max(2, math.ceil(wanted / len(corners)))
    positions = np.arange((len(corners) - 1) * between + 1) / between
    return np.interp(positions, np.arange(len(corners)), corners)


def _peaks(course: Course) -> Array:
    """Its corners; of very many, only the lowest and the highest in each stretch."""
    if len(corners := course.corners) <= _TIMES:
        return corners
    stretches = np.pad(corners, (0, -len(corners) % _STRETCHES), mode="edge").reshape(
        _STRETCHES, -1
    )
    values = course.at(stretches)
    return stretches[np.arange(_STRETCHES), [values.argmin(axis=1), values.argmax(axis=1)]].ravel()


def _distinct_sites(geometry: Torus, maps: Collection[Map]) -> Iterator[Array]:
    """Some rows at a time, as [map, site]. Of a run of sites that are alike, one is enough."""
    if not maps:
        yield np.empty((0, 1))
        return
    height = max(1, _PIECE_VALUES // 4 // geometry.columns)
    for top in range(0, geometry.rows, height):
        rows = np.arange(top, min(top + height, geometry.rows))
        sites = np.array([values.on(geometry, rows).ravel() for values in maps])
        sites = sites[:, np.lexsort(sites)]
        yield sites[:, np.append(True, np.diff(sites).any(axis=0))]


def _in_each_member(pieces: Iterator[Array], members: dict[str, Array]) -> Iterator[Array]:
    """Each site of each piece with each distinct set of the members' values, as further maps."""
    if not members:
        yield from pieces
        return
    distinct = np.unique(np.array(list(members.values())), axis=1)
    for sites in pieces:
        count = max(1, _PIECE_VALUES // sites.shape[1])
        for some in np.split(distinct, range(count, distinct.shape[1], count), axis=1):
            repeated = np.repeat(sites, some.shape[1], axis=1)
            yield np.vstack([repeated, np.tile(some, sites.shape[1])])
