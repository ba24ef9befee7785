"""All that is decided about a run before a back end is chosen, and every refusal up to then."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fieldsim.arrays import Array, Indices, Steps
from fieldsim.description.occurring import demanding_values
from fieldsim.description.run import Run
from fieldsim.description.system import (
    System,
    member_rest_values,
    require_allowed_values,
    require_usable_lengths,
    rest_values,
    why_not_finite,
)
from fieldsim.equations.declarations import Variable, names_in, symbol
from fieldsim.equations.numeric import array_function
from fieldsim.equations.operators import laplacian, neighbour_mean
from fieldsim.equations.units import format_time
from fieldsim.errors import BadInput, warn
from fieldsim.geometry.mixing import Mixing
from fieldsim.geometry.surface import Surface
from fieldsim.numerics.codegen import SiteCode, generate
from fieldsim.numerics.forcing import Forcing
from fieldsim.numerics.schemes import SCHEMES, Scheme, Terms
from fieldsim.numerics.stages import SPACING, STEP, SUBSTEPS, Lags, origin
from fieldsim.numerics.step_limit import StepLimit
from fieldsim.numerics.timestep import choose_step
from fieldsim.numerics.update import STEP_KIND, Phase, Update, discretise
from fieldsim.theory.linear import Linearisation
from fieldsim.theory.member_starts import member_equilibria
from fieldsim.theory.start import (
    Resting,
    State,
    lineariser_of,
    own_equilibria,
    resting_system,
    state_to_step,
)

# A change this small a share of a float32 loses a thousandth of itself to rounding.
_SLOW = 1e-4


@dataclass(frozen=True)
class Plan:
    """`run` has its step filled in. `uniform_start` is the state that bumps are added to, and
    `resting` says which equilibrium that is, if it is one. `limit` is known from that state.
    If `compensated`, each field carries its rounding errors along. The waves take `substeps`
    steps in each. Where the members of an ensemble differ, a number is an array."""

    run: Run
    system: System
    uniform_start: Mapping[str, Any]
    resting: Resting | None
    limit: StepLimit
    compensated: bool = False
    substeps: int = 1

    @property
    def step(self) -> float:
        assert self.run.time.step
        return self.run.time.step

    @property
    def scheme(self) -> Scheme:
        return SCHEMES[self.run.time.scheme]

    @property
    def lags(self) -> Lags:
        """How far a step leaves the velocities behind the variables."""
        return Lags.after(self.step, self.substeps)

    @cached_property
    def repeats(self) -> list[int]:
        """Of each stage."""
        return [stage.times_taken(self.substeps) for stage in self.update.stages]

    @property
    def levels(self) -> int:
        """How many times a step visits each site."""
        return sum(self.repeats[: self.update.phases[STEP_KIND][-1].stages.stop])

    @cached_property
    def phases(self) -> list[Phase]:
        return [phase for of_kind in self.update.phases.values() for phase in of_kind]

    def levels_of(self, phase: Phase) -> range:
        return range(
            sum(self.repeats[: phase.stages.start]), sum(self.repeats[: phase.stages.stop])
        )

    @cached_property
    def filter_weights(self) -> list[tuple[Array, Array] | Mixing | None]:
        """For each filter on a torus: its taps along y and x, or None for the stencil."""
        geometry = self.run.geometry
        found: list[tuple[Array, Array] | Mixing | None] = []
        for each in self.update.filters:
            width = each.width and array_function([each.width])(self.run.constants)[0]
            if isinstance(geometry, Surface):
                found.append(geometry.blur(width) if width else geometry.stencil(each.averages))
            else:
                found.append(geometry.gaussian(width) if width else None)
        return found

    @cached_property
    def stencils(self) -> dict[str, Mixing]:
        """On a surface, for each lateral field. There, a neighbour mean has weights of its own."""
        if not isinstance(geometry := self.run.geometry, Surface):
            return {}
        terms, found = self.system.terms, {}
        for name in self.update.fields[: self.update.lateral]:
            averages = terms.has(neighbour_mean(symbol(name)))
            if averages and terms.has(laplacian(symbol(name))):
                raise BadInput(
                    f"on a surface, {name} cannot be under both laplacian and neighbour_mean. "
                    "Use one of them."
                )
            found[name] = geometry.stencil(averages)
        return found

    @property
    def reach(self) -> int:
        """How many sites a disturbance can cross in one step."""
        return self.levels if self.update.lateral else 0

    @cached_property
    def origins(self) -> dict[str, Any]:
        """Each field is stored less its entry."""
        return member_rest_values(self.run)

    @cached_property
    def _all_forcing(self) -> Forcing:
        return Forcing(self.run, self.system, self.step)

    @cached_property
    def update(self) -> Update:
        terms = Terms(self.system, self._all_forcing.wiring, self.compensated, self.substeps > 1)
        recorded = tuple(recording.variables for recording in self.run.recordings)
        return discretise(terms, self.scheme, recorded)

    @cached_property
    def forcing(self) -> Forcing:
        return self._all_forcing.only(self.update.names, self.update.taps)

    def with_step(self, step: float) -> "Plan":
        compensated = self.compensated or _needs_compensation(self.run, self.limit, step)
        run, substeps = self.run.with_time(step=step), self.limit.fewest_substeps(step)
        return replace(self, run=run, compensated=compensated, substeps=substeps)

    def with_members(self, positions: Indices) -> "Plan":
        start = {n: v[positions] if np.ndim(v) else v for n, v in self.uniform_start.items()}
        return replace(self, run=self.run.with_members(positions), uniform_start=start)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.run.time.precision)

    @property
    def steps(self) -> int:
        return round(self.run.time.duration / self.step)

    @property
    def steps_per_frame(self) -> list[int]:
        return [round(recording.every / self.step) for recording in self.run.recordings]

    def frames_after(self, steps: int) -> list[int]:
        recordings = zip(self.run.recordings, self.steps_per_frame, strict=True)
        return [max(steps // interval - each.skipped, 0) for each, interval in recordings]

    def frame_steps(self, first: int, end: int) -> list[Steps]:
        """For each recording: the steps after `first`, and up to `end`, that have a frame."""
        return [
            np.arange(max(first // interval, each.skipped) + 1, end // interval + 1) * interval
            for each, interval in zip(self.run.recordings, self.steps_per_frame, strict=True)
        ]

    @property
    def code(self) -> SiteCode:
        return generate(self.update)

    def constants(self, lags: Lags) -> dict[str, Any]:
        """A number for each symbol of the update that is neither timed nor a site's own."""
        clock = {STEP.name: self.step, SUBSTEPS.name: float(self.substeps)} | lags.by_name()
        grid = {SPACING.name: self.run.geometry.unit_length}
        origins = {origin(name): value for name, value in self.origins.items()}
        return self.run.typical_values | self.run.member_values | clock | grid | origins


