"""Writing frames, in whole chunks."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldsim.description.run import Recording
from fieldsim.store.chunk_files import ChunkFiles, Place


@dataclass(frozen=True)
class Part:
    """Some `rows` of the frames that a writer is given, which go into one chunk after another.
    They are those of so many `members`. The chunks lie at `before`, the time, and `after`."""

    rows: slice
    members: int
    before: Place
    after: Place


class FrameWriter:
    """Writes the `parts` of one recording, whose files no other writer touches."""

    def __init__(
        self,
        store: Path,
        recording: Recording,
        parts: Sequence[Part],
        written: int,
        threads: Executor,
    ) -> None:
        self.written = self._held = written
        self._parts = parts
        folder = store / recording.group
        self._files = [ChunkFiles(folder / name, threads) for name in recording.variables]
        # Channels are held as one row.
        self._axes = len(recording.sensor.dimensions)
        self._length, *frame = self._files[0].shape[-1 - self._axes :]
        self._frame = (1, *frame)[-2:]
        # For each variable and part, the chunk that is being filled.
        self._chunks = [[self._begun(files, part) for part in parts] for files in self._files]

    def append(self, frames: NDArray) -> None:
        """`frames` is [frame, variable, row, column]."""
        finished: list[list[tuple[Place, NDArray]]] = [[] for _ in self._files]
        while len(frames):
            at = self._held % self._length
            some, frames = frames[: self._length - at], frames[self._length - at :]
            self._held += len(some)
            for variable, chunks in enumerate(self._chunks):
                for index, part in enumerate(self._parts):
                    values = some[:, variable, part.rows]
                    values = values.reshape(len(some), part.members, -1, values.shape[-1])
                    into = chunks[index][: part.members, at : at + len(some), : values.shape[2]]
                    into[:] = values.swapaxes(0, 1)
                    if self._held % self._length == 0:
                        finished[variable].append((self._place(part), chunks[index]))
                        chunks[index] = np.full_like(chunks[index], np.nan)
        for files, chunks_of_variable in zip(self._files, finished, strict=True):
            files.write(chunks_of_variable)
        self.written = max(self.written, self._held - self._held % self._length)

    def flush(self) -> None:
        """Write the chunks that are not full yet, too."""
        if self.written < self._held:
            for files, chunks in zip(self._files, self._chunks, strict=True):
                files.write(list(zip(map(self._place, self._parts), chunks, strict=True)))
        self.written = self._held

    def _place(self, part: Part) -> Place:
        """Of the chunk with the latest frame."""
        return *part.before, (self._held - 1) // self._length, *part.after[: self._axes]

    def _begun(self, files: ChunkFiles, part: Part) -> NDArray:
        """As [member, frame, row, column]."""
        chunk = np.full(files.shape, np.nan, files.dtype).reshape(-1, self._length, *self._frame)
        if kept := self._held % self._length:
            chunk[:, :kept] = files.read(self._place(part)).reshape(chunk.shape)[:, :kept]
        return chunk
