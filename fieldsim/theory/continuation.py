"""Equilibria followed along one parameter, and the points where their stability changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fieldsim.arrays import Array
from fieldsim.errors import warn
from fieldsim.theory.derivatives import Differentiable
from fieldsim.theory.eigenvalues import NEUTRAL, Fastest, eigenvalues, fastest_mode
from fieldsim.theory.problem import Problem

_SEARCHES, _MOST_POINTS = 9, 2000
# Along a branch, where the parameter's range and the spread of the equilibria are each one long.
_LONGEST_STEP, _SHORTEST_STEP, _PRECISION = 0.015, 1e-9, 1e-9
_STRAIGHTNESS = 0.985


@dataclass(frozen=True)
class Point:
    value: float
    state: dict[str, float]
    fastest: Fastest


@dataclass(frozen=True)
class Bifurcation:
    """`kind` is fold, branch, hopf or waves. The point's `fastest` is the mode that crosses."""

    kind: str
    point: Point


@dataclass(frozen=True)
class _Place:
    """`position` is the scaled state, followed by the share of the parameter's range."""

    position: Array
    tangent: Array


class Continuation:
    """Pseudo-arclength continuation of the parameters `names`, together, from `low` to `high`."""

    def __init__(self, problem: Problem, names: Sequence[str], low: float, high: float) -> None:
        self._problem, self._names = problem, names
        self._variables = list(problem.equilibria.balances)
        self._balances = Differentiable(list(problem.equilibria.balances.values()))
        seeds = np.array(
            [
                [*state.values(), value]
                for value in np.linspace(low, high, _SEARCHES)
                for state in problem.equilibria.at(self._values(value))
            ]
        ).reshape(-1, len(self._variables) + 1)
        sizes = np.abs(seeds).max(axis=0, initial=0)
        spread = np.ptp(seeds, axis=0) + 0.01 * sizes if len(seeds) else sizes
        self._scale = np.where(sizes > 1e-9, spread, 1) * np.sqrt(len(self._variables))
        self._scale[-1] = high - low
        self._origin = np.append(np.zeros(len(self._variables)), low)
        self._seeds = list((seeds - self._origin) / self._scale)

    def branches(self) -> Iterator[tuple[list[Point], list[Bifurcation]]]:
        while self._seeds:
            seed = self._seeds.pop(0)
            if not np.isfinite(slopes := self._linearised(seed)[1]).all():
                continue
            tangent = np.linalg.svd(slopes)[2][-1]
            tangent *= np.sign(tangent[-1]) or 1
            places, closed = self._follow(_Place(seed, tangent))
            if not closed:
                back = self._follow(_Place(seed, -tangent))[0][:0:-1]
                places = [_Place(earlier.position, -earlier.tangent) for earlier in back] + places
            yield self._examined(places)

    def _values(self, value: float) -> dict[str, float]:
        return self._problem.values | dict.fromkeys(self._names, value)

    def _unscaled(self, position: Array) -> tuple[float, dict[str, float]]:
        *state, value = (position * self._scale + self._origin).tolist()
        return value, dict(zip(self._variables, state, strict=True))

    def _linearised(self, position: Array) -> tuple[Array, Array]:
        value, state = self._unscaled(position)
        residual, slopes = self._balances.at(self._values(value) | state, [*state, *self._names])
        by_parameter = slopes[:, len(state) :].sum(axis=1, keepdims=True)
        slopes = np.hstack([slopes[:, : len(state)], by_parameter]) * self._scale
        sizes = np.abs(slopes).max(axis=1) + 1e-300
        return residual / sizes, slopes / sizes[:, None]

    def _corrected(self, guess: Array, normal: Array, onward: Array) -> _Place | None:
        """Where the branch meets the plane through `guess`."""
        position = guess
        for _ in range(12):
            residual, slopes = self._linearised(position)
            if not (np.isfinite(slopes).all() and np.isfinite(residual).all()):
                return None
            change = np.linalg.lstsq(np.vstack([slopes, normal]), np.append(residual, 0))[0]
            position = position - change
            if np.abs(change).max() < 1e-11 * (1 + np.abs(position).max()):
                if np.abs(residual).max() > 1e-8:
                    return None
                tangent = np.linalg.lstsq(np.vstack([slopes, onward]), np.eye(len(guess))[-1])[0]
                return _Place(position, tangent / np.linalg.norm(tangent))
        return None

    def _follow(self, start: _Place) -> tuple[list[_Place], bool]:
        """To an end of the range, or round to the start again."""
        places, step, along = [start], _LONGEST_STEP / 8, np.eye(len(start.position))[-1]
        while len(places) < _MOST_POINTS and step > _SHORTEST_STEP:
            here = places[-1]
            guess, normal = here.position + step * here.tangent, here.tangent
            if last := not 0 <= guess[-1] <= 1:
                to_end = (np.clip(guess[-1], 0, 1) - here.position[-1]) / here.tangent[-1]
                if to_end < _SHORTEST_STEP:
                    return places, False
                guess, normal = here.position + to_end * here.tangent, along
            there = self._corrected(guess, normal, here.tangent)
            if (
                there is None
                or there.tangent @ here.tangent < _STRAIGHTNESS
                or np.linalg.norm(there.position - guess) > step / 5
                or not -1e-12 <= there.position[-1] <= 1 + 1e-12
            ):
                step /= 2
                continue
            self._seeds = [seed for seed in self._seeds if not self._passes(here, there, seed)]
            if len(places) > 2 and self._passes(here, there, start.position):
                return [*places, start], True
            places.append(there)
            if last:
                return places, False
            step = min(1.5 * step, _LONGEST_STEP * max(1, np.abs(there.position).max() / 30))
        warn("a branch of equilibria could not be followed to its end: it diverges or has a kink.")
        return places, False

    def _passes(self, here: _Place, there: _Place, position: Array) -> bool:
        chord = there.position - here.position
        share = (position - here.position) @ chord / (chord @ chord)
        if not -1e-6 <= share <= 1 + 1e-6:
            return False
        guess = here.position + share * chord
        if np.linalg.norm(guess - position) > np.linalg.norm(chord):
            return False
        found = self._corrected(guess, chord, chord)
        return found is not None and bool(np.linalg.norm(found.position - position) < 1e-6)

    def _examined(self, places: list[_Place]) -> tuple[list[Point], list[Bifurcation]]:
        points = [self._point(place) for place in places]
        counts = [self._growing(place) for place in places]
        bifurcations = []
        for i, (here, there) in enumerate(pairwise(places)):
            found = list(self._crossings(here, there, counts[i], counts[i + 1]))
            if points[i].fastest.decays != points[i + 1].fastest.decays:
                found += self._onset_of_waves(here, there, points[i].fastest.decays)
            bifurcations += found
        return points, bifurcations

    def _point(self, place: _Place) -> Point:
        value, state = self._unscaled(place.position)
        linear = self._problem.linear(self._values(value), state)
        return Point(value, state, fastest_mode(linear, self._problem.modes))

    def _uniform_rates(self, place: _Place) -> np.ndarray:
        value, state = self._unscaled(place.position)
        linear = self._problem.linear(self._values(value), state)
        return eigenvalues(linear, self._problem.modes, np.zeros(1, np.intp))[0]

    def _growing(self, place: _Place) -> int:
        return int((self._uniform_rates(place).real > NEUTRAL).sum())

    def _between(self, here: _Place, there: _Place) -> _Place | None:
        """None once the two are as close as is wanted."""
        chord = there.position - here.position
        if np.linalg.norm(chord) < _PRECISION:
            return None
        return self._corrected(here.position + chord / 2, chord / np.linalg.norm(chord), chord)

    def _crossings(
        self, here: _Place, there: _Place, before: int, after: int, turns: bool | None = None
    ) -> Iterator[Bifurcation]:
        """Bisects wherever the number of growing uniform modes changes."""
        if before == after:
            return
        turns = here.tangent[-1] * there.tangent[-1] <= 0 if turns is None else turns
        if middle := self._between(here, there):
            count = self._growing(middle)
            yield from self._crossings(here, middle, before, count, turns)
            yield from self._crossings(middle, there, count, after, turns)
            return
        rates = self._uniform_rates(here)
        rate = complex(rates[np.abs(rates.real).argmin()])
        kind = "hopf" if abs(rate.imag) > 1e-3 else "fold" if turns else "branch"
        yield Bifurcation(kind, Point(*self._unscaled(here.position), Fastest(rate, 0.0)))

    def _onset_of_waves(self, here: _Place, there: _Place, decays: bool) -> list[Bifurcation]:
        """Where stability is lost, unless the uniform mode is the first to grow."""
        while middle := self._between(here, there):
            same = self._point(middle).fastest.decays == decays
            here, there = (middle, there) if same else (here, middle)
        point = self._point(there if decays else here)
        return [Bifurcation("waves", point)] if point.fastest.wavenumber else []
