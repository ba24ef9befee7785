"""A back end's very own kernel against the NumPy reference, on a small sheet in a random state."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from fieldsim.backends.base import Backend, Tuning
from fieldsim.backends.numpy import NumpyBackend
from fieldsim.backends.stack import Stack
from fieldsim.geometry.sensors import TileMeans
from fieldsim.geometry.slabs import Slab
from fieldsim.geometry.surface import Surface
from fieldsim.geometry.torus import Excerpt
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.program import Programmer
from fieldsim.numerics.stages import carry, variable_of, velocity
from fieldsim.parallel.communicator import Communicator
from fieldsim.parallel.threads import pair_of_threads

ROWS, COLUMNS, TILE = 42, 78, 6
MEMBERS, MEMBERS_IN_LANES = 2, 270
# Alike batches, and enough of them that a GPU replays a graph.
BATCHES, STEPS_PER_BATCH, STEPS_PER_FRAME = 4, 8, 4


def miniature(plan: Plan) -> Plan:
    """The same generated code, on a sheet that is no multiple of any block; or on the surface."""
    geometry, tile, members = plan.run.geometry, 1, MEMBERS_IN_LANES
    if isinstance(geometry, Surface):
        members = MEMBERS
    elif not Stack.of(plan.run, geometry.slab()).in_lanes:
        geometry = Excerpt.of(geometry, np.arange(ROWS)[:, None], np.arange(COLUMNS))
        geometry = replace(geometry, walls=plan.run.geometry.walls)
        tile, members = TILE, MEMBERS
    if plan.run.ensemble:
        plan = plan.with_members(np.arange(members) % plan.run.members)
    recordings = tuple(
        replace(recording, every=STEPS_PER_FRAME * plan.step, sensor=TileMeans(tile), start=0.0)
        for recording in plan.run.recordings
    )
    return replace(plan, run=replace(plan.run, geometry=geometry, recordings=recordings))


def disagreement(
    kind: Callable[[Plan, Slab, Tuning], Backend], plan: Plan, tuning: Tuning
) -> str | None:
    """None if the two agree to rounding; otherwise what differs, and by how much."""
    small, tuning = miniature(plan), replace(tuning, depth=None)
    expected, found = (
        _results(stepper(small, small.run.geometry.slab(), tuning))
        for stepper in (NumpyBackend, kind)
    )
    precision = float(np.finfo(plan.dtype).eps)
    for name, right in expected.items():
        finite = right[np.isfinite(right)] if np.isfinite(right).any() else np.zeros(1)
        allowed = precision**0.5 * np.ptp(finite) + 100 * precision * np.abs(finite).max() + 1e-30
        if name == velocity(variable := variable_of(name)):
            # It answers each rounding of its variable.
            allowed += 100 * precision * np.abs(expected[variable]).max() / plan.lags.wave
        if not np.allclose(found[name], right, rtol=0, atol=allowed, equal_nan=True):
            worst = np.abs(found[name] - right).max()
            return f"{name} differs by {worst:.3g}, where {allowed:.3g} is allowed"
    return None


def disagreement_over_halos(
    kind: Callable[[Plan, Slab, Tuning], Backend], plan: Plan, tuning: Tuning
) -> str | None:
    """None if two slabs, each in a thread, end with the very bits of the whole sheet."""
    small, tuning = miniature(plan), replace(tuning, depth=None, threads=1)
    whole = _results(kind(small, Slab(ROWS), tuning))

    def slab(communicator: Communicator) -> dict[str, np.ndarray]:
        with communicator.ending_together():
            return _results(kind(small, Slab(ROWS, communicator.rank, 2), tuning), communicator)

    with ThreadPoolExecutor(2) as pool:
        halves = list(pool.map(slab, pair_of_threads()))
    for name in set(plan.update.fields) & set(whole):
        if not np.array_equal(np.vstack([half[name] for half in halves]), whole[name]):
            return f"{name} on two slabs is not what it is on the whole sheet"
    return None


def _results(backend: Backend, communicator: Communicator | None = None) -> dict[str, np.ndarray]:
    plan, forcing, random = backend.plan, backend.plan.forcing, np.random.default_rng(0)
    backend.allocate()
    rows, shape = (
        backend.stored_rows,
        (plan.run.members * plan.run.geometry.rows, plan.run.geometry.columns),
    )
    for name in plan.update.fields:
        usual = plan.run.on_rows(
            plan.uniform_start.get(name, 0.0) - plan.origins.get(name, 0.0), rows
        )
        backend.put(name, usual + 0.02 * (abs(usual) + 0.1) * random.random(shape)[rows % shape[0]])
    for name, values in forcing.maps.items():
        backend.put(backend.rings[name].base, values(plan.run.geometry, backend.stored_rows))
    for name, history in forcing.histories.items():
        past = random.random((5, *shape))[:, rows % shape[0]]
        for plane in range(-history.span, 0):
            backend.put(backend.rings[name].slot(plane), past[plane % 5])
    programmer, results = Programmer(plan, backend.rings, backend.depth), {}
    for batch in range(BATCHES):
        program = programmer.write(batch * STEPS_PER_BATCH, STEPS_PER_BATCH)
        tiles = backend.advance(program, communicator or Communicator())().frames
        for recording, frames in zip(plan.run.recordings, tiles, strict=True):
            for position, name in enumerate(recording.variables):
                results[f"the recorded {name} of batch {batch}"] = frames.means[:, position]
    # A carry is all rounding, in which the two need not agree.
    carries = {carry(name) for name in plan.update.fields}
    return results | {name: backend.get(name) for name in plan.update.fields if name not in carries}
