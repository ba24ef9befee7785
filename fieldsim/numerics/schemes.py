"""The time-stepping schemes. Each is written once, as stages, from which the back ends' code and
the limit of its stability both follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from fieldsim.description.system import System
from fieldsim.equations.declarations import Equation, names_in, symbol
from fieldsim.equations.operators import SIDEWAYS, laplacian, neighbour_mean
from fieldsim.numerics.stages import LAG, SPACING, STEP, Stage, around, carry, origin, velocity
from fieldsim.numerics.wiring import END, KICK, START, Moment, Wiring


@dataclass(frozen=True)
class Terms:
    """A system's equations as a scheme sees them: in the stored fields, at a moment of the step.

    If `compensated`, changes may be too small for the precision, so a scheme uses `add_exactly`.
    """

    system: System
    wiring: Wiring
    compensated: bool = False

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


def add_exactly(stage: Stage, name: str, start: sympy.Expr, change: sympy.Expr) -> sympy.Symbol:
    """Kahan's sum: what is rounded away is carried on, until it is large enough to count."""
    owed = stage.let(f"{name}.owed", change + symbol(carry(name)))
    new = stage.set(name, start + owed)
    stage.set(carry(name), owed - stage.let(f"{name}.paid", new - start))
    return new


def add(stage: Stage, terms: Terms, name: str, change: sympy.Expr) -> sympy.Symbol:
    if terms.compensated:
        return add_exactly(stage, name, symbol(name), stage.let(f"{name}.change", change))
    return stage.set(name, symbol(name) + change)


def leapfrog(stage: Stage, terms: Terms, equation: Equation) -> sympy.Symbol:
    """Kick the velocity, with the damping centred in time, and drift. Returns the new value."""
    name, speed = equation.variable, symbol(velocity(equation.variable))
    drive, damping = (terms.value(term, KICK) for term in equation.terms)
    push, resistance = (LAG + STEP / 2) * drive, 1 + 2 * damping * LAG
    if terms.compensated:
        friction = damping * (STEP + 2 * LAG) * speed
        speed = add(stage, terms, speed.name, (push - friction) / resistance)
    else:
        speed = stage.set(speed.name, ((1 - damping * STEP) * speed + push) / resistance)
    return add(stage, terms, name, STEP * speed)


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
            u, half = symbol(name), symbol(f"{name}.half")
            other_half = second.let(f"{name}.slope", STEP / 2 * terms.value(drive, END))
            if terms.compensated:
                stage.set(f"{name}.before", u)
                stage.set(half.name, slopes[name] / 2)
                change = second.let(f"{name}.change", half + other_half)
                add_exactly(second, name, symbol(f"{name}.before"), change)
            else:
                stage.set(half.name, u + slopes[name] / 2)
                second.set(name, half + other_half)
            stage.set(name, u + slopes[name])
        return [stage, second]
    for name, slope in slopes.items():
        newer[name] = stage.let(f"{name}.guess", symbol(name) + slope)
    for name, drive in drives.items():
        both = stage.let(f"{name}.slopes", slopes[name] + STEP * terms.value(drive, END, newer))
        add(stage, terms, name, both / 2)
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
            add(stage, terms, name, stage.let(f"{name}.slope", STEP * drive))
            continue
        speed = symbol(velocity(name))
        add(stage, terms, name, STEP * speed)
        if terms.compensated:
            add(stage, terms, speed.name, STEP * (drive - 2 * damping * speed))
        else:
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
