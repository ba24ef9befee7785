"""How a pass is cut into launches, and which rows each works on."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from fieldsim.numerics.program import STEP_KIND


class Launch(NamedTuple):
    """`steps` steps from `operation` on, or if `steps` is zero, that observation. It reads copy
    `parity` of the state, and works on the stored rows from `top` to `bottom`."""

    operation: int
    steps: int
    parity: int
    top: int
    bottom: int


def _pieces(kinds: Sequence[int], operations: range, most_steps: int) -> Iterator[tuple[int, int]]:
    for stepping, group in groupby(operations, key=lambda item: kinds[item] == STEP_KIND):
        run = list(group)
        count = -(-len(run) // most_steps) if stepping else len(run)
        for i in range(count):
            begin, end = len(run) * i // count, len(run) * (i + 1) // count
            yield run[begin], (end - begin) * stepping


def launches_of_pass(
    kinds: Sequence[int],
    operations: range,
    parity: int,
    most_steps: int,
    reach: int,
    rows: int,
    halo: int,
) -> tuple[list[Launch], list[Launch], int]:
    """The launches that need no halo, those that must wait for it, and the parity after them.

    The interior shrinks by a full launch's reach every time, even after a short launch. That keeps
    it clear of the rows, two launches old, that the edges have yet to read from the same copy.
    """
    pieces = list(_pieces(kinds, operations, most_steps))
    shrink = max(1, *(steps * reach for _, steps in pieces))
    overlaps = 2 * (shrink * sum(steps > 0 for _, steps in pieces) + 1) < rows
    to_come = sum(steps for _, steps in pieces) * reach + (pieces[-1][1] == 0)
    interior, edges, inset = [], [], 0
    for operation, steps in pieces:
        inset, to_come = inset + shrink * bool(steps), to_come - steps * reach
        spill = to_come if steps and halo else 0
        whole = Launch(operation, steps, parity, halo - spill, halo + rows + spill)
        if halo and overlaps:
            top, bottom = halo + inset + (not steps), halo + rows - inset - (not steps)
            interior.append(whole._replace(top=top, bottom=bottom))
            edges += [whole._replace(bottom=top), whole._replace(top=bottom)]
        else:
            (edges if halo else interior).append(whole)
        parity ^= bool(steps)
    return interior, edges, parity
