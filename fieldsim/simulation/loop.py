"""The run loop: batches of steps, with frames, checks and checkpoints between them."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fieldsim.backends.base import Backend, Outcome
from fieldsim.equations.units import format_time
from fieldsim.errors import FieldsimError, Interrupted, RunFailed
from fieldsim.numerics.program import Programmer
from fieldsim.numerics.stages import variable_of
from fieldsim.parallel.communicator import Communicator
from fieldsim.simulation.casualties import Casualties
from fieldsim.simulation.initial_state import Start
from fieldsim.simulation.recorder import Recorder
from fieldsim.simulation.watch import Watch

# In a batch: the timed numbers that differ among the members of an ensemble.
_MOST_OWN_NUMBERS = 2**21


def frame_bytes_per_step(backend: Backend) -> float:
    plan, rows = backend.plan, backend.stack.sheets * backend.slab.thinnest + 1
    return plan.dtype.itemsize * sum(
        len(recording.variables) * rows * backend.columns / recording.sensor.size / interval
        for recording, interval in zip(plan.run.recordings, plan.steps_per_frame, strict=True)
    )


def batch_steps(backend: Backend) -> int:
    """Where it can, a batch holds whole frames, so that all are alike."""
    if backend.tuning.batch:
        return backend.tuning.batch
    sites = backend.stack.sheets * backend.slab.thinnest * backend.columns
    work = backend.batch_work / sites / (1 + len(backend.filters))
    steps = min(max(work, 4 * backend.depth), backend.longest_batch)
    steps = max(1, int(min(steps, backend.batch_bytes / frame_bytes_per_step(backend))))
    if own := len(backend.plan.code.own_timed):
        steps = max(1, min(steps, _MOST_OWN_NUMBERS // (own * backend.stack.places)))
    period = math.lcm(*(interval for interval in backend.plan.steps_per_frame if interval <= steps))
    return steps - steps % period if period <= steps else steps


@dataclass(frozen=True)
class _Batch:
    first: int
    end: int
    outcome: Callable[[], Outcome]


@dataclass(frozen=True)
class _Report:
    """What each rank tells the others after a batch. A bad frame is its step and variable."""

    written: list[int]
    error: FieldsimError | None
    bad_frames: list[tuple[int, str]]
    bad_fields: list[str]
    signal: str | None
    checkpoint_due: bool


class Loop:
    def __init__(
        self,
        backend: Backend,
        communicator: Communicator,
        recorder: Recorder,
        signals: list[str],
        show: Callable[[int], None],
        casualties: Casualties | None,
    ) -> None:
        self._casualties = casualties
        self.failed: dict[str, int] = {}
        self._backend, self._plan, self._communicator = backend, backend.plan, communicator
        self._recorder, self._signals, self._show = recorder, signals, show
        self._saved_at = time.monotonic()
        self._stop: str | None = None

    def run(self, start: Start, watch: Watch | None) -> None:
        plan, backend = self._plan, self._backend
        programmer = Programmer(plan, backend.rings, backend.depth, start.lags)
        steps, batch = start.steps, min(self._communicator.share(batch_steps(backend)))
        pending: _Batch | None = None
        while steps < plan.steps:
            pause = watch.next_after(steps) if watch else plan.steps
            # Batches begin anew after each pause, so that nearly all are alike.
            since = steps - (watch.last_until(steps) if watch else 0)
            program = programmer.write(steps, min(batch - since % batch, pause - steps))
            outcome = backend.advance(program, self._communicator)
            started = _Batch(steps, steps + program.count, outcome)
            steps = started.end
            # The batch before is dealt with only now, so a GPU is never left without work.
            save = self._settle(pending) if pending else False
            pending = started
            self._show(steps)
            if watch and steps == pause:
                watch.check(backend, self._communicator, steps)
            if save or steps == plan.steps:
                self._settle(pending)
                if self._casualties:
                    self.failed = self._casualties.tally(steps, self._communicator)
                self._recorder.checkpoint(steps, **({"failed": self.failed} if self.failed else {}))
                pending, self._saved_at = None, time.monotonic()
                if self._stop and steps < plan.steps:
                    message = (
                        f"stopped by {self._stop} at t = {format_time(steps * plan.step)}, with a "
                        "checkpoint. Run the same command with --resume to go on."
                    )
                    self._communicator.raise_first([Interrupted(message)])

    def _settle(self, batch: _Batch) -> bool:
        """Check and store a batch's frames. Returns whether a checkpoint is wanted."""
        outcome, plan = batch.outcome(), self._plan
        if self._casualties:
            self._casualties.screen(outcome, plan.frame_steps(batch.first, batch.end))
        reports = self._communicator.share(
            _Report(
                self._recorder.written,
                self._recorder.error,
                [] if self._casualties else self._bad_frames(batch, outcome),
                [] if self._casualties else outcome.not_finite,
                self._signals[0] if self._signals else None,
                time.monotonic() - self._saved_at >= plan.run.checkpoint_every,
            )
        )
        self._communicator.raise_first([report.error for report in reports])
        bad_frame = min((bad for report in reports for bad in report.bad_frames), default=None)
        good = bad_frame[0] - 1 if bad_frame else batch.end
        counts = np.subtract(plan.frames_after(good), plan.frames_after(batch.first)).tolist()
        self._recorder.publish(np.min([report.written for report in reports], axis=0).tolist())
        self._recorder.take(outcome.frames, counts)
        bad_fields = {name for report in reports for name in report.bad_fields}
        if bad_frame or bad_fields:
            self._fail(batch, good, bad_frame, bad_fields)
        self._stop = self._stop or next(
            (report.signal for report in reports if report.signal), None
        )
        return bool(self._stop) or any(report.checkpoint_due for report in reports)

    def _bad_frames(self, batch: _Batch, outcome: Outcome) -> list[tuple[int, str]]:
        plan, found = self._plan, []
        steps = plan.frame_steps(batch.first, batch.end)
        for recording, of_frames, tiles in zip(
            plan.run.recordings, steps, outcome.frames, strict=True
        ):
            parts = (tiles.above, tiles.means, tiles.below)
            finite = np.all([np.isfinite(part).all(axis=(2, 3)) for part in parts], axis=0)
            for frame, variable in np.argwhere(~finite)[:1].tolist():
                found.append((int(of_frames[frame]), recording.variables[variable]))
        return found

    def _fail(
        self, batch: _Batch, good: int, bad_frame: tuple[int, str] | None, bad_fields: set[str]
    ) -> None:
        plan = self._plan
        if bad_frame:
            what = f"{bad_frame[1]} is not finite at t = {format_time(bad_frame[0] * plan.step)}"
        else:
            begin, end = (format_time(steps * plan.step) for steps in (batch.first, batch.end))
            names = ", ".join(sorted({variable_of(name) for name in bad_fields}))
            what = f"{names} turned non-finite between t = {begin} and {end}"
        self._recorder.give_up(good, what)
        message = (
            f"{what}, so the run was stopped. Its {plan.frames_after(good)[0]} good frames are "
            "kept. Check the parameters, inputs and bumps, or try a smaller time.step."
        )
        self._communicator.raise_first([RunFailed(message)])
