"""The time-stepping schemes. Each is written once, as stages, from which the back ends' code and
the limit of its stability both follow."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import sympy

from fieldsim.description.system import System
from fieldsim.equations.declarations import Equation, names_in, symbol
from fieldsim.equations.operators import SIDEWAYS, laplacian, neighbour_mean
from fieldsim.numerics.slow_parts import SlowParts
from fieldsim.numerics.stages import (
    LAG,
    REPEAT,
    SPACING,
    STEP,
    SUBSTEPS,
    WAVE_LAG,
    Stage,
    around,
    carry,
    origin,
    velocity,
)
from fieldsim.numerics.wiring import END, KICK, NEXT_KICK, START, Moment, Wiring


@dataclass(frozen=True)
class Terms:
    """A system's equations as a scheme sees them: in the stored fields, at a moment of the step.

    If `compensated`, changes may be too small for the precision, so a scheme uses `add_exactly`.
    If `substepped`, the waves take more than one step in each.
    """

    system: System
    wiring: Wiring
    compensated: bool = False
    substepped: bool = False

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


def leapfrog(
    stage: Stage, terms: Terms, equation: Equation, step: sympy.Expr, lag: sympy.Expr
) -> sympy.Symbol:
    """Kick the velocity, with the damping centred in time, and drift. Returns the new value.
    The `equation` is in the stored fields already."""
    name, speed = equation.variable, symbol(velocity(equation.variable))
    drive, damping = equation.terms
    push, resistance = (lag + step / 2) * drive, 1 + 2 * damping * lag
    if terms.compensated:
        friction = damping * (step + 2 * lag) * speed
        speed = add(stage, terms, speed.name, (push - friction) / resistance)
    else:
        speed = stage.set(speed.name, ((1 - damping * step) * speed + push) / resistance)
    return add(stage, terms, name, step * speed)


def first_leap(
    stage: Stage, terms: Terms, equation: Equation, step: sympy.Expr = STEP
) -> sympy.Symbol:
    """The leapfrog step that begins with the scheme's step."""
    name, stored = equation.variable, (terms.value(term, KICK) for term in equation.terms)
    lag = WAVE_LAG if name in terms.system.waves else LAG
    return leapfrog(stage, terms, Equation(name, *stored), step, lag)


def heun(
    stage: Stage, terms: Terms, newer: dict[str, sympy.Expr], unfinished: Collection[str] = ()
) -> list[Stage]:
    """Heun's method for the equations of first order, whose new values join `newer`.

    The second slope may need the neighbours' guesses, or variables that are still `unfinished`.
    It then waits for a stage of its own, which is returned, and `newer` gains only the guesses.
    """
    drives = {equation.variable: equation.drive for equation in terms.system.of_order(1)}
    slopes = {
        name: stage.let(f"{name}.slope", STEP * terms.value(drive, START))
        for name, drive in drives.items()
    }
    if any(drive.has(*SIDEWAYS, *map(symbol, unfinished)) for drive in drives.values()):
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
            newer[name] = stage.set(name, u + slopes[name])
        return [second]
    guesses = {name: stage.let(f"{name}.guess", symbol(name) + slopes[name]) for name in slopes}
    guesses |= newer
    for name, drive in drives.items():
        both = stage.let(f"{name}.slopes", slopes[name] + STEP * terms.value(drive, END, guesses))
        newer[name] = add(stage, terms, name, both / 2)
    return []


def central(terms: Terms) -> list[Stage]:
    """Leapfrog for the equations of second order, and Heun's method for those of first."""
    stage = Stage()
    newer = {eq.variable: first_leap(stage, terms, eq) for eq in terms.system.of_order(2)}
    return [stage, *heun(stage, terms, newer)]


def multirate(terms: Terms) -> list[Stage]:
    """`central`, but the waves cross the step in SUBSTEPS leaps, during which all else that drives
    them is linear in time. The first leap goes with the local equations, and notes that drive.
    The second sees how far it has risen, and the others need no more than those two."""
    if not terms.substepped:
        return central(terms)
    waves = {equation.variable: equation for equation in terms.system.wave_equations}
    local, second, later = Stage(), Stage(), Stage(repeats=SUBSTEPS - 2)
    others = [equation for equation in terms.system.of_order(2) if equation.variable not in waves]
    newer = {equation.variable: first_leap(local, terms, equation) for equation in others}
    last = heun(local, terms, newer, unfinished=waves)

    step = STEP / SUBSTEPS
    # Only a delay of under two steps looks at the waves' own values at the end.
    guesses = {name: symbol(name) + (STEP - step) * symbol(velocity(name)) for name in waves}
    in_second, in_later = {}, {}
    slow = SlowParts(set(waves), {*terms.system.variables, *terms.wiring.in_time})
    marked = {name: list(map(slow.mark, equation.terms)) for name, equation in waves.items()}
    for formula, part in slow.symbols.items():
        first, final = terms.value(formula, KICK), terms.value(formula, NEXT_KICK, guesses)
        local.set(part.name, first)
        in_second[part] = part + second.set(f"{part.name}.rise", (final - part) / SUBSTEPS)
        in_later[part] = part + (REPEAT + 1) * symbol(f"{part.name}.rise")
    for name, equation in waves.items():
        first_leap(local, terms, equation, step)
        stored = Equation(name, *(terms.value(term, KICK) for term in marked[name]))
        leapfrog(second, terms, stored.replaced(in_second), step, step / 2)
        leapfrog(later, terms, stored.replaced(in_later), step, step / 2)
    return [local, second, later, *last]


def euler(terms: Terms) -> list[Stage]:
    """The paper's: forward Euler, but for the waves, which take three-point differences."""
    stage = Stage()
    for equation in terms.system.equations:
        name = equation.variable
        if equation.order == 2 and name in terms.system.waves:
            first_leap(stage, terms, equation)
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
    """`resolution` is the first guess at an automatic step, times the model's fastest rate. A
    given step is `coarse` from that many of the fastest time scale."""

    stages: Callable[[Terms], list[Stage]]
    order: int
    resolution: float
    coarse: float
    has_substeps: bool = False


SCHEMES = {
    "central": Scheme(central, order=2, resolution=0.125, coarse=0.625),
    "multirate": Scheme(multirate, order=2, resolution=0.55, coarse=0.9, has_substeps=True),
    "euler": Scheme(euler, order=1, resolution=0.02, coarse=0.1),
}
