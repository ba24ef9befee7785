"""A rank's dealings with the store. Frames are written by a thread, while the next are stepped."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fieldsim.engine.backends.base import Backend
from fieldsim.engine.ownership import Ownership
from fieldsim.engine.team import Team
from fieldsim.engine.tiles import Tiles
from fieldsim.errors import RunFailed
from fieldsim.store import checkpoints, layout
from fieldsim.store.catalogue import Catalogue, frame_shape
from fieldsim.store.frames import FrameWriter

PUBLISH_EVERY_S = 1.0
_MOST_WAITING = 2


class Recorder:
    """Only rank 0 has the `catalogue`."""

    def __init__(
        self, path: Path, backend: Backend, team: Team, catalogue: Catalogue | None, steps: int
    ) -> None:
        self._path, self._backend, self._team, self._catalogue = path, backend, team, catalogue
        self._plan = plan = backend.plan
        self._published = plan.frames_after(steps)
        self._published_at = -math.inf
        self._owners, self._writers = [], []
        for each, written in zip(plan.run.recordings, self._published, strict=True):
            chunks = layout.frame_chunks(*frame_shape(plan.run, each), plan.dtype.itemsize)
            self._owners.append(Ownership(backend.block, each.tile, chunks[1]))
            self._writers.append(FrameWriter(path, each, self._owners[-1].rows, written))
        self._thread = ThreadPoolExecutor(1, "fieldsim-writer")
        self._waiting: deque[Future] = deque()
        self.error: RunFailed | None = None

    @property
    def written(self) -> list[int]:
        return [writer.written for writer in self._writers]

    def take(self, tiles: Sequence[Tiles], counts: Sequence[int]) -> None:
        """Write the first `counts[r]` of a batch's frames of recording r."""
        frames = [
            owner.collect(each, self._team)[:count] if count else None
            for owner, each, count in zip(self._owners, tiles, counts, strict=True)
        ]

        def append() -> None:
            for writer, each in zip(self._writers, frames, strict=True):
                if each is not None:
                    writer.append(each)

        self._later(append)

    def publish(self, counts: list[int]) -> None:
        """Show the frames that every rank has written."""
        due = time.monotonic() >= self._published_at + PUBLISH_EVERY_S
        if (catalogue := self._catalogue) and due and counts != self._published:
            self._published, self._published_at = counts, time.monotonic()
            self._later(lambda: catalogue.publish(counts))

    def give_up(self, steps: int, reason: str) -> None:
        """Keep the frames up to `steps`, and note why there are no more."""
        self._drain()
        with self._writing():
            if self._catalogue:
                self._catalogue.publish(self._plan.frames_after(steps), failure=reason)

    def checkpoint(self, steps: int) -> None:
        self._drain()
        plan, backend, grid = self._plan, self._backend, self._plan.run.grid
        histories = plan.update.sampler.histories
        contents = checkpoints.Contents(
            steps,
            plan.step,
            list(plan.update.fields),
            plan.origins,
            plan.system.aliases,
            [(str(each.value), each.span) for each in histories.values()],
        )
        layers: list[str | int] = list(plan.update.fields)
        for name, each in histories.items():
            layers += [backend.rings[name].slot(plane) for plane in range(steps - each.span, steps)]
        with self._writing():
            if self._catalogue:
                checkpoints.create(self._path, contents, grid.rows, grid.columns, plan.dtype)
        depth, height, _ = checkpoints.chunks_of(
            contents, grid.rows, grid.columns, plan.dtype.itemsize
        )
        owner = Ownership(backend.block, 1, height)
        for first in range(0, len(layers), depth):
            own = np.array([[backend.get(each) for each in layers[first : first + depth]]])
            (values,) = owner.collect(Tiles(own[:, :, :0], own, own[:, :, :0]), self._team)
            with self._writing():
                if owner.rows:
                    checkpoints.write(self._path, steps, first, owner.rows, values)
        with self._writing():
            if self._catalogue:
                self._published = plan.frames_after(steps)
                finished = steps == plan.steps
                self._catalogue.publish(self._published, checkpoint=steps, finished=finished)
                layout.sync(self._path)
                checkpoints.remove_others(self._path, steps)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _drain(self) -> None:
        for writer in self._writers:
            self._later(writer.sync)
        while self._waiting:
            self._waiting.popleft().result()
        self._team.raise_first(self._team.share(self.error))

    def _later(self, work: Callable[[], Any]) -> None:
        def guarded() -> None:
            try:
                if self.error is None:
                    work()
            except OSError as error:
                self.error = self._failure(error)

        while len(self._waiting) >= _MOST_WAITING:
            self._waiting.popleft().result()
        self._waiting.append(self._thread.submit(guarded))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._team.together():
            try:
                yield
            except OSError as error:
                raise self._failure(error) from None

    def _failure(self, error: OSError) -> RunFailed:
        return RunFailed(
            f"cannot write to {self._path}: {error.strerror or error}. The frames so far and the "
            "last checkpoint are intact. Make room, and run again with --resume."
        )
