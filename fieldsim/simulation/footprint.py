"""How much memory and disk a run takes, and the refusal if there is not that much."""

import math

from fieldsim.backends.base import Backend
from fieldsim.description.run import Run
from fieldsim.errors import BadInput
from fieldsim.host.resources import format_bytes, usable_memory
from fieldsim.numerics.plan import Plan
from fieldsim.simulation.loop import batch_steps, frame_bytes_per_step
from fieldsim.store.chunking import frame_chunks

# Python with NumPy, SymPy and Zarr loaded.
INTERPRETER_BYTES = 130_000_000
# A batch of frames is held while it is stepped, settled, queued and written.
_BATCHES_HELD = 5
# The start and a checkpoint work on a few arrays of doubles at a time.
_WORKING_ARRAYS = 3


def memory_bytes(backend: Backend) -> int:
    """An estimate of one rank's peak."""
    plan, share = backend.plan, backend.slab.rows / backend.slab.sheet_rows
    frames: float = _BATCHES_HELD * batch_steps(backend) * frame_bytes_per_step(backend)
    for recording in plan.run.recordings:
        rows, columns = recording.sensor.frame_shape(plan.run.geometry)
        length, height, _ = frame_chunks(plan.run, recording)[-3:]
        held = 2 * length * plan.run.members * min(rows, rows * share + height) * columns
        frames += len(recording.variables) * held * plan.dtype.itemsize
    working = _WORKING_ARRAYS * 8 * backend.height * backend.columns
    return int(INTERPRETER_BYTES + backend.host_bytes + frames + working)


def frame_bytes(plan: Plan) -> int:
    """Before compression, with the time coordinates."""
    return sum(
        count
        * (
            8
            + len(recording.variables)
            * plan.run.members
            * math.prod(recording.sensor.frame_shape(plan.run.geometry))
            * plan.dtype.itemsize
        )
        for recording, count in zip(plan.run.recordings, plan.frames_after(plan.steps), strict=True)
    )


def checkpoint_bytes(plan: Plan) -> int:
    spans = sum(history.span for history in plan.forcing.histories.values())
    return (len(plan.update.fields) + spans) * plan.run.sites * plan.dtype.itemsize


def require_memory(run: Run, needed: float, ranks_on_node: int) -> None:
    needed, usable = needed * ranks_on_node, usable_memory(ranks_on_node)
    if needed - INTERPRETER_BYTES * ranks_on_node > usable:
        members = f", in {run.members} members," if run.ensemble else ""
        raise BadInput(
            f"grid.shape = {list(run.geometry.shape)}{members} needs {format_bytes(needed)} of "
            f"memory or more, and {format_bytes(usable)} is available. Use a smaller grid, "
            "float32, or MPI ranks on more nodes."
        )


def require_disk(plan: Plan, free: int) -> None:
    # A new checkpoint is complete before the old one is removed.
    needed = frame_bytes(plan) + 2 * checkpoint_bytes(plan)
    if needed > free:
        raise BadInput(
            f"the output needs {format_bytes(needed)}, and its disk has {format_bytes(free)} free. "
            "Raise record.tile or record.every, shorten time.duration, or write elsewhere."
        )
