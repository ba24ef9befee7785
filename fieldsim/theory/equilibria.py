"""Uniform equilibria: the states in which every site is alike and nothing changes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from fieldsim.arrays import Array
from fieldsim.equations import Model
from fieldsim.equations.declarations import Equation, Variable, names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import undelayed, uniform
from fieldsim.theory.intervals import Interval, OnIntervals

# Boxes are even in asinh(distance from rest / _FINEST_SCALE), out to _REACH.
_FINEST_SCALE, _REACH = 1e-3, 1e9
_WIDEST, _SMALL_ENOUGH, _SMALL_BOX = 2 * np.arcsinh(_REACH / _FINEST_SCALE), 0.05, 2e-3
_MOST_BOXES, _MOST_STARTS, _ITERATIONS = 10_000, 400, 60
_FEW_ROOTS = 3
_SHORTER_STEPS = 0.5 ** np.arange(0, 12, 1.5)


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
        self._unknowns, solved = _eliminate(self.balances)
        self._centre = array_function([sympy.S(rests[name]) for name in self._unknowns])
        # These functions take numbers as well as intervals.
        bounded = partial(array_function, library=OnIntervals())
        self._residuals = bounded([self.balances[name] for name in self._unknowns])
        self._formulas = {name: bounded([formula]) for name, formula in solved.items()}
        self._activity = array_function([uniform(undelayed(activity))])

    def at(self, values: Mapping[str, float]) -> list[dict[str, float]]:
        """The least active comes first."""
        return self.search(values)[0]

    def search(self, values: Mapping[str, float]) -> tuple[list[dict[str, float]], bool]:
        """The equilibria, and whether all other places were ruled out."""
        fixed = {name: np.float64(value) for name, value in values.items()}

        def completed(unknowns: Iterable[Any]) -> dict[str, Any]:
            state = fixed | dict(zip(self._unknowns, unknowns, strict=True))
            for name, formula in self._formulas.items():
                state[name] = formula(state)[0]
            return state

        def residual(points: Array) -> Array:
            state = completed(np.moveaxis(points, -1, 0))
            return np.stack(np.broadcast_arrays(points[..., 0], *self._residuals(state))[1:], -1)

        def may_hold_a_root(low: Array, high: Array) -> NDArray[np.bool_]:
            state = completed(map(Interval, low.T, high.T))
            possible = np.ones(len(low), bool)
            for bounds in map(Interval.of, self._residuals(state)):
                possible &= ~(np.greater(bounds.low, 0) | np.less(bounds.high, 0))
            return possible

        with np.errstate(all="ignore"):
            centre = np.array(self._centre(fixed), float)
            roots, complete = [centre], True
            if self._unknowns:
                starts, complete = _narrow_down(may_hold_a_root, centre)
                roots = _distinct(_newton(residual, np.vstack([centre, starts])))
                roots = _one_of_a_continuum(residual, roots, centre)
            states = [completed(root) for root in roots]
            states.sort(key=lambda state: self._activity(state)[0])
        found = [{name: float(state[name]) for name in self.balances} for state in states]
        return [state for state in found if self.is_allowed(state)], complete

    def is_allowed(self, state: Mapping[str, float]) -> bool:
        """Whether it is finite and within the variables' ranges, or on their ends to rounding."""
        for name, value in state.items():
            low, high = self._ranges.get(name, (-np.inf, np.inf))
            slack = 1e-9 * abs(value) + 1e-12
            if not (np.isfinite(value) and low - slack <= value <= high + slack):
                return False
        return True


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


def _narrow_down(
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


def _at_all_scales(centre: Array) -> Array:
    """Offsets of either sign from 1e-4 to 1e3: half of one size in all unknowns, half mixed."""
    random = np.random.default_rng(0)
    shape = (_MOST_STARTS, len(centre))
    exponents = random.uniform(-4, 3, shape)
    exponents[::2] = np.linspace(-3, 2.5, _MOST_STARTS // 2)[:, None] + exponents[::2] / 14
    offsets = random.choice([-1, 1], shape) * 10**exponents
    return centre + offsets


def _newton(residual: Callable[[Array], Array], points: Array) -> list[Array]:
    """Damped Newton from all `points` at once. A step must shorten the next Newton step."""
    roots: list[Array] = []
    for _ in range(_ITERATIONS):
        size = np.abs(points) + 1e-6
        jacobian = _jacobians(residual, points)
        here = residual(points)
        determinant = np.linalg.det(jacobian)
        usable = np.isfinite(determinant) & (determinant != 0)
        # Where nothing pulls a variable back, any value is at rest: keep the first such point.
        if not roots:
            roots += list(points[~usable & (here == 0).all(axis=1)][:1])
        points, size, inverse = points[usable], size[usable], np.linalg.inv(jacobian[usable])
        step = -np.einsum("pij,pj->pi", inverse, here[usable])
        done = (np.abs(step) < 1e-10 * size).all(axis=1)
        roots += list((points + step)[done])
        points, step, inverse = points[~done], step[~done], inverse[~done]
        trials = points[:, None] + _SHORTER_STEPS[:, None] * step[:, None]
        following = np.linalg.norm(np.einsum("pij,ptj->pti", inverse, residual(trials)), axis=2)
        better = following < np.linalg.norm(step, axis=1)[:, None]
        points = trials[np.arange(len(points)), better.argmax(axis=1)][better.any(axis=1)]
        if not len(points):
            break
    return roots


def _jacobians(residual: Callable[[Array], Array], points: Array) -> Array:
    size = np.abs(points) + 1e-6
    nudges = 1e-6 * size[:, :, None] * np.eye(points.shape[1])
    slopes = residual(points[:, None] + nudges) - residual(points[:, None] - nudges)
    return slopes.transpose(0, 2, 1) / (2e-6 * size[:, None, :])


def _one_of_a_continuum(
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


def _distinct(roots: list[Array]) -> list[Array]:
    kept: list[Array] = []
    left = np.array(roots)
    while len(left):
        kept.append(left[0])
        left = left[~np.isclose(left, left[0], rtol=1e-6, atol=1e-11).all(axis=1)]
    return kept


def equilibria_of(model: Model) -> Equilibria:
    """Of the whole model, with no variable left out or merged."""
    signal = model.definitions().get(symbol(model.signal), symbol(model.signal))
    rests = tuple((name, variable.rest) for name, variable in model.of_kind(Variable).items())
    return _shared(tuple(model.written_out()), rests, signal, tuple(model.ranges().items()))


@lru_cache(maxsize=32)
def _shared(equations: tuple, rests: tuple, signal: sympy.Expr, ranges: tuple) -> Equilibria:
    return Equilibria(equations, dict(rests), signal, dict(ranges))
