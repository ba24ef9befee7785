"""All that is decided about a run before a back end is chosen, and every refusal up to then."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fieldsim.description.run import Run
from fieldsim.description.system import (
    System,
    require_allowed_values,
    rest_values,
    specialise,
    why_not_finite,
)
from fieldsim.equations.declarations import names_in
from fieldsim.equations.operators import laplacian
from fieldsim.equations.units import format_time
from fieldsim.errors import BadInput, warn
from fieldsim.numerics.codegen import SiteCode, generate
from fieldsim.numerics.forcing import Forcing
from fieldsim.numerics.schemes import SCHEMES, Terms
from fieldsim.numerics.stages import LAG, SPACING, STEP, origin
from fieldsim.numerics.step_limit import StepLimit
from fieldsim.numerics.timestep import choose_step
from fieldsim.numerics.update import Update, discretise
from fieldsim.theory.equilibria import Equilibria
from fieldsim.theory.linear import Lineariser

State = Mapping[str, float]


@dataclass(frozen=True)
class Plan:
    """`run` has its step filled in. `uniform_start` is the state that bumps are added to, and
    each field is stored less its entry in `origins`."""

    run: Run
    step: float
    system: System
    update: Update
    forcing: Forcing
    uniform_start: State
    origins: State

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
        return [steps // interval for interval in self.steps_per_frame]

    @property
    def code(self) -> SiteCode:
        return generate(self.update)

    def constants(self, lag: float) -> dict[str, float]:
        """A number for each symbol of the update that is neither timed nor a site's own."""
        grid = {STEP.name: self.step, SPACING.name: self.run.geometry.unit_length, LAG.name: lag}
        origins = {origin(name): value for name, value in self.origins.items()}
        return self.run.typical_values | grid | origins


def make_plan(run: Run, starts: Mapping[str, Hashable] | None = None) -> Plan:
    require_allowed_values(run)
    system = specialise(run, starts)
    if run.geometry.spacing is None and system.terms.has(laplacian):
        raise BadInput(
            'grid.spacing is missing, and the waves need it. Add spacing = "1 mm" or the like.'
        )
    rests = rest_values(run)
    lineariser, equilibria = _theory_of(system)
    resting = next(iter(equilibria.at(run.typical_values)), None)
    zero = dict.fromkeys(rests, 0.0)
    states = []
    for values in run.extreme_values(names_in(system.terms)):
        rest = resting if values == run.typical_values else next(iter(equilibria.at(values)), None)
        for state in [rest or rests] + [zero] * (run.start == "zero"):
            states.append(lineariser.at(values, state).without_delays())
            if not states[-1].is_finite:
                raise BadInput(why_not_finite(run, system, values))
    if resting is None and run.start == "equilibrium":
        raise BadInput(
            f"{run.model.name} has no uniform equilibrium that could be found with these "
            'parameters. Check them, or start from state = "zero" under [initial].'
        )
    scheme = SCHEMES[run.time.scheme]
    step = choose_step(run, system, StepLimit(system, scheme, run.geometry, states))
    run = replace(run, time=replace(run.time, step=step))
    _require_frames(run)
    forcing = Forcing(run, system, step)
    recorded = tuple(recording.variables for recording in run.recordings)
    update = discretise(Terms(system, forcing.wiring), scheme, recorded)
    forcing.keep_only(update.names, update.taps)
    uniform_start = zero if run.start == "zero" else resting or rests
    return Plan(run, step, system, update, forcing, uniform_start, rests)


@lru_cache(maxsize=32)
def _theory_of(system: System) -> tuple[Lineariser, Equilibria]:
    return Lineariser(system.equations), Equilibria(system.equations, system.rests, system.signal)


def _require_frames(run: Run) -> None:
    duration = run.time.duration
    empty = [recording for recording in run.recordings if recording.every > duration * (1 + 1e-11)]
    for recording in empty:
        problem = (
            f"{recording.key}.every = {format_time(recording.every)} is longer than "
            f"time.duration = {format_time(duration)}, so it records nothing. Shorten it, or "
            "lengthen the run."
        )
        if len(empty) == len(run.recordings):
            raise BadInput(problem)
        warn(problem)
