"""A model as the Kalman filter needs it: one column, in first-order form, compiled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from fieldsim.description.noise_shape import density_in_time
from fieldsim.description.run import Recording
from fieldsim.equations.declarations import TIME, Parameter, names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import delayed
from fieldsim.errors import BadInput, spelled_as, suggestion
from fieldsim.geometry.modes import Modes
from fieldsim.geometry.sensors import TileMeans
from fieldsim.geometry.torus import Torus
from fieldsim.host.cache import assembled
from fieldsim.host.compiler import find_compiler
from fieldsim.numerics.codegen import Printer
from fieldsim.numerics.stages import Stage, velocity
from fieldsim.runfile.resolve import Source, blaming, load_run
from fieldsim.theory.problem import Problem

# Kuhlmann et al. drive p with white noise of 5.74 /s per √Hz, which is this when held for 1 ms.
STANDARD = {
    "model": "jansen-rit",
    "time": {"duration": "1 s"},
    "input": {"p": {"sd": "181.515 /s", "hold": "1 ms"}},
}


class Dynamics:
    """The state is `states` and then `tracked`. `rates` are the states' derivatives, in which
    each of `noises` is added to its input. All is in working units."""

    def __init__(
        self, model: Source | None, changes: Mapping[str, Any] | None, tracked: Sequence[str]
    ) -> None:
        run = load_run(model or STANDARD, changes)
        with blaming(run.origin):
            if TIME.name in run.values:
                raise BadInput("the filter cannot track a model whose equations hold the time.")
            if not all(isinstance(value, float) for value in run.values.values()):
                raise BadInput("the filter needs a constant to start each parameter from.")
            self.run = run = replace(
                run,
                geometry=Torus(1, 1, None),
                bumps=(),
                recordings=(Recording("", (), 1.0, TileMeans()),),
            )
            members = dict(map(self._members, tracked))
            self.tracked = list(members)
            problem = Problem(
                run, "grid", [member for group in members.values() for member in group]
            )
            system, self.problem = problem.system, problem
            if system.terms.has(delayed) or system.signal.has(delayed):
                raise BadInput("the filter cannot track a model with delays. Set them to zero.")
            noisy = {name: drive.noise for name, drive in run.inputs.items() if drive.noise}
            if not noisy:
                raise BadInput("the filter needs the model's noise. Give an input an sd.")
            rest = problem.start()

        self.declared = {
            name: run.model.of_kind(Parameter)[group[0]] for name, group in members.items()
        }
        self.starts = np.array([problem.values[group[0]] for group in members.values()])
        self.noises = [f"{name}.noise" for name in noisy]
        # White noise with the same density at low frequencies, in units of the input times √s.
        self.intensities = np.array(
            [
                (n.sd if isinstance(n.sd, float) else n.sd.extremes[1])
                * np.sqrt(density_in_time(n, np.zeros(1))[0] / 2)
                for n in noisy.values()
            ]
        )
        grouped = {
            symbol(member): symbol(name) for name, group in members.items() for member in group
        }
        noise = {
            symbol(name): grouped.get(symbol(name), symbol(name)) + symbol(f"{name}.noise")
            for name in noisy
        }
        self.rates: dict[str, sympy.Expr] = {}
        for rewritten in (equation.replaced(grouped | noise) for equation in system.equations):
            if rewritten.damping is None:
                self.rates[rewritten.variable] = rewritten.drive
            else:
                speed = symbol(velocity(rewritten.variable))
                self.rates |= {
                    rewritten.variable: speed,
                    speed.name: rewritten.drive - 2 * rewritten.damping * speed,
                }
        self.states = list(self.rates)
        self.rest = np.array([rest.get(name, 0.0) for name in self.states])
        self.output = system.signal.xreplace(grouped)
        self.unit = run.model.declared[run.model.signal].unit
        if idle := set(self.tracked) - names_in(sympy.Tuple(self.output, *self.rates.values())):
            raise BadInput(f"{min(idle)} has no effect on one column, so it cannot be tracked.")
        linear = problem.linear(problem.values, rest)
        self.fastest_rate = np.abs(
            np.linalg.eigvals(linear.matrix(linear.drive(Modes.uniform())))
        ).max()
        self._compile()

    def _members(self, name: str) -> tuple[str, tuple[str, ...]]:
        model = self.run.model
        choices = [*model.of_kind(Parameter), *model.groups]
        if (found := spelled_as(name, choices)) is None:
            raise BadInput(
                f'{model.title} has no parameter "{name}" to track. {suggestion(name, choices)}'
            )
        return found, model.groups.get(found, (found,))

    def _compile(self) -> None:
        stepping, observing = Stage(), Stage()
        for name, rate in self.rates.items():
            stepping.set(name, rate)
        observing.set("output", self.output)
        slopes = _sigmoid_slopes(sympy.Tuple(*self.rates.values()), set(self.states))
        for index, slope in enumerate(slopes):
            observing.set(f"probe.{index}", slope)
        seen = names_in(self.output) & set(self.states)
        self.sigmoid_sees_output = np.array(
            [names_in(s) & set(self.states) == seen for s in slopes], bool
        )
        printer = Printer((*self.states, *self.tracked, *self.noises))
        code = printer.function("slopes", stepping, tuple(self.states))
        code += printer.function("observe", observing, tuple(observing.writes))
        self.constants = np.array(
            array_function(list(printer.constants))(self.problem.values), float
        )
        sizes = {
            "STATES": len(self.states),
            "TRACKED": len(self.tracked),
            "NOISES": len(self.noises),
        }
        source = assembled("eeg/kalman.c", code, DOUBLE=1, PROBES=len(slopes), **sizes)
        self.library = find_compiler().load(source)


def _sigmoid_slopes(expressions: sympy.Tuple, states: set[str]) -> list[sympy.Expr]:
    """For each logistic function or tanh of the state, its slope as a share of its steepest."""
    slopes = [1 - tanh**2 for tanh in expressions.atoms(sympy.tanh)]
    for power in expressions.atoms(sympy.Pow):
        if power.exp == -1 and power.base.is_Add and 1 in power.base.args and power.has(sympy.exp):
            slopes.append(4 * power * (1 - power))
    return sorted((slope for slope in slopes if names_in(slope) & states), key=str)
