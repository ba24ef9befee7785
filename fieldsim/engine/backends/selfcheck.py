"""A back end's very own kernel against the NumPy reference, on a small sheet in a random state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fieldsim.engine.backends.base import Backend, Tuning
from fieldsim.engine.backends.numpy import NumpyBackend
from fieldsim.engine.plan import Plan
from fieldsim.engine.program import Programmer
from fieldsim.engine.split import Block
from fieldsim.engine.team import Team
from fieldsim.runfile.sheet import Array, Grid, Rows

ROWS, COLUMNS, TILE = 42, 78, 6
# Alike batches, and enough of them that the GPU's last is replayed from a graph.
BATCHES, STEPS_PER_BATCH, STEPS_PER_FRAME = 4, 8, 4
_LONGEST_TAPS = 8


def miniature(plan: Plan) -> Plan:
    """The same generated code, on a sheet that is no multiple of any block."""
    sheet, sampler = plan.run.grid, plan.update.sampler
    grid = Grid(ROWS, COLUMNS, sheet.spacing)

    def cropped(values: Callable[[Rows], Array], rows: Rows) -> Array:
        return values(rows % sheet.rows)[:, np.arange(COLUMNS) % sheet.columns]

    sampler = replace(
        sampler,
        maps={name: partial(cropped, values) for name, values in sampler.maps.items()},
        noises={
            name: replace(
                n, grid=grid, taps_y=n.taps_y[:_LONGEST_TAPS], taps_x=n.taps_x[:_LONGEST_TAPS]
            )
            for name, n in sampler.noises.items()
        },
    )
    recordings = [
        replace(r, every=STEPS_PER_FRAME * plan.step, tile=TILE) for r in plan.run.recordings
    ]
    run = replace(plan.run, grid=grid, recordings=tuple(recordings))
    return replace(plan, run=run, update=replace(plan.update, sampler=sampler))


def disagreement(
    kind: Callable[[Plan, Block, Tuning], Backend], plan: Plan, tuning: Tuning
) -> str | None:
    """None if the two agree to rounding; otherwise what differs, and by how much."""
    small, tuning = miniature(plan), replace(tuning, depth=None)
    expected, found = (_results(each(small, Block(ROWS), tuning)) for each in (NumpyBackend, kind))
    precision = float(np.finfo(plan.dtype).eps)
    for name, right in expected.items():
        finite = right[np.isfinite(right)] if np.isfinite(right).any() else np.zeros(1)
        allowed = precision**0.5 * np.ptp(finite) + 100 * precision * np.abs(finite).max() + 1e-30
        if not np.allclose(found[name], right, rtol=0, atol=allowed, equal_nan=True):
            worst = np.abs(found[name] - right).max()
            return f"{name} differs by {worst:.3g}, where {allowed:.3g} is allowed"
    return None


def _results(backend: Backend) -> dict[str, np.ndarray]:
    plan, sampler, random = backend.plan, backend.update.sampler, np.random.default_rng(0)
    backend.allocate()
    for name in plan.update.fields:
        usual = plan.uniform_start.get(name, 0.0) - plan.origins.get(name, 0.0)
        backend.put(name, usual + 0.02 * (abs(usual) + 0.1) * random.random((ROWS, COLUMNS)))
    for name, values in sampler.maps.items():
        backend.put(backend.rings[name].base, values(backend.stored_rows))
    for name, history in sampler.histories.items():
        past = random.random((5, ROWS, COLUMNS))
        for plane in range(-history.span, 0):
            backend.put(backend.rings[name].slot(plane), past[plane % 5])
    programmer, results = Programmer(plan, backend.rings, backend.depth), {}
    for batch in range(BATCHES):
        program = programmer.write(batch * STEPS_PER_BATCH, STEPS_PER_BATCH, plan.step / 2)
        tiles = backend.advance(program, Team())().tiles
        for recording, frames in zip(plan.run.recordings, tiles, strict=True):
            for position, name in enumerate(recording.variables):
                results[f"the recorded {name} of batch {batch}"] = frames.means[:, position]
    return results | {name: backend.get(name) for name in plan.update.fields}
