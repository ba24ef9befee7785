"""A model linearised about a uniform state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from numpy.typing import NDArray

from fieldsim.arrays import Array
from fieldsim.equations.declarations import Equation, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import delayed, laplacian, neighbour_mean
from fieldsim.theory.derivatives import Differentiable


@dataclass(frozen=True)
class Delay:
    """The signal `source` @ variables acts on each row by `effect`, `lag` later."""

    lag: float
    effect: Array
    source: Array


@dataclass(frozen=True)
class Linearisation:
    """How each row answers each variable at the site itself, under a Laplacian and under a
    neighbour mean, and how it answers each input. The rows are the equations' drives, and then
    any outputs. `damping` is that of the `second_order` equations."""

    local: Array
    curvature: Array
    near: Array
    forcing: Array
    delays: tuple[Delay, ...]
    second_order: NDArray[np.intp]
    damping: Array

    @property
    def variables(self) -> int:
        return self.local.shape[1]

    @property
    def is_finite(self) -> bool:
        parts = [self.local, self.curvature, self.near, self.forcing, self.damping]
        parts += [np.outer(delay.effect, delay.source) for delay in self.delays]
        return all(np.isfinite(part).all() for part in parts)

    def without_delays(self) -> list["Linearisation"]:
        """With the delayed terms at zero lag, and left out: they may cancel the local ones."""
        if not self.delays:
            return [self]
        at_once = sum(np.outer(delay.effect, delay.source) for delay in self.delays)
        return [replace(self, local=self.local + at_once, delays=()), replace(self, delays=())]

    def among(self, positions: Sequence[int]) -> "Linearisation":
        """How some of the second-order variables answer each other, while all else is held."""
        block, kept = np.ix_(positions, positions), np.searchsorted(self.second_order, positions)
        matrices = (matrix[block] for matrix in (self.local, self.curvature, self.near))
        local, curvature, near = matrices
        forcing, orders = self.forcing[list(positions)], np.arange(len(positions))
        return Linearisation(local, curvature, near, forcing, (), orders, self.damping[kept])

    def drive(self, laplacian_gain: Array | float, neighbour_gain: Array | float) -> Array:
        """What acts at once, on spatial modes that the two operators multiply by these gains."""
        outer = np.multiply.outer
        return self.local + outer(laplacian_gain, self.curvature) + outer(neighbour_gain, self.near)

    def rates(self, drive: Array) -> Array:
        """The rates of change of the variables, and then of their velocities, that `drive` adds."""
        own = drive[..., : self.variables, :].copy()
        own[..., self.second_order, :] = 0
        return np.concatenate([own, drive[..., self.second_order, :]], axis=-2)

    def matrix(self, drive: Array) -> Array:
        """The first-order system for the variables, followed by their velocities."""
        velocities = self.variables + np.arange(len(self.second_order))
        size = self.variables + len(velocities)
        system = np.zeros((*drive.shape[:-2], size, size))
        system[..., : self.variables] = self.rates(drive)
        system[..., self.second_order, velocities] = 1
        system[..., velocities, velocities] = -2 * self.damping
        return system


class Lineariser:
    def __init__(
        self,
        equations: Sequence[Equation],
        inputs: Sequence[str] = (),
        outputs: Sequence[sympy.Expr] = (),
    ) -> None:
        self._names, self._inputs = [equation.variable for equation in equations], inputs
        rows = sympy.Tuple(*(equation.drive for equation in equations), *outputs)
        dampings = sympy.Tuple(*(equation.damping for equation in equations if equation.order == 2))
        calls = sorted(sympy.Tuple(rows, dampings).atoms(delayed), key=str)
        self._pasts = [f"past.{index}" for index in range(len(calls))]
        rule = {call: symbol(name) for call, name in zip(calls, self._pasts, strict=True)}
        rule |= {laplacian(symbol(name)): symbol(f"{name}.curvature") for name in self._names}
        rule |= {neighbour_mean(symbol(name)): symbol(f"{name}.near") for name in self._names}
        self._rows = Differentiable(rows.xreplace(rule))
        self._signals = Differentiable([call.args[0] for call in calls]) if calls else None
        self._lags = array_function([call.args[1] for call in calls])
        self._dampings = array_function(dampings.xreplace(rule))
        self._second_order = np.flatnonzero([equation.order == 2 for equation in equations])

    def at(self, values: Mapping[str, float], state: Mapping[str, float]) -> Linearisation:
        point = {name: state[name] for name in self._names}
        point |= {f"{name}.curvature": 0.0 for name in self._names}
        point |= {f"{name}.near": state[name] for name in self._names}
        sources: Array = np.empty((0, len(self._names)))
        if self._signals:
            signals, sources = self._signals.at({**values, **point}, self._names)
            point |= dict(zip(self._pasts, signals, strict=True))
        everything = {name: np.float64(value) for name, value in {**values, **point}.items()}
        drives, slopes = self._rows.at(everything, [*point, *self._inputs])
        slopes[~np.isfinite(drives)] = np.nan
        local, curvature, near, effects, forcing = np.hsplit(
            slopes, [*len(self._names) * np.arange(1, 4), len(point)]
        )
        with np.errstate(all="ignore"):
            damping = np.array(self._dampings(everything), float)
            delays = tuple(map(Delay, map(float, self._lags(everything)), effects.T, sources))
        return Linearisation(local, curvature, near, forcing, delays, self._second_order, damping)
