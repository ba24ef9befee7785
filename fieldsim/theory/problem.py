"""A run as the theory sees it: a uniform sheet with constant parameters."""

from collections.abc import Collection

import numpy as np
import sympy

from fieldsim.description.courses import Course
from fieldsim.description.run import Run
from fieldsim.description.system import (
    require_allowed_values,
    require_usable_lengths,
    rest_values,
    specialise,
    why_not_finite,
)
from fieldsim.equations.declarations import Variable
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import SIDEWAYS, undelayed, uniform
from fieldsim.equations.units import format_quantity, format_time, in_unit
from fieldsim.errors import BadInput, spelled_as, warn
from fieldsim.geometry.modes import Modes
from fieldsim.theory.equilibria import equilibria_of
from fieldsim.theory.linear import Linearisation, Lineariser
from fieldsim.theory.start import State, position_of_start

LAPLACIANS = ("continuum", "grid")


class Problem:
    """Schedules are taken at `time`, and the parameters in `free` may take any value."""

    def __init__(
        self, run: Run, laplacian: str, free: Collection[str] = (), time: float = 0
    ) -> None:
        if (chosen := spelled_as(laplacian, LAPLACIANS)) is None:
            raise BadInput(f'laplacian cannot be "{laplacian}". Choose from: continuum, grid.')
        require_allowed_values(run)
        require_usable_lengths(run)
        self.run, self.laplacian, model = run, chosen, run.model
        self.values = _uniform_values(run, free, time)
        # Twins stay apart: a mode in which they differ can be the unstable one.
        self.system = specialise(run, {name: name for name in model.of_kind(Variable)}, free)
        self.lineariser = Lineariser(self.system.equations)
        self.modes = Modes.uniform()
        if sympy.Tuple(*(equation.terms for equation in self.system.equations)).has(*SIDEWAYS):
            if run.geometry.spacing is None:
                raise BadInput('wavenumbers need grid.spacing. Add spacing = "1 mm" or the like.')
            geometry = run.geometry
            self.modes = geometry.modes() if chosen == "grid" else geometry.continuum_modes()
        named = {
            named_symbol.name: uniform(undelayed(v))
            for named_symbol, v in model.definitions().items()
        }
        self._named, self._evaluate_named = list(named), array_function(list(named.values()))
        self.equilibria = equilibria_of(model)

    def states(self) -> list[dict[str, float]]:
        """The equilibria, from the least active."""
        found, complete = self.equilibria.search(self.values)
        if found and not complete:
            warn("further equilibria could not be ruled out, so the list may be incomplete.")
        if found:
            return found
        self.linear(self.values, rest_values(self.run))
        raise BadInput(
            f"{self.run.model.name} has no uniform equilibrium that could be found with these "
            "parameters. Check them and their units."
        )

    def start(self) -> dict[str, float]:
        """The equilibrium that the run starts from."""
        states = self.states()
        return states[position_of_start(self.run, states, specialise(self.run).aliases)]

    def linear(self, values: State, state: State) -> Linearisation:
        linear = self.lineariser.at(values, state)
        if not linear.is_finite:
            raise BadInput(why_not_finite(self.run, self.system, values))
        if any(delay.lag < 0 for delay in linear.delays):
            raise BadInput("a delay is negative. Give it zero or more.")
        return linear

    def described(self, values: State, state: State) -> dict[str, float]:
        """Every variable and named expression, in its own unit."""
        numbers = {name: np.float64(value) for name, value in {**values, **state}.items()}
        with np.errstate(all="ignore"):
            named = dict(zip(self._named, self._evaluate_named(numbers), strict=True))
        return {
            name: in_unit(value, self.run.model.declared[name].unit)
            for name, value in {**state, **named}.items()
            if np.isfinite(value)
        }


def _uniform_values(run: Run, free: Collection[str], time: float) -> dict[str, float]:
    values = run.typical_values
    for name, value in run.values.items():
        if isinstance(value, float) or name in free:
            continue
        origin = "the middle of its map's range"
        if isinstance(value, Course):
            values[name] = float(value.at(np.array([time]))[0])
            origin = f"its value at t = {format_time(time)}"
        taken = format_quantity(values[name], run.model.unit_of(name), 6)
        warn(f"linear theory needs a constant, and takes {name} = {taken}, {origin}.")
    return values
