"""Stages, of which a scheme is made, and the names that their formulas use."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import sympy

from fieldsim.equations.declarations import names_in, symbol
from fieldsim.equations.numeric import array_function

# Names with a dot or a prime cannot clash with a model's own.
STEP = symbol("time.step")
SPACING = symbol("grid.spacing")
# How many steps the waves take in each.
SUBSTEPS = symbol("time.substeps")
# How far the stored velocities lag behind the variables: half a step, but nothing at the start.
LAG, WAVE_LAG = symbol("time.lag"), symbol("time.lag.wave")
# In a stage that repeats: 1 the first time, then 2, and so on.
REPEAT = symbol("stage.repeat")


class Lags(NamedTuple):
    """The values of LAG and WAVE_LAG."""

    local: float = 0.0
    wave: float = 0.0

    @classmethod
    def after(cls, step: float, substeps: int) -> "Lags":
        return cls(step / 2, step / substeps / 2)

    def by_name(self) -> dict[str, float]:
        return {LAG.name: self.local, WAVE_LAG.name: self.wave}


def velocity(name: str) -> str:
    return f"{name}'"


def carry(name: str) -> str:
    """What rounding has so far left out of a field."""
    return f"{name}.carry"


def variable_of(field: str) -> str:
    """The model's variable to which a field belongs."""
    return re.split("['.]", field)[0]


def around(name: str) -> str:
    """The geometry's stencil, applied to a field."""
    return f"{name}.around"


def origin(name: str) -> str:
    """What a variable is stored less."""
    return f"{name}.origin"


@dataclass
class Stage:
    """Formulas for one site, which may read its neighbours as they were before the stage.

    First `keeps` are stored through their taps, then `lines` are evaluated in order. `writes`
    names the line that holds each new value: of a field, or of a recorded variable. All other
    fields stay as they are. A step takes the stage `repeats` times in a row: a formula in SUBSTEPS.
    """

    keeps: dict[str, sympy.Expr] = field(default_factory=dict)
    lines: dict[str, sympy.Expr] = field(default_factory=dict)
    writes: dict[str, str] = field(default_factory=dict)
    repeats: sympy.Expr = sympy.S.One

    def let(self, name: str, value: sympy.Expr) -> sympy.Symbol:
        self.lines[name] = value
        return symbol(name)

    def set(self, name: str, value: sympy.Expr) -> sympy.Symbol:
        self.writes[name] = f"{name}.new"
        return self.let(self.writes[name], value)

    def times_taken(self, substeps: int) -> int:
        return int(self.repeats.xreplace({SUBSTEPS: sympy.Integer(substeps)}))

    @property
    def reads(self) -> frozenset[str]:
        formulas = sympy.Tuple(*self.keeps.values(), *self.lines.values())
        return frozenset(names_in(formulas) - set(self.lines))


class ArrayStage:
    """A stage on whole arrays, of NumPy or of a library like it."""

    def __init__(self, stage: Stage, library: ModuleType = np) -> None:
        self.reads, self.writes, self._times_taken = stage.reads, stage.writes, stage.times_taken
        self.keeps = {name: array_function([kept], library) for name, kept in stage.keeps.items()}
        self._lines = {name: array_function([line], library) for name, line in stage.lines.items()}
        suffix = around("")
        self._lateral = [name.removesuffix(suffix) for name in self.reads if name.endswith(suffix)]

    def __call__(
        self, values: Mapping[str, Any], stencil: Callable[[str, Any], Any]
    ) -> dict[str, Any]:
        """What the stage writes, after all its repeats. `stencil` takes a name and a field."""
        values = dict(values)
        for repeat in range(1, self._times_taken(int(values[SUBSTEPS.name])) + 1):
            values[REPEAT.name] = repeat
            values |= {around(name): stencil(name, values[name]) for name in self._lateral}
            for name, formula in self._lines.items():
                (values[name],) = formula(values)
            values |= {name: values[line] for name, line in self.writes.items()}
        return {name: values[name] for name in self.writes}