def make_plan(run: Run, starts: Mapping[str, Hashable] | None = None) -> Plan:
    """An automatic step is the first guess, from the start alone."""
    require_allowed_values(run)
    require_usable_lengths(run)
    if run.equilibrium and run.member_values:
        # The chosen equilibrium may part twins in one member, and not in another.
        starts = {name: name for name in run.model.of_kind(Variable)}
    system, resting = resting_system(run, starts)
    at_rest = state_to_step(system, resting) if resting else rest_values(run)
    start: Mapping[str, Any] = dict.fromkeys(system.rests, 0.0) if run.start == "zero" else at_rest
    states = _demanding_states(run, system, at_rest, start)
    wants_rest = run.start == "equilibrium" and not set(system.variables) <= set(run.set_at_start)
    if resting is None and wants_rest:
        within = " within its variables' ranges" if run.model.ranges() else ""
        raise BadInput(
            f"{run.model.name} has no uniform equilibrium{within} that could be found with these "
            'parameters. Check them, or start from state = "zero" under [initial].'
        )
    limit = StepLimit(system, SCHEMES[run.time.scheme], run.geometry, states)
    step = choose_step(run, system, limit)
    _require_frames(run)
    resting = resting if wants_rest else None
    if run.member_values and wants_rest:
        start, resting = member_equilibria(run, system), None
    plan = Plan(run, system, start, resting, limit).with_step(step)
    assert plan.forcing  # It refuses delays that cannot be had.
    return plan


def equilibrium_near(state: State, system: System, run: Run, values: State) -> State:
    """For other `values`; or `state` itself, if they have none."""

    def distance(other: State) -> float:
        return sum(abs(x - state[n]) / (abs(x) + abs(state[n]) or 1) for n, x in other.items())

    return min(own_equilibria(system, run, values), key=distance, default=state)


def _demanding_states(
    run: Run, system: System, at_rest: State, start: State
) -> list[Linearisation]:
    """The model, linearised at rest and at its start, for the extremes of its maps and courses."""
    states = []
    names = names_in(system.terms)
    occurring = demanding_values(run, names, run.time.duration)
    # Courses count past the run's end too, so that a run can be resumed for longer.
    later = [values for values in demanding_values(run, names, math.inf) if values not in occurring]
    for values in occurring + later:
        is_typical = values == run.typical_values
        rest = at_rest if is_typical else equilibrium_near(at_rest, system, run, values)
        for state in [rest] if start is at_rest else [rest, start]:
            linear = lineariser_of(system).at(values, state)
            if linear.is_finite:
                states += linear.without_delays()
            elif values in occurring:
                raise BadInput(why_not_finite(run, system, values))
    return states


def _needs_compensation(run: Run, limit: StepLimit, step: float) -> bool:
    return run.time.precision == "float32" and limit.slowest_rate * step < _SLOW


def _require_frames(run: Run) -> None:
    duration = run.time.duration
    empty = [r for r in run.recordings if (r.skipped + 1) * r.every > duration * (1 + 1e-11)]
    for recording in empty:
        key, time = ("start", recording.start) if recording.skipped else ("every", recording.every)
        problem = (
            f"{recording.key}.{key} = {format_time(time)} is longer than "
            f"time.duration = {format_time(duration)}, so it records nothing. Shorten it, or "
            "lengthen the run."
        )
        if len(empty) == len(run.recordings):
            raise BadInput(problem)
        warn(problem)
