"""A model linearised about a uniform state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from numpy.typing import NDArray

from fieldsim.arrays import Array
from fieldsim.equations.declarations import Equation, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import SIDEWAYS, delayed, gaussian_mean, laplacian
from fieldsim.geometry.modes import LOCAL, Modes, Operator
from fieldsim.theory.derivatives import Differentiable


@dataclass(frozen=True)
class Delay:
    """The signal `source` @ variables acts on each row by `effect`, `lag` later and `through` an
    operator."""

    lag: float
    effect: Array
    source: Array
    through: Operator = LOCAL


@dataclass(frozen=True)
class Linearisation:
    """Through each operator, the `couplings` say how each row answers each variable, and the
    `forcings` how it answers each input. The rows are the equations' drives, and then any outputs.
    `damping` is that of the `second_order` equations."""

    couplings: Mapping[Operator, Array]
    forcings: Mapping[Operator, Array]
    delays: tuple[Delay, ...]
    second_order: NDArray[np.intp]
    damping: Array

    @property
    def variables(self) -> int:
        return self.couplings[LOCAL].shape[1]

    @property
    def widths(self) -> list[float]:
        """Of its Gaussian means."""
        return [operator for operator in self.couplings if not isinstance(operator, str)]

    @property
    def is_finite(self) -> bool:
        parts = [*self.couplings.values(), *self.forcings.values(), self.damping]
        parts += [np.outer(delay.effect, delay.source) for delay in self.delays]
        return all(np.isfinite(part).all() for part in parts)

    def without_delays(self) -> list["Linearisation"]:
        """With the delayed terms at zero lag, and left out: they may cancel the local ones."""
        if not self.delays:
            return [self]
        at_once = dict(self.couplings)
        for delay in self.delays:
            at_once[delay.through] = at_once[delay.through] + np.outer(delay.effect, delay.source)
        return [replace(self, couplings=at_once, delays=()), replace(self, delays=())]

    def among(self, positions: Sequence[int]) -> "Linearisation":
        """How some of the second-order variables answer each other, while all else is held."""
        block, kept = np.ix_(positions, positions), np.searchsorted(self.second_order, positions)
        couplings = {operator: matrix[block] for operator, matrix in self.couplings.items()}
        return Linearisation(couplings, {}, (), np.arange(len(positions)), self.damping[kept])

    def drive(self, modes: Modes) -> Array:
        """What acts at once, as [mode, row, variable]."""
        return on_modes(self.couplings, modes)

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


def on_modes(matrices: Mapping[Operator, Array], modes: Modes) -> Array:
    """The sum of what passes through each operator, for each mode."""
    return np.sum(
        [np.multiply.outer(modes.gain(op), each) for op, each in matrices.items()], axis=0
    )


class Lineariser:
    """Each delayed term and each that looks sideways gets a symbol, and the chain rule does the
    rest. A term that looks sideways may hold delayed ones."""

    def __init__(
        self,
        equations: Sequence[Equation],
        inputs: Sequence[str] = (),
        outputs: Sequence[sympy.Expr] = (),
    ) -> None:
        self._names, self._inputs = [equation.variable for equation in equations], inputs
        rows = sympy.Tuple(*(equation.drive for equation in equations), *outputs)
        dampings = sympy.Tuple(*(equation.damping for equation in equations if equation.order == 2))
        terms = sympy.Tuple(rows, dampings)
        pasts, self._sideways = (
            sorted(terms.atoms(*kind), key=str) for kind in ([delayed], SIDEWAYS)
        )
        self._past_names = [f"past.{index}" for index in range(len(pasts))]
        self._side_names = [f"side.{index}" for index in range(len(self._sideways))]
        calls, names = pasts + self._sideways, self._past_names + self._side_names
        rule = dict(zip(calls, map(symbol, names), strict=True))
        self._rows = Differentiable(rows.xreplace(rule))
        self._signals = Differentiable([call.args[0] for call in pasts])
        self._spread = Differentiable([call.args[0].xreplace(rule) for call in self._sideways])
        self._lags = array_function([call.args[1] for call in pasts])
        self._widths = array_function([(*call.args, sympy.S.Zero)[1] for call in self._sideways])
        self._dampings = array_function(dampings.xreplace(rule))
        self._second_order = np.flatnonzero([equation.order == 2 for equation in equations])

    def at(self, values: Mapping[str, float], state: Mapping[str, float]) -> Linearisation:
        point = {**values, **{name: state[name] for name in self._names}}
        signals, sources = self._signals.at(point, self._names)
        point |= dict(zip(self._past_names, signals, strict=True))
        causes = [*self._names, *self._past_names, *self._inputs]
        levels, inner = self._spread.at(point, causes)
        for name, call, level in zip(self._side_names, self._sideways, levels, strict=True):
            point[name] = 0.0 if isinstance(call, laplacian) else level
        drives, slopes = self._rows.at(point, causes + self._side_names)
        slopes[~np.isfinite(drives)] = np.nan
        numbers = {name: np.float64(value) for name, value in point.items()}
        with np.errstate(all="ignore"):
            damping = np.array(self._dampings(numbers), float)
            lags, widths = (list(map(float, each(numbers))) for each in (self._lags, self._widths))
            through: dict[Operator, Array] = {LOCAL: slopes[:, : len(causes)]}
            for index, call in enumerate(self._sideways):
                operator = widths[index] if isinstance(call, gaussian_mean) else call.func.__name__
                passed = np.outer(slopes[:, len(causes) + index], inner[index])
                through[operator] = through.get(operator, 0) + passed
        couplings, forcings, delays = {}, {}, []
        for operator, matrix in through.items():
            cuts = [len(self._names), len(self._names) + len(lags)]
            couplings[operator], effects, forcings[operator] = np.hsplit(matrix, cuts)
            for lag, effect, source in zip(lags, effects.T, sources, strict=True):
                if effect.any():
                    delays.append(Delay(lag, effect, source, operator))
        return Linearisation(couplings, forcings, tuple(delays), self._second_order, damping)
