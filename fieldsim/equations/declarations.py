"""The parts that a model is made of. Numbers are in working units."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from fieldsim.equations.units import in_unit, parse_quantity
from fieldsim.errors import BadInput


@dataclass(frozen=True)
class Declared:
    name: str
    unit: str
    description: str

    @property
    def symbol(self) -> sympy.Symbol:
        return symbol(self.name)


@dataclass(frozen=True)
class Parameter(Declared):
    """`equivalents` are units of another dimension, each with its worth in `unit`."""

    plausible: tuple[float, float] | None
    default: float | None
    equivalents: tuple[tuple[str, float], ...] = ()

    def read(self, given: object, key: str) -> float:
        try:
            return parse_quantity(given, self.unit, key)
        except BadInput:
            # The clinic writes a microgram as mcg.
            given = given.replace("mcg", "ug") if isinstance(given, str) else given
            for other, worth in self.equivalents:
                with contextlib.suppress(BadInput):
                    number = in_unit(parse_quantity(given, other, key), other) * worth
                    return parse_quantity(f"{number:.15g} {self.unit}", self.unit, key)
            raise


@dataclass(frozen=True)
class Input(Parameter):
    """A drive from outside the sheet. `default` is its mean."""


@dataclass(frozen=True)
class Variable(Declared):
    """Kernels store the variable minus `rest`, which keeps its digits in single precision.
    A state outside `range` is no equilibrium. `initial` is where the model would have it start."""

    rest: sympy.Expr
    range: tuple[float, float] = (-math.inf, math.inf)
    initial: sympy.Expr | None = None


@dataclass(frozen=True)
class Expression(Declared):
    value: sympy.Expr


@dataclass(frozen=True)
class Equation:
    """u' = drive if `damping` is None, and otherwise u'' + 2 damping u' = drive."""

    variable: str
    drive: sympy.Expr
    damping: sympy.Expr | None = None

    @property
    def order(self) -> int:
        return 1 if self.damping is None else 2

    @property
    def terms(self) -> sympy.Tuple:
        return sympy.Tuple(self.drive, self.damping or 0)

    def replaced(self, rule: Mapping[sympy.Expr, sympy.Expr]) -> "Equation":
        damping = None if self.damping is None else self.damping.xreplace(rule)
        return Equation(self.variable, self.drive.xreplace(rule), damping)

    def __str__(self) -> str:
        name = self.variable
        left = f"{name}'" if self.damping is None else f"{name}'' + ({2 * self.damping})*{name}'"
        return f"{left} = {self.drive}"


@dataclass(frozen=True)
class Preset:
    """Values for parameters and for the means of inputs, and where they were published."""

    source: str
    values: Mapping[str, float]


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


TIME = symbol("time")


def names_in(expression: sympy.Basic) -> set[str]:
    return {free.name for free in expression.free_symbols}
