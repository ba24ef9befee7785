"""Uniform equilibria: the states in which every site is alike and nothing changes."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from fieldsim.arrays import Array, Indices
from fieldsim.equations import Model
from fieldsim.equations.declarations import Equation, Variable, names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import undelayed, uniform
from fieldsim.theory.intervals import Interval, OnIntervals
from fieldsim.theory.roots import (
    distinct,
    narrow_down,
    narrow_down_many,
    newton,
    nth_distinct,
    one_of_a_continuum,
)


class Equilibria:
    """Most variables follow from a few others (a synapse from the rate that drives it), so the
    search runs over those few alone. Interval arithmetic rules out all of their space but small
    boxes, in which Newton's method finds the roots."""

    def __init__(
        self,
        equations: Sequence[Equation],
        rests: Mapping[str, sympy.Expr],
        activity: sympy.Expr,
        ranges: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self._ranges = ranges or {}
        drives = {equation.variable: uniform(undelayed(equation.drive)) for equation in equations}
        # A variable that nothing drives is at rest anywhere.
        self.balances = {
            name: symbol(name) - rests[name] if drive == 0 else drive
            for name, drive in drives.items()
        }
        self.unknowns, self.formulas = _eliminate(self.balances)
        self._centre = array_function([sympy.S(rests[name]) for name in self.unknowns])
        # These functions take numbers as well as intervals.
        bounded = partial(array_function, library=OnIntervals())
        self._residuals = bounded([self.balances[name] for name in self.unknowns])
        self._evaluators = {name: bounded([formula]) for name, formula in self.formulas.items()}
        self.activity = uniform(undelayed(activity))
        self._activity = array_function([self.activity])

    def at(self, values: Mapping[str, float]) -> list[dict[str, float]]:
        """The least active comes first."""
        return self.search(values)[0]

    def search(self, values: Mapping[str, float]) -> tuple[list[dict[str, float]], bool]:
        """The equilibria, and whether all other places were ruled out."""
        fixed = {name: np.float64(value) for name, value in values.items()}

        residual, may_hold_a_root = partial(self._residual, fixed), partial(self._may_hold, fixed)
        with np.errstate(all="ignore"):
            centre = np.array(self._centre(fixed), float)
            roots, complete = [centre], True
            if self.unknowns:
                starts, complete = narrow_down(may_hold_a_root, centre)
                starts = np.vstack([centre, starts])
                roots = distinct(newton(lambda points, _: residual(points), starts)[0])
                roots = one_of_a_continuum(residual, roots, centre)
            states = [self._completed(fixed, root) for root in roots]
            states.sort(key=lambda state: self._activity(state)[0])
        found = [{name: float(state[name]) for name in self.balances} for state in states]
        return [state for state in found if self.is_allowed(state)], complete

    def for_many(self, values: Mapping[str, Any], count: int, position: int) -> dict[str, Array]:
        """The equilibrium at `position` in the list of each of `count` sets of values, which are
        arrays where they differ. All are searched at once; NaN is left where that fails."""

        def of(owners: Indices, dimensions: int = 1) -> dict[str, Any]:
            index = owners.reshape(-1, *[1] * (dimensions - 1))
            return {n: v[index] if np.ndim(v) else np.float64(v) for n, v in values.items()}

        owners = np.arange(count)
        with np.errstate(all="ignore"):
            roots = np.array([np.broadcast_to(c, count) for c in self._centre(of(owners))]).T
            roots = roots.reshape(count, len(self.unknowns)).astype(float)
            if self.unknowns:
                starts, owners = narrow_down_many(
                    lambda i, *box: self._may_hold(of(i), *box), roots
                )
                roots, which = newton(
                    lambda p, i: self._residual(of(owners[i], p.ndim - 1), p), starts
                )
                owners = owners[which]
            state = self._completed(of(owners), roots.T)
            activity = np.broadcast_to(self._activity(state)[0], len(owners))
            order = np.lexsort((activity, owners))
            order = order[np.broadcast_to(self.is_allowed(state), len(owners))[order]]
        chosen = nth_distinct(order, owners, roots, position)
        found = {name: np.full(count, np.nan) for name in self.balances}
        for name, column in found.items():
            column[owners[chosen]] = np.broadcast_to(state[name], len(owners))[chosen]
        return found

    def is_allowed(self, state: Mapping[str, Any]) -> Any:
        """Whether it is finite and within the variables' ranges, or on their ends to rounding."""
        allowed = np.True_
        for name in set(state) & set(self.balances):
            value, (low, high) = state[name], self._ranges.get(name, (-np.inf, np.inf))
            slack = 1e-9 * abs(value) + 1e-12
            allowed = (
                allowed & np.isfinite(value) & (low - slack <= value) & (value <= high + slack)
            )
        return allowed

    def _completed(self, values: Mapping[str, Any], unknowns: Iterable[Any]) -> dict[str, Any]:
        state = {**values, **dict(zip(self.unknowns, unknowns, strict=True))}
        for name, formula in self._evaluators.items():
            state[name] = formula(state)[0]
        return state

    def _residual(self, values: Mapping[str, Any], points: Array) -> Array:
        state = self._completed(values, np.moveaxis(points, -1, 0))
        return np.stack(np.broadcast_arrays(points[..., 0], *self._residuals(state))[1:], -1)

    def _may_hold(self, values: Mapping[str, Any], low: Array, high: Array) -> NDArray[np.bool_]:
        """Whether each box may hold a root."""
        state = self._completed(values, map(Interval, low.T, high.T))
        possible = np.ones(len(low), bool)
        for bounds in map(Interval.of, self._residuals(state)):
            possible &= ~(np.greater(bounds.low, 0) | np.less(bounds.high, 0))
        return possible


def _eliminate(balances: Mapping[str, sympy.Expr]) -> tuple[list[str], dict[str, sympy.Expr]]:
    """The unknowns to search over, and formulas for the rest in the order of their use."""
    formulas = {}
    for name, balance in balances.items():
        # Sigmoids stay whole: multiplied out, their denominators would get loose bounds.
        masks = {masked: sympy.Dummy() for masked in balance.atoms(sympy.Pow, sympy.Function)}
        expanded = sympy.expand_mul(balance.xreplace(masks))
        held, varying = expanded.as_independent(symbol(name), as_Add=True)
        slope = sympy.Add(*[term / symbol(name) for term in sympy.Add.make_args(varying)])
        held, slope = sympy.Tuple(held, slope).xreplace({d: masked for masked, d in masks.items()})
        if slope != 0 and not names_in(slope) & set(balances) and name not in names_in(held):
            formulas[name] = -held / slope
    unknowns = [name for name in balances if name not in formulas]
    solved: dict[str, sympy.Expr] = {}
    while formulas:
        needs = {name: names_in(formula) & set(formulas) for name, formula in formulas.items()}
        if ready := [name for name in formulas if not needs[name]]:
            solved |= {name: formulas.pop(name) for name in ready}
            continue
        links = {name: len(needs[name]) * sum(name in n for n in needs.values()) for name in needs}
        unknowns.append(max(links, key=links.__getitem__))
        del formulas[unknowns[-1]]
    return unknowns, solved


def equilibria_of(model: Model) -> Equilibria:
    """Of the whole model, with no variable left out or merged."""
    signal = model.definitions().get(symbol(model.signal), symbol(model.signal))
    rests = tuple((name, variable.rest) for name, variable in model.of_kind(Variable).items())
    return _shared(tuple(model.written_out()), rests, signal, tuple(model.ranges().items()))


@lru_cache(maxsize=32)
def _shared(equations: tuple, rests: tuple, signal: sympy.Expr, ranges: tuple) -> Equilibria:
    return Equilibria(equations, dict(rests), signal, dict(ranges))
