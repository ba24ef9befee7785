"""The time-stepping schemes, written once as formulas that every back end evaluates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from fieldsim.engine.sampling import END, FRAME, KICK, START, Moment, Sampler
from fieldsim.equations.declarations import Equation, Variable, names_in, symbol
from fieldsim.equations.operators import SIDEWAYS, laplacian, neighbour_mean
from fieldsim.equations.units import parse_unit
from fieldsim.runfile.description import Recording
from fieldsim.theory.system import System

# Names with a dot or a prime cannot clash with a model's own.
STEP = symbol("time.step")
SPACING = symbol("grid.spacing")
# How far the stored velocities lag behind the variables: half a step, but nothing at the start.
LAG = symbol("time.lag")


def velocity(name: str) -> str:
    return f"{name}'"


def around(name: str) -> str:
    """The sum of a field over the four neighbours, less four times its own value."""
    return f"{name}.around"


def origin(name: str) -> str:
    return f"{name}.origin"


@dataclass
class Stage:
    """Formulas for one site, which may read its neighbours as they were before the stage.

    First `keeps` are stored through their taps, then `lines` are evaluated in order. `results`
    names the line that holds each field's new value, or each recorded variable.
    """

    keeps: dict[str, sympy.Expr] = field(default_factory=dict)
    lines: dict[str, sympy.Expr] = field(default_factory=dict)
    results: dict[str, str] = field(default_factory=dict)

    def let(self, name: str, value: sympy.Expr) -> sympy.Symbol:
        self.lines[name] = value
        return symbol(name)

    def set(self, name: str, value: sympy.Expr) -> sympy.Symbol:
        self.results[name] = f"{name}.new"
        return self.let(self.results[name], value)

    @property
    def names(self) -> frozenset[str]:
        return frozenset(names_in(sympy.Tuple(*self.keeps.values(), *self.lines.values())))


@dataclass(frozen=True)
class Update:
    """One step, and one observer for each recording.

    `fields` are the state; the first `lateral` of them are seen by neighbours. `scratch` fields
    only carry values from one stage to the next.
    """

    fields: tuple[str, ...]
    lateral: int
    scratch: tuple[str, ...]
    stages: tuple[Stage, ...]
    observers: tuple[Stage, ...]
    histories: Mapping[str, sympy.Expr]
    sampler: Sampler

    @property
    def reach(self) -> int:
        """How many sites a disturbance can cross in one step."""
        return len(self.stages) if self.lateral else 0


class _Writer:
    def __init__(self, system: System, sampler: Sampler) -> None:
        self.system, self.sampler = system, sampler
        # A constant rest value stays a formula, so that it can cancel against the equation's own.
        constants = set(sampler.run.constants)
        self.origins = {
            name: each.rest if names_in(each.rest) <= constants else symbol(origin(name))
            for name, each in sampler.run.model.of_kind(Variable).items()
        }
        self.first_order = [each for each in system.equations if each.order == 1]
        self.second_order = [each for each in system.equations if each.order == 2]

    def value(
        self, expression: sympy.Expr, moment: Moment, newer: Mapping[str, sympy.Expr] | None = None
    ) -> sympy.Expr:
        """A model's expression in terms of the stored fields, or of `newer` values of them."""
        rule = {}
        for name in (each.variable for each in self.system.equations):
            u, neighbours = symbol(name), symbol(around(name))
            rule[u] = (newer or {}).get(name, u) + self.origins[name]
            rule[laplacian(u)] = neighbours / SPACING**2
            rule[neighbour_mean(u)] = rule[u] + neighbours / 4
        return self.sampler.at(expression, moment).xreplace(rule)

    def leapfrog(self, stage: Stage, equation: Equation) -> sympy.Symbol:
        name, f, g = equation.variable, *(self.value(term, KICK) for term in equation.terms)
        d = symbol(velocity(name))
        d = stage.set(d.name, ((1 - g * STEP) * d + (LAG + STEP / 2) * f) / (1 + 2 * g * LAG))
        return stage.set(name, symbol(name) + STEP * d)

    def central(self) -> list[Stage]:
        stage = Stage()
        newer = {each.variable: self.leapfrog(stage, each) for each in self.second_order}
        slopes = {
            each.variable: stage.let(f"{each.variable}.slope", STEP * self.value(each.drive, START))
            for each in self.first_order
        }
        if any(each.drive.has(*SIDEWAYS) for each in self.first_order):
            # The second slope needs the neighbours' guesses, so it waits for a stage of its own.
            second = Stage()
            for each in self.first_order:
                u, slope = symbol(each.variable), slopes[each.variable]
                stage.set(f"{u}.half", u + slope / 2)
                stage.set(u.name, u + slope)
                rest = second.let(f"{u}.slope", STEP / 2 * self.value(each.drive, END))
                second.set(u.name, symbol(f"{u}.half") + rest)
            return [stage, second]
        newer |= {name: stage.let(f"{name}.guess", symbol(name) + k) for name, k in slopes.items()}
        for each in self.first_order:
            name = each.variable
            both = slopes[name] + STEP * self.value(each.drive, END, newer)
            stage.set(name, symbol(name) + stage.let(f"{name}.slopes", both) / 2)
        return [stage]

    def euler(self) -> list[Stage]:
        stage = Stage()
        for each in self.system.equations:
            if each.order == 2 and each.variable in self.system.waves:
                self.leapfrog(stage, each)  # The three-point differences, in velocity form.
                continue
            u, d = symbol(each.variable), symbol(velocity(each.variable))
            f, g = (self.value(term, START) for term in each.terms)
            if each.order == 1:
                stage.set(u.name, u + stage.let(f"{u}.slope", STEP * f))
            else:
                stage.set(u.name, u + STEP * d)
                stage.set(d.name, (1 - 2 * g * STEP) * d + STEP * f)
        return [stage]

    def observer(self, recording: Recording) -> Stage:
        stage = Stage()
        for name in recording.variables:
            scale = sympy.Rational(parse_unit(self.sampler.run.model.declared[name].unit).scale)
            stage.set(name, self.value(self.system.recorded[name], FRAME) / scale)
        return stage


def discretise(system: System, sampler: Sampler) -> Update:
    writer = _Writer(system, sampler)
    stages = writer.central() if sampler.run.time.scheme == "central" else writer.euler()
    observers = [writer.observer(each) for each in sampler.run.recordings]
    histories = {name: writer.value(each.value, FRAME) for name, each in sampler.histories.items()}
    stages[0].keeps = {sampler.history_slot(name).name: each for name, each in histories.items()}

    state = [each.variable for each in system.equations]
    state += [velocity(each.variable) for each in writer.second_order]
    used = frozenset().union(*(stage.names for stage in stages + observers))
    lateral = [name for name in state if around(name) in used]
    return Update(
        fields=(*lateral, *(name for name in state if name not in lateral)),
        lateral=len(lateral),
        scratch=tuple(name for name in stages[0].results if name not in state),
        stages=tuple(stages),
        observers=tuple(observers),
        histories=histories,
        sampler=sampler,
    )
