"""The uniform state that a run starts from, and whether it is stable."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fieldsim.description.run import Run
from fieldsim.description.system import System, specialise
from fieldsim.equations.declarations import Variable, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import SIDEWAYS, undelayed, uniform
from fieldsim.equations.units import format_quantity, in_unit
from fieldsim.errors import BadInput, warn
from fieldsim.geometry.modes import Modes
from fieldsim.theory.eigenvalues import Fastest, fastest_mode
from fieldsim.theory.equilibria import Equilibria, equilibria_of
from fieldsim.theory.linear import Lineariser

State = Mapping[str, float]


@dataclass(frozen=True)
class Resting:
    """A run's `equilibria`, from the least active, and the `position` of the one that it takes."""

    run: Run
    equilibria: Sequence[State]
    position: int

    @property
    def state(self) -> State:
        return self.equilibria[self.position]

    @cached_property
    def is_stable(self) -> bool | None:
        return self._fastest.decays if self._fastest else None

    @cached_property
    def _fastest(self) -> Fastest | None:
        return self._fastest_mode(self.state)

    def __str__(self) -> str:
        model, count = self.run.model, len(self.equilibria)
        which = f"equilibrium {self.position + 1} of {count}" if count > 1 else "the equilibrium"
        signal = model.definitions().get(symbol(model.signal), symbol(model.signal))
        with np.errstate(all="ignore"):
            numbers = {
                n: np.float64(v) for n, v in {**self.run.typical_values, **self.state}.items()
            }
            (level,) = array_function([uniform(undelayed(signal))])(numbers)
        quantity = format_quantity(np.nan_to_num(level), model.declared[model.signal].unit, 6)
        verdict = {True: "stable", False: "not stable", None: "of unknown stability"}
        return f"{which}, {model.signal} = {quantity}, which is {verdict[self.is_stable]}"

    def as_dict(self) -> dict[str, Any]:
        declared = self.run.model.declared
        return {
            "equilibrium": self.position + 1,
            "equilibria": len(self.equilibria),
            "stable": self.is_stable,
            "state": {n: in_unit(value, declared[n].unit) for n, value in self.state.items()},
        }

    def warn_if_another_is_stable(self) -> None:
        """A rhythm that grows from the start is no cause for that, unless the very next
        equilibrium is stable: then the start is likely a root with no meaning."""
        if self.run.equilibrium or len(self.equilibria) == 1 or self.is_stable is not False:
            return
        modes = map(self._fastest_mode, self.equilibria)
        stable = [number for number, mode in enumerate(modes, 1) if mode and mode.decays]
        if self._fastest and self._fastest.rate.imag:
            stable = [number for number in stable if number == self.position + 2]
        if stable:
            warn(
                f"the run starts from {self}, though equilibrium {stable[0]} is. Choose with "
                f"equilibrium = {stable[0]} under [initial], or give the model's variables a range."
            )

    def _fastest_mode(self, state: State) -> Fastest | None:
        """On the run's own lattice. Twins stay apart, since they may part."""
        apart = {name: name for name in self.run.model.of_kind(Variable)}
        system = specialise(self.run, apart)
        if not set(system.variables) <= set(state):
            system = specialise(self.run)
        linear = lineariser_of(system).at(self.run.typical_values, state)
        modes = self.run.geometry.modes() if system.terms.has(*SIDEWAYS) else Modes.uniform()
        try:
            return fastest_mode(linear, modes) if linear.is_finite else None
        except BadInput:
            return None


def resting_system(
    run: Run, starts: Mapping[str, Hashable] | None, system: System | None = None
) -> tuple[System, Resting | None]:
    """The system to step, and the equilibrium that it takes, if it has one."""
    system, values = system or specialise(run, starts), run.typical_values
    states, own = equilibria_of(run.model).at(values), own_equilibria(system, run, values)
    if not any(_is_part_of(part, state) for part in own for state in states):
        # A zero has switched off what has no rest, or has left a variable free.
        states = own or states
    if not states:
        return system, None
    resting = Resting(run, states, position_of_start(run, states, system.aliases))
    if run.start == "equilibrium" and not _is_symmetric(resting.state, system.aliases):
        system = specialise(run, {name: f"{value:.8g}" for name, value in resting.state.items()})
    return system, resting


def position_of_start(run: Run, states: Sequence[State], aliases: Mapping[str, str]) -> int:
    """The run's choice; or else the least active in which twins are alike."""
    if run.equilibrium is None:
        return next((i for i, state in enumerate(states) if _is_symmetric(state, aliases)), 0)
    if run.equilibrium > len(states):
        raise BadInput(
            f"initial.equilibrium = {run.equilibrium}, but {run.model.name} has {len(states)} with "
            "these parameters. `fieldsim stability` lists them, if that key is left out."
        )
    return run.equilibrium - 1


def own_equilibria(system: System, run: Run, values: State) -> list[dict[str, float]]:
    """Those of the system as it is stepped, with its twins merged."""
    return stepped_equilibria(system, run).at(values)


def stepped_equilibria(system: System, run: Run) -> Equilibria:
    return _equilibria_of(system, tuple(run.model.ranges().items()))


def state_to_step(system: System, resting: Resting) -> State:
    """The equilibrium as the system's own equations have it, to the last bit."""
    wanted = resting.state
    for state in own_equilibria(system, resting.run, resting.run.typical_values):
        if _is_part_of(state, wanted):
            return state
    return wanted


@lru_cache(maxsize=32)
def lineariser_of(system: System) -> Lineariser:
    return Lineariser(system.equations)


@lru_cache(maxsize=32)
def _equilibria_of(system: System, ranges: tuple) -> Equilibria:
    return Equilibria(system.equations, system.rests, system.signal, dict(ranges))


def _is_symmetric(state: State, aliases: Mapping[str, str]) -> bool:
    return all(_alike(state[name], state[twin]) for name, twin in aliases.items() if name in state)


def _is_part_of(part: State, state: State) -> bool:
    return all(_alike(value, state[name]) for name, value in part.items())


def _alike(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-7, abs_tol=1e-10)
