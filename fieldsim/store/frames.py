"""Writing frames, in whole chunks."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldsim.description.run import Recording
from fieldsim.store import layout


class FrameWriter:
    """Writes the `rows` of one recording. They are whole chunks, which no other writer touches."""

    def __init__(self, store: Path, recording: Recording, rows: range, written: int) -> None:
        self.written = written
        self._folders = [store / recording.group / name for name in recording.variables]
        self._arrays = [layout.open_unbounded(folder) for folder in self._folders]
        self._rows, self._held, self._synced = rows, written, written
        self._length, self._height, columns = self._arrays[0].chunks
        shape = (len(self._arrays), self._length, len(rows), columns)
        self._buffer = np.empty(shape, self._arrays[0].dtype)

    def append(self, frames: NDArray) -> None:
        """`frames` is [frame, variable, row, column]."""
        while len(frames):
            at = self._held % self._length
            part, frames = frames[: self._length - at], frames[self._length - at :]
            self._buffer[:, at : at + len(part)] = part.swapaxes(0, 1)
            self._held += len(part)
            if self._held % self._length == 0:
                self.flush()

    def flush(self) -> None:
        """Write what is held. Zarr replaces a chunk by a rename, so a kill cannot tear one."""
        begin, count = self.written % self._length, self._held - self.written
        if count and self._rows:
            for array, held in zip(self._arrays, self._buffer, strict=True):
                rows = slice(self._rows.start, self._rows.stop)
                array[self.written : self._held, rows] = held[begin : begin + count]
        self.written = self._held

    def sync(self) -> None:
        """Flush, and see that every frame so far would outlast a power cut."""
        self.flush()
        if self._synced < self.written:
            for chunk in range(self._synced // self._length, -(-self.written // self._length)):
                for row in self._rows[:: self._height]:
                    for folder in self._folders:
                        layout.sync(folder / "c" / str(chunk) / str(row // self._height) / "0")
        self._synced = self.written
