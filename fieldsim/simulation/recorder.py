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
from numpy.typing import NDArray

from fieldsim.backends.base import Backend
from fieldsim.errors import RunFailed
from fieldsim.geometry.sensors import FrameShare, Picking, TileMeans
from fieldsim.numerics.plan import Plan
from fieldsim.parallel.chunk_owners import ChunkOwner
from fieldsim.parallel.communicator import Communicator
from fieldsim.simulation.shares import Share
from fieldsim.store import checkpoints, layout
from fieldsim.store.catalogue import Catalogue
from fieldsim.store.chunking import frame_chunks, parts_of_members, parts_of_rows
from fieldsim.store.frames import FrameWriter

PUBLISH_EVERY_S = 1.0
_MOST_WAITING = 2


class Recorder:
    """Only rank 0 has the `catalogue`."""

    def __init__(
        self,
        path: Path,
        plan: Plan,
        share: Share,
        backend: Backend,
        communicator: Communicator,
        catalogue: Catalogue | None,
        steps: int,
    ) -> None:
        self._path, self._plan, self._share, self._backend = path, plan, share, backend
        self._communicator, self._catalogue = communicator, catalogue
        self._published = plan.frames_after(steps)
        self._published_at = -math.inf
        self._pool = ThreadPoolExecutor(min(backend.tuning.threads or 1, 16) + 1, "fieldsim-chunks")
        self._owners: list[ChunkOwner | None] = []
        self._writers = []
        with self._writing():
            for recording, written in zip(plan.run.recordings, self._published, strict=True):
                if plan.run.ensemble:
                    owner, parts = None, parts_of_members(plan.run, recording, share.members)
                elif isinstance(recording.sensor, Picking):
                    owner, parts = None, parts_of_rows(range(communicator.rank == 0), 1)
                else:
                    _, height, _ = frame_chunks(plan.run, recording)
                    owner = ChunkOwner(share.slab, recording.sensor, height)
                    parts = parts_of_rows(owner.rows, height)
                self._owners.append(owner)
                self._writers.append(FrameWriter(path, recording, parts, written, self._pool))
        self._thread = ThreadPoolExecutor(1, "fieldsim-writer")
        self._waiting: deque[Future] = deque()
        self.error: RunFailed | None = None

    @property
    def written(self) -> list[int]:
        return [writer.written for writer in self._writers]

    def take(self, tiles: Sequence[FrameShare], counts: Sequence[int]) -> None:
        """Write the first `counts[r]` of a batch's frames of recording r."""
        frames = [
            (index, self._own_part(index, tiles[index])[:count])
            for index, count in enumerate(counts)
            if count
        ]

        def append() -> None:
            for index, owned in frames:
                sensor = self._plan.run.recordings[index].sensor
                self._writers[index].append(
                    sensor.combined(owned) if isinstance(sensor, Picking) else owned
                )

        self._later(append)

    def _own_part(self, index: int, share: FrameShare) -> NDArray:
        """Of the frames of recording `index`: what this rank writes."""
        sensor, slab = self._plan.run.recordings[index].sensor, self._share.slab
        if owner := self._owners[index]:
            return owner.collect(share, self._communicator)
        if not isinstance(sensor, Picking):
            return share.means
        own = sensor.pick(share.means, slab)
        return own if slab.is_whole else np.sum(self._communicator.share(own), axis=0)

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

    def checkpoint(self, steps: int, **attributes: Any) -> None:
        """The `attributes` are published with it."""
        self._drain()
        plan, backend, grid = self._plan, self._backend, self._plan.run.geometry
        histories = plan.forcing.histories
        contents = checkpoints.Contents(
            steps,
            plan.step,
            list(plan.update.fields),
            {name: value for name, value in plan.origins.items() if not np.ndim(value)},
            plan.system.aliases,
            [(str(history.value), history.span) for history in histories.values()],
            plan.substeps,
        )
        layers: list[str | int] = list(plan.update.fields)
        for name, history in histories.items():
            layers += [
                backend.rings[name].slot(plane) for plane in range(steps - history.span, steps)
            ]
        shape = self._share.stored.sheet_rows, grid.columns
        with self._writing():
            if self._catalogue:
                checkpoints.create(self._path, contents, *shape, plan.dtype)
        depth, height, _ = checkpoints.chunks_of(contents, *shape, plan.dtype.itemsize)
        owner = ChunkOwner(self._share.stored, TileMeans(1), height)
        for first in range(0, len(layers), depth):
            own = np.array([[backend.get(layer) for layer in layers[first : first + depth]]])
            if plan.run.ensemble:
                # A member that has failed is known by the store, and NaN would mean damage.
                own[~np.isfinite(own)] = 0
            (values,) = owner.collect(
                FrameShare(own[:, :, :0], own, own[:, :, :0]), self._communicator
            )
            with self._writing():
                if owner.rows:
                    checkpoints.write(self._path, steps, first, owner.rows, values, self._pool)
        with self._writing():
            if self._catalogue:
                self._published = plan.frames_after(steps)
                attributes |= {"checkpoint": steps, "finished": steps == plan.steps}
                self._catalogue.publish(self._published, **attributes)
                layout.sync(self._path)
                checkpoints.remove_others(self._path, steps)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._pool.shutdown()

    def _drain(self) -> None:
        for writer in self._writers:
            self._later(writer.flush)
        while self._waiting:
            self._waiting.popleft().result()
        self._communicator.raise_first(self._communicator.share(self.error))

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
        with self._communicator.together():
            try:
                yield
            except OSError as error:
                raise self._failure(error) from None

    def _failure(self, error: OSError) -> RunFailed:
        return RunFailed(
            f"cannot write to {self._path}: {error.strerror or error}. The frames so far and the "
            "last checkpoint are intact. Make room, and run again with --resume."
        )
