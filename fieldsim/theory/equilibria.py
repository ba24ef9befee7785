"""Uniform equilibria: the states in which every site is alike and nothing changes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy
from numpy.typing import NDArray

from fieldsim.equations.declarations import Equation, names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import undelayed, uniform

Array = NDArray[np.float64]
_STARTS = 400
_ITERATIONS = 60
_MOST_ROOTS = 30
_SHORTER_STEPS = 0.5 ** np.arange(0, 12, 1.5)


def equilibria(
    equations: Sequence[Equation], values: Mapping[str, float], rests: Mapping[str, float]
) -> list[dict[str, float]]:
    """Every equilibrium that Newton's method reaches from starts at all scales around `rests`.

    Most variables follow from a few others (a synapse from the rate that drives it), so the
    search runs over those few alone, where a few hundred starts cover the space densely.
    """
    balances = {each.variable: uniform(undelayed(each.drive)) for each in equations}
    # A variable that nothing drives is at rest anywhere.
    balances |= {name: symbol(name) - rests[name] for name, each in balances.items() if each == 0}
    unknowns, solved = _eliminate(balances)
    residuals = array_function([balances[name] for name in unknowns])
    formulas = {name: array_function([formula]) for name, formula in solved.items()}

    def completed(points: Array) -> dict[str, Array]:
        state: dict = {name: np.float64(value) for name, value in values.items()}
        state |= {name: points[..., index] for index, name in enumerate(unknowns)}
        for name, formula in formulas.items():
            state[name] = formula(state)[0]
        return state

    def residual(points: Array) -> Array:
        return np.stack(np.broadcast_arrays(points[..., 0], *residuals(completed(points)))[1:], -1)

    with np.errstate(all="ignore"):
        centre = np.array([rests[name] for name in unknowns])
        roots = _roots(residual, centre) if unknowns else [centre]
        states = [completed(root) for root in roots]
    found = [{name: float(state[name]) for name in balances} for state in states]
    return [state for state in found if np.isfinite(list(state.values())).all()]


def _eliminate(balances: Mapping[str, sympy.Expr]) -> tuple[list[str], dict[str, sympy.Expr]]:
    """The unknowns to search over, and formulas for the rest in the order of their use."""
    formulas = {}
    for name, balance in balances.items():
        held, varying = sympy.expand_mul(balance).as_independent(symbol(name), as_Add=True)
        slope = sympy.Add(*[term / symbol(name) for term in sympy.Add.make_args(varying)])
        if slope != 0 and not names_in(slope) & set(balances):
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


def _roots(residual: Callable[[Array], Array], centre: Array) -> list[Array]:
    """Distant starts find the outer roots of a cluster, so the search goes on between them."""
    roots, searched = _distinct(_newton(residual, _starts(centre))), 1
    while searched < len(roots) <= _MOST_ROOTS:
        shares = np.linspace(0, 1, 24)[1:-1, None]
        between = [
            a + shares * (b - a) for i, a in enumerate(roots) for b in roots[max(i + 1, searched) :]
        ]
        searched = len(roots)
        roots = _distinct(roots + _newton(residual, np.vstack(between)))
    return roots


def _starts(centre: Array) -> Array:
    """Offsets of either sign from 1e-4 to 1e3: half of one size in all unknowns, half mixed."""
    random = np.random.default_rng(0)
    shape = (_STARTS, len(centre))
    exponents = random.uniform(-4, 3, shape)
    exponents[::2] = np.linspace(-3, 2.5, _STARTS // 2)[:, None] + exponents[::2] / 14
    offsets = random.choice([-1, 1], shape) * 10**exponents
    return centre + np.vstack([np.zeros_like(centre), offsets])


def _newton(residual: Callable[[Array], Array], points: Array) -> list[Array]:
    """Damped Newton from all `points` at once. A step must shorten the next Newton step."""
    roots: list[Array] = []
    for _ in range(_ITERATIONS):
        size = np.abs(points) + 1e-6
        nudges = 1e-6 * size[:, :, None] * np.eye(points.shape[1])
        slopes = residual(points[:, None] + nudges) - residual(points[:, None] - nudges)
        jacobian = slopes.transpose(0, 2, 1) / (2e-6 * size[:, None, :])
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


def _distinct(roots: list[Array]) -> list[Array]:
    kept: list[Array] = []
    left = np.array(roots)
    while len(left):
        kept.append(left[0])
        left = left[~np.isclose(left, left[0], rtol=1e-6, atol=1e-11).all(axis=1)]
    return kept
