"""Small, brief stand-ins for a run, which take a few hundredths of a second to step."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldsim.arrays import Indices
from fieldsim.backends.base import Backend, Tuning
from fieldsim.backends.cpu.backend import CpuBackend
from fieldsim.backends.numpy import NumpyBackend
from fieldsim.description.run import Run
from fieldsim.errors import Unavailable
from fieldsim.geometry.maps import Map
from fieldsim.geometry.sensors import TileMeans
from fieldsim.geometry.torus import Excerpt, Torus
from fieldsim.numerics.plan import Plan, equilibrium_near
from fieldsim.numerics.program import Programmer
from fieldsim.parallel.communicator import Communicator
from fieldsim.simulation.initial_state import Start
from fieldsim.simulation.reached import Extremes, extremes_of, most_extreme

# The site-steps of one rehearsal at the first guess. A step costs at least as much as this many
# sites, and a recorded value as much as this many steps.
BUDGET, _FEWEST_SITES, _VALUE_COST = 2e7, 256, 8
_FEWEST_STEPS = 512
# With noise only the statistics matter in the long run, so a rehearsal lasts for this many of the
# model's fastest time scales.
_NOISY_SPAN = 150
_MOST_LANDMARKS, _MOST_LATER, _FEWEST_MEMBERS = 4, 3, 5
_FEWEST_FRAMES, _DENSE_FRAMES, _STAGES = 8, 64, 8
# Of a field's distance from the start.
_NUDGE = 2e-5


@dataclass(frozen=True)
class Trace:
    """`frames` are those of each recorded variable in each member, as [frame, place]. They are NaN
    from where the state turned non-finite."""

    frames: list[NDArray]
    extremes: Extremes


@dataclass(frozen=True)
class Rehearsal:
    """The run from `begin` for `span` seconds, on `geometry`, and of an ensemble only `members`."""

    geometry: Torus
    begin: float
    span: float
    members: Indices | None = None

    def is_all_of(self, plan: Plan) -> bool:
        has_all = self.members is None or len(self.members) == plan.run.members
        return (
            has_all and self.geometry is plan.run.geometry and self.span >= plan.run.time.duration
        )

    def cost(self, plan: Plan) -> float:
        return _cost_per_step(plan, self.geometry, self.members) * self.span / plan.step

    def staged(self, plan: Plan) -> Plan:
        """With the same generated code."""
        steps = round(self.span / plan.step)
        # A whole run is judged by its own frames, if they are enough to have a range.
        fewest = 3 if self.is_all_of(plan) else _FEWEST_FRAMES
        recordings = []
        for recording, interval in zip(plan.run.recordings, plan.steps_per_frame, strict=True):
            if not self.is_all_of(plan) or steps < (fewest + recording.skipped) * interval:
                recording = replace(recording, start=0.0)
            if steps < fewest * interval:
                recording = replace(recording, every=max(1, steps // _DENSE_FRAMES) * plan.step)
            if self.geometry is not plan.run.geometry:
                recording = replace(recording, sensor=TileMeans(1))
            recordings.append(recording)
        plan = plan if self.members is None else plan.with_members(self.members)
        run = plan.run.with_noise_held().from_time(self.begin).with_time(duration=steps * plan.step)
        run = replace(run, geometry=self.geometry, recordings=tuple(recordings))
        start = plan.uniform_start
        if self.begin and plan.resting:
            start = equilibrium_near(start, plan.system, run, run.typical_values)
        return replace(plan, run=run, uniform_start=start)

    def trace(self, staged: Plan, real: Plan, start: Start, nudged: bool = False) -> Trace:
        """If `nudged`, the state is disturbed a little now and then, to see if that matters."""
        backend = _quickest_backend(staged)
        backend.allocate()
        start.load(backend)
        programmer = Programmer(staged, backend.rings, backend.depth, start.lags)
        batches, reached, steps = [], [extremes_of(backend, self.begin)], 0
        for stage in range(1, _STAGES + 1):
            if nudged:
                _nudge(backend, np.random.default_rng(stage))
            while steps < (end := staged.steps * stage // _STAGES):
                program = programmer.write(steps, min(end - steps, backend.longest_batch))
                batches.append(backend.advance(program, Communicator())().frames)
                steps += program.count
            reached.append(extremes_of(backend, self.begin + steps * staged.step))
        frames = []
        for index, recording in enumerate(real.run.recordings):
            means = np.concatenate([shares[index].means for shares in batches])
            signals = len(recording.variables) * staged.run.members
            means = means.reshape(len(means), signals, -1).astype(np.float64)
            if self.geometry is not real.run.geometry:
                means = _along_the_path(means, recording.sensor.size)
            frames += list(means.swapaxes(0, 1))
        return Trace(frames, most_extreme(reached))


def rehearsals_of(plan: Plan) -> list[Rehearsal]:
    """The whole run if it is small. Otherwise its beginning, and some later events."""
    run, duration = plan.run, plan.run.time.duration
    longest = duration
    if run.has_noise and plan.limit.fastest_rate:
        longest = min(duration, _NOISY_SPAN / plan.limit.fastest_rate)
    geometry, members = run.geometry, None
    if run.ensemble:
        members = run.ensemble.sample(max(_FEWEST_SITES // geometry.sites // 4, _FEWEST_MEMBERS))
    if run.has_noise or _cost_per_step(plan, geometry, members) * longest / plan.step > BUDGET:
        geometry = min(geometry, _path_through(run), key=lambda candidate: candidate.sites)
    affordable = max(BUDGET / _cost_per_step(plan, geometry, members), _FEWEST_STEPS) * plan.step
    span = min(longest, affordable)
    begins = [0.0]
    for event in sorted(time for _, course in run.courses for time in course.events):
        begin = min(event - span / 4, duration - span)
        if event < duration and begin > begins[-1] + span / 4:
            begins.append(begin)
    chosen = np.unique(np.linspace(0, len(begins) - 1, 1 + _MOST_LATER).round().astype(int))
    return [Rehearsal(geometry, begins[index], span, members) for index in chosen]


def _cost_per_step(plan: Plan, geometry: Torus, members: Indices | None) -> float:
    values, count = 0.0, 1 if members is None else len(members)
    for recording, interval in zip(plan.run.recordings, plan.steps_per_frame, strict=True):
        places = geometry.sites
        if geometry is plan.run.geometry:
            places = geometry.sites // recording.sensor.size**2
        values += len(recording.variables) * places / interval
    return (
        max(count * geometry.sites, _FEWEST_SITES) * (1 + len(plan.update.filters))
        + _VALUE_COST * count * values
    )


def _path_through(run: Run) -> Torus:
    """A ring of sites that crosses each bump, patch and map along both axes, without a jump."""
    geometry = run.geometry
    patches = [s.patch for drive in run.inputs.values() for s in drive.stimuli if s.patch]
    values = [*run.initial_values.values(), *run.values.values()]
    maps = [value for value in values if isinstance(value, Map)]
    sites = [geometry.nearest_site(bump.centre) for bump in run.bumps if bump.width]
    sites += [site for values in [*patches, *maps] for site in values.landmarks(geometry)]
    if isinstance(run.start, Path):
        sites.append((geometry.rows // 2, geometry.columns // 2))
    if not sites:
        return Excerpt.of(geometry, np.zeros((1, 1), int), np.arange(_FEWEST_SITES)[None])
    return geometry.path_through(list(dict.fromkeys(sites))[:_MOST_LANDMARKS])


def _along_the_path(values: NDArray, tile: int) -> NDArray:
    """Means over as many sites as a tile is wide."""
    tile = min(tile, values.shape[-1])
    kept = values[..., : values.shape[-1] // tile * tile]
    with np.errstate(all="ignore"):
        return kept.reshape(*kept.shape[:-1], -1, tile).mean(axis=-1)


def _quickest_backend(plan: Plan) -> Backend:
    """Whatever the run's own is, so that all back ends take the same step."""
    slab, tuning = plan.run.geometry.slab(), Tuning(threads=1)
    try:
        return CpuBackend(plan, slab, tuning)
    except Unavailable:
        return NumpyBackend(plan, slab, tuning)


def _nudge(backend: Backend, random: np.random.Generator) -> None:
    plan = backend.plan
    rounding = 2 * np.finfo(plan.dtype).eps
    for name in plan.system.variables:
        values = backend.get(name).astype(np.float64)
        start = plan.run.on_rows(plan.uniform_start[name] - plan.origins[name], backend.stored_rows)
        moved = np.abs(values - start)
        size = _NUDGE * moved + rounding * np.abs(values)
        # Alike at all sites, so that a pattern keeps its symmetries.
        with np.errstate(all="ignore"):
            backend.put(name, values + random.choice([-1, 1]) * size)
