"""Which steps a scheme can take: its own stages, applied to the linearised model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from fieldsim.arrays import Array
from fieldsim.description.system import System
from fieldsim.equations.declarations import Equation, names_in, symbol
from fieldsim.equations.operators import laplacian, neighbour_mean
from fieldsim.geometry.modes import LOCAL, Modes
from fieldsim.geometry.torus import Torus
from fieldsim.numerics.schemes import SCHEMES, Scheme, Terms
from fieldsim.numerics.stages import SPACING, STEP, SUBSTEPS, ArrayStage, Lags, velocity
from fieldsim.numerics.wiring import Wiring
from fieldsim.theory.linear import Linearisation, on_modes

# Growth per step beyond what the model itself has. Inaccuracy stays far below this; an
# instability passes it within a fraction of a percent of its limit.
_SPURIOUS_GROWTH = 0.01
# The modes that are tried, as shares of the stencil's largest eigenvalue. The uniform one is first.
_MODES = np.array([0, 0.5, 1])
# Sub-steps let waves of any length fall into step with the local equations.
_SUBSTEPPED_MODES = np.linspace(0, 1, 13) ** 2
_BISECTIONS = 10
# The share of a limit that is used.
SAFETY = 0.9
MOST_SUBSTEPS = 256
_FOREVER = 1e6
# The stencil's operators. A Gaussian mean counts as a local term, with its gain for each mode.
_OPERATORS = {"local": lambda u: u, "laplacian": laplacian, "neighbour_mean": neighbour_mean}


class StepLimit:
    """For a system in each of some `states`, which have no delays. Without `substeps`, the waves
    take as few as are stable."""

    def __init__(
        self,
        system: System,
        scheme: Scheme,
        geometry: Torus,
        states: Sequence[Linearisation],
        substeps: int | None = None,
    ) -> None:
        self._system, self._scheme, self._substeps = system, scheme, substeps
        self._geometry, self._states = geometry, states
        self._fields = system.variables + [velocity(eq.variable) for eq in system.of_order(2)]
        shares = _SUBSTEPPED_MODES if scheme.has_substeps else _MODES
        # Waves about as long as a Gaussian is wide may be faster than the uniform mode.
        widths = np.array(sorted({width for state in states for width in state.widths}))
        broad = -np.outer([1, 4], (geometry.unit_length / widths) ** 2).ravel()
        self._broad = 1 + len(broad)
        self._gains = np.insert(geometry.finest_gain * shares, 1, broad.clip(geometry.finest_gain))
        curvature = self._gains / geometry.unit_length**2
        modes = Modes(np.sqrt(-curvature), curvature, 1 + self._gains / 4)
        self._coefficients = _coefficients(system, states, modes)
        self._coefficients[SPACING.name] = geometry.unit_length
        matrices = [state.matrix(state.drive(modes)) for state in states]
        # As [state, mode, eigenvalue].
        self._rates = np.linalg.eigvals(np.array(matrices))

    @property
    def fastest_rate(self) -> float:
        """Of the broad modes, in 1/s. The finest ripples need only be stable, not accurate."""
        return float(np.abs(self._rates[:, : self._broad]).max())

    @property
    def slowest_rate(self) -> float:
        return float(np.abs(self._rates[:, 0]).min())

    @property
    def longest_substep(self) -> float:
        return self.longest_wave_step if self._scheme.has_substeps else math.inf

    @cached_property
    def longest_wave_step(self) -> float:
        """That is safe for the waves by themselves."""
        if not (waves := tuple(self._system.wave_equations)):
            return math.inf
        positions = [self._system.equations.index(equation) for equation in waves]
        alone = StepLimit(
            replace(self._system, equations=waves),
            SCHEMES["central"],
            self._geometry,
            [state.among(positions) for state in self._states],
        )
        return SAFETY * alone.below(_FOREVER)

    def fewest_substeps(self, step: float) -> int:
        return min(max(math.ceil(step / self.longest_substep), 1), MOST_SUBSTEPS)

    def below(self, ceiling: float) -> float:
        """The step at which the scheme turns unstable, or `ceiling` if that comes first."""
        fastest = float(np.abs(self._rates).max())
        stable = min(ceiling, 0.01 / fastest) if fastest else ceiling
        while stable < ceiling and self.allows(min(2 * stable, ceiling)):
            stable = min(2 * stable, ceiling)
        if stable == ceiling:
            return ceiling
        unstable = 2 * stable
        for _ in range(_BISECTIONS):
            middle = (stable + unstable) / 2
            if self.allows(middle):
                stable = middle
            else:
                unstable = middle
        return min(stable * (1 - _SPURIOUS_GROWTH / 2), ceiling)

    def allows(self, step: float) -> bool:
        growth = np.abs(np.linalg.eigvals(self.amplification(step))).max(axis=-1)
        own_growth = step * np.maximum(self._rates.real.max(axis=-1), 0)
        return bool((growth <= 1 + 2 * own_growth + _SPURIOUS_GROWTH).all())

    def amplification(self, step: float) -> Array:
        """The matrix of one step, for each state and mode: what it makes of each unit vector."""
        substeps = self._substeps or self.fewest_substeps(step)
        values = self._coefficients | {STEP.name: step, SUBSTEPS.name: substeps}
        values |= Lags.after(step, substeps).by_name()
        values |= dict(zip(self._fields, np.eye(len(self._fields)), strict=True))
        for stage in _linear_stages(self._system, self._scheme, substeps > 1):
            values |= stage(values, lambda _, field: self._gains[:, None] * field)
        rows = [np.broadcast_to(values[name], self._rates.shape) for name in self._fields]
        return np.stack(rows, axis=-2)


@lru_cache(maxsize=32)
def _linear_stages(system: System, scheme: Scheme, substepped: bool) -> list[ArrayStage]:
    """The scheme's stages for equations with the same links, and a coefficient for each link."""
    equations = []
    for equation in system.equations:
        name = equation.variable
        drive = sympy.Add(
            *(
                symbol(f"{name}.{kind}.{source}") * _OPERATORS[kind](symbol(source))
                for kind, source in _links(system, equation)
            )
        )
        damping = symbol(f"{name}.damping") if equation.order == 2 else None
        equations.append(Equation(name, drive, damping))
    rests = dict.fromkeys(system.variables, sympy.S.Zero)
    linear = replace(system, equations=tuple(equations), rests=rests)
    terms = Terms(linear, Wiring(), substepped=substepped)
    return [ArrayStage(stage) for stage in scheme.stages(terms)]


