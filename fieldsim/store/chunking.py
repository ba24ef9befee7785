"""How frames are cut into chunks. That depends on neither the duration nor the ranks."""

import math
from itertools import product

import numpy as np

from fieldsim.description.run import Recording, Run
from fieldsim.store.frames import Part
from fieldsim.store.layout import CHUNK_BYTES

# A writer holds a whole chunk's worth of frames, so large frames get chunks of few.
_BUFFER_BYTES = 2**25
_LONGEST_CHUNK, _LONGEST_CHUNK_OF_MEMBERS = 2**14, 2**11
# Ranks take whole chunks of members, so there should be this many.
_MEMBER_CHUNKS = 64


def frame_chunks(run: Run, recording: Recording) -> tuple[int, ...]:
    """About a megabyte: of whole rows, or of whole members."""
    rows, columns = recording.sensor.frame_shape(run.geometry)
    if run.ensemble:
        return *_member_chunks(run), _frames_of_members(run, recording), rows, columns
    row_bytes = columns * np.dtype(run.time.precision).itemsize
    frames = min(CHUNK_BYTES // min(rows * row_bytes, 2**16), _BUFFER_BYTES // (rows * row_bytes))
    frames = min(max(frames, 1), _LONGEST_CHUNK)
    return frames, min(max(CHUNK_BYTES // (frames * row_bytes), 1), rows), columns


def parts_of_rows(rows: range, height: int) -> list[Part]:
    """For a writer that is given the `rows` of a single run's frames."""
    return [
        Part(slice(top - rows.start, top - rows.start + height), 1, (), (top // height, 0))
        for top in rows[::height]
    ]


def member_blocks(run: Run) -> dict[tuple[int, ...], range]:
    """The members in each chunk, by its place along the varied keys."""
    assert run.ensemble
    shape, chunks = np.array(run.ensemble.shape), np.array(_member_chunks(run))
    blocks = {}
    for place in product(*map(range, -(-shape // chunks))):
        first = int(np.ravel_multi_index(tuple(place * chunks), tuple(shape)))
        count = math.prod(np.minimum(chunks, shape - place * chunks).tolist())
        blocks[place] = range(first, first + count)
    return blocks


def parts_of_members(run: Run, recording: Recording, members: range) -> list[Part]:
    """For a writer that is given the stacked frames of those `members`."""
    rows, _ = recording.sensor.frame_shape(run.geometry)
    parts = []
    for place, block in member_blocks(run).items():
        if block.start in members:
            top = (block.start - members.start) * rows
            parts.append(Part(slice(top, top + len(block) * rows), len(block), place, (0, 0)))
    return parts


def _frame_bytes(run: Run, recording: Recording) -> int:
    """Of one variable of one member."""
    places = math.prod(recording.sensor.frame_shape(run.geometry))
    return places * np.dtype(run.time.precision).itemsize


def _frames_of_members(run: Run, recording: Recording) -> int:
    assert run.ensemble
    all_members = math.prod(run.ensemble.shape) * _frame_bytes(run, recording)
    return min(max(_BUFFER_BYTES // all_members, 1), _LONGEST_CHUNK_OF_MEMBERS)


def _member_chunks(run: Run) -> list[int]:
    """Consecutive members: the last keys whole, and a part of the one before."""
    assert run.ensemble
    wanted = math.ceil(math.prod(run.ensemble.shape) / _MEMBER_CHUNKS)
    for recording in run.recordings:
        one_member = _frames_of_members(run, recording) * _frame_bytes(run, recording)
        wanted = min(wanted, CHUNK_BYTES // one_member)
    chunks = []
    for size in reversed(run.ensemble.shape):
        chunks.append(min(max(wanted, 1), size))
        wanted //= size
    return chunks[::-1]
