"""The time-stepping schemes. Each is written once, as stages, from which the back ends' code and
the limit of its stability both follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from fieldsim.description.system import System
from fieldsim.equations.declarations import Equation, names_in, symbol
from fieldsim.equations.operators import SIDEWAYS, laplacian, neighbour_mean
from fieldsim.numerics.stages import LAG, SPACING, STEP, Stage, around, origin, velocity
from fieldsim.numerics.wiring import END, KICK, START, Moment, Wiring


@dataclass(frozen=True)
class Terms:
    """A system's equations as a scheme sees them: in the stored fields, at a moment of the step."""

    system: System
    wiring: Wiring

    def value(
        self, expression: sympy.Expr, moment: Moment, newer: Mapping[str, sympy.Expr] | None = None
    ) -> sympy.Expr:
        """With `newer` values in the place of those fields."""
        rule = {}
        for name in self.system.variables:
            u, neighbours = symbol(name), symbol(around(name))
            rule[u] = (newer or {}).get(name, u) + self._origin(name)
            rule[laplacian(u)] = neighbours / SPACING**2
            rule[neighbour_mean(u)] = rule[u] + neighbours / 4
        return self.wiring.at(expression, moment).xreplace(rule)

    def _origin(self, name: str) -> sympy.Expr:
        # A constant rest value stays a formula, so that it can cancel against the equation's own.
        rest = self.system.rests[name]
        return symbol(origin(name)) if names_in(rest) & self.wiring.varying else rest


def leapfrog(stage: Stage, terms: Terms, equation: Equation) -> sympy.Symbol:
    """Kick the velocity, with the damping centred in time, and drift. Returns the new value."""
    name = equation.variable
    drive, damping = (terms.value(term, KICK) for term in equation.terms)
    kicked = (1 - damping * STEP) * symbol(velocity(name)) + (LAG + STEP / 2) * drive
    speed = stage.set(velocity(name), kicked / (1 + 2 * damping * LAG))
    return stage.set(name, symbol(name) + STEP * speed)


def central(terms: Terms) -> list[Stage]:
    """Leapfrog for the equations of second order, and Heun's method for those of first."""
    stage = Stage()
    newer = {eq.variable: leapfrog(stage, terms, eq) for eq in terms.system.of_order(2)}
    drives = {equation.variable: equation.drive for equation in terms.system.of_order(1)}
    slopes = {
        name: stage.let(f"{name}.slope", STEP * terms.value(drive, START))
        for name, drive in drives.items()
    }
    if any(drive.has(*SIDEWAYS) for drive in drives.values()):
        # The second slope needs the neighbours' guesses, so it waits for a stage of its own.
        second = Stage()
        for name, drive in drives.items():
            stage.set(f"{name}.half", symbol(name) + slopes[name] / 2)
            stage.set(name, symbol(name) + slopes[name])
            other_half = second.let(f"{name}.slope", STEP / 2 * terms.value(drive, END))
            second.set(name, symbol(f"{name}.half") + other_half)
        return [stage, second]
    for name, slope in slopes.items():
        newer[name] = stage.let(f"{name}.guess", symbol(name) + slope)
    for name, drive in drives.items():
        both = stage.let(f"{name}.slopes", slopes[name] + STEP * terms.value(drive, END, newer))
        stage.set(name, symbol(name) + both / 2)
    return [stage]


def euler(terms: Terms) -> list[Stage]:
    """The paper's: forward Euler, but for the waves, which take three-point differences."""
    stage = Stage()
    for equation in terms.system.equations:
        name = equation.variable
        if equation.order == 2 and name in terms.system.waves:
            leapfrog(stage, terms, equation)
            continue
        drive, damping = (terms.value(term, START) for term in equation.terms)
        if equation.order == 1:
            stage.set(name, symbol(name) + stage.let(f"{name}.slope", STEP * drive))
        else:
            speed = symbol(velocity(name))
            stage.set(name, symbol(name) + STEP * speed)
            stage.set(speed.name, (1 - 2 * damping * STEP) * speed + STEP * drive)
    return [stage]


@dataclass(frozen=True)
class Scheme:
    """`resolution` is the first guess at an automatic step, times the model's fastest rate."""

    stages: Callable[[Terms], list[Stage]]
    order: int
    resolution: float


SCHEMES = {
    "central": Scheme(central, order=2, resolution=0.125),
    "euler": Scheme(euler, order=1, resolution=0.02),
}