@lru_cache(maxsize=1024)
def _links(system: System, equation: Equation) -> list[tuple[str, str]]:
    return [
        (kind, source)
        for source in sorted(names_in(equation.drive) & set(system.variables))
        for kind, operator in _OPERATORS.items()
        if kind == LOCAL or any(call.has(symbol(source)) for call in equation.drive.atoms(operator))
    ]


def _coefficients(system: System, states: Sequence[Linearisation], modes: Modes) -> dict[str, Any]:
    """Each as [state, mode, 1], to go with fields of [state, mode, unit vector]."""

    def of(state: Linearisation, kind: str) -> Array:
        matrix = state.couplings.get(kind, 0 * state.couplings[LOCAL])
        parts: dict[str | float, Array] = {LOCAL: matrix}
        if kind == LOCAL:
            parts |= {width: state.couplings[width] for width in state.widths}
        return on_modes(parts, modes)

    matrices = {kind: np.array([of(state, kind) for state in states]) for kind in _OPERATORS}
    column = {name: index for index, name in enumerate(system.variables)}
    found = {
        f"{equation.variable}.{kind}.{source}": matrices[kind][..., row, column[source]]
        for row, equation in enumerate(system.equations)
        for kind, source in _links(system, equation)
    }
    dampings = np.array([state.damping for state in states]).T
    for equation, damping in zip(system.of_order(2), dampings, strict=True):
        found[f"{equation.variable}.damping"] = damping[:, None]
    return {name: values[..., None] for name, values in found.items()}
