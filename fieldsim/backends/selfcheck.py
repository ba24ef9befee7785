"""A back end's very own kernel against the NumPy reference, on a small sheet in a random state."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fieldsim.backends.base import Backend, Tuning
from fieldsim.backends.numpy import NumpyBackend
from fieldsim.geometry.sensors import TileMeans
from fieldsim.geometry.slabs import Slab
from fieldsim.geometry.torus import Excerpt
from fieldsim.numerics.plan import Plan
from fieldsim.numerics.program import Programmer
from fieldsim.numerics.stages import carry, variable_of, velocity
from fieldsim.parallel.communicator import Communicator

ROWS, COLUMNS, TILE = 42, 78, 6
# Alike batches, and enough of them that the GPU's last is replayed from a graph.
BATCHES, STEPS_PER_BATCH, STEPS_PER_FRAME = 4, 8, 4


def miniature(plan: Plan) -> Plan:
    """The same generated code, on a sheet that is no multiple of any block."""
    geometry = Excerpt.of(plan.run.geometry, np.arange(ROWS)[:, None], np.arange(COLUMNS))
    recordings = tuple(
        replace(recording, every=STEPS_PER_FRAME * plan.step, sensor=TileMeans(TILE))
        for recording in plan.run.recordings
    )
    return replace(plan, run=replace(plan.run, geometry=geometry, recordings=recordings))


def disagreement(
    kind: Callable[[Plan, Slab, Tuning], Backend], plan: Plan, tuning: Tuning
) -> str | None:
    """None if the two agree to rounding; otherwise what differs, and by how much."""
    small, tuning = miniature(plan), replace(tuning, depth=None)
    expected, found = (
        _results(stepper(small, Slab(ROWS), tuning)) for stepper in (NumpyBackend, kind)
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


def _results(backend: Backend) -> dict[str, np.ndarray]:
    plan, forcing, random = backend.plan, backend.plan.forcing, np.random.default_rng(0)
    backend.allocate()
    for name in plan.update.fields:
        usual = plan.uniform_start.get(name, 0.0) - plan.origins.get(name, 0.0)
        backend.put(name, usual + 0.02 * (abs(usual) + 0.1) * random.random((ROWS, COLUMNS)))
    for name, values in forcing.maps.items():
        backend.put(backend.rings[name].base, values(plan.run.geometry, backend.stored_rows))
    for name, history in forcing.histories.items():
        past = random.random((5, ROWS, COLUMNS))
        for plane in range(-history.span, 0):
            backend.put(backend.rings[name].slot(plane), past[plane % 5])
    programmer, results = Programmer(plan, backend.rings, backend.depth), {}
    for batch in range(BATCHES):
        program = programmer.write(batch * STEPS_PER_BATCH, STEPS_PER_BATCH)
        tiles = backend.advance(program, Communicator())().frames
        for recording, frames in zip(plan.run.recordings, tiles, strict=True):
            for position, name in enumerate(recording.variables):
                results[f"the recorded {name} of batch {batch}"] = frames.means[:, position]
    # A carry is all rounding, in which the two need not agree.
    carries = {carry(name) for name in plan.update.fields}
    return results | {name: backend.get(name) for name in plan.update.fields if name not in carries}
