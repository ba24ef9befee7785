"""How a pass is cut into launches, and which rows each works on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

from fieldsim.numerics.program import STEP_KIND


class Launch(NamedTuple):
    """`levels` levels from `first_level` of the step `operation` on; or if `levels` is zero, that
    observation. It reads copy `parity` of the state, and works on the stored rows from `top` to
    `bottom`."""

    operation: int
    first_level: int
    levels: int
    parity: int = 0
    top: int = 0
    bottom: int = 0


@dataclass(frozen=True)
class Cutting:
    """A step has `levels`, and a launch up to `most_levels`. Each level reaches one site further,
    if the model is `lateral`. The slab has `rows` between its two halos."""

    levels: int
    most_levels: int
    lateral: bool
    rows: int
    halo: int

    def launches(
        self, kinds: Sequence[int], operations: range, parity: int
    ) -> tuple[list[Launch], list[Launch], int]:
        """The launches that need no halo, those that must wait for it, and the parity after them.

        The interior shrinks by a full launch's reach every time, even after a short launch. That
        keeps it clear of the rows, two launches old, that the edges have yet to read.
        """
        pieces, halo, end = list(self._pieces(kinds, operations)), self.halo, self.halo + self.rows
        shrink = max(1, *(piece.levels * self.lateral for piece in pieces))
        overlaps = 2 * (shrink * sum(piece.levels > 0 for piece in pieces) + 1) < self.rows
        to_come = sum(piece.levels for piece in pieces) + (pieces[-1].levels == 0)
        interior, edges, inset = [], [], 0
        for piece in pieces:
            steps = piece.levels > 0
            inset, to_come = inset + shrink * steps, to_come - piece.levels
            spill = to_come if steps and halo else 0
            whole = piece._replace(parity=parity, top=halo - spill, bottom=end + spill)
            if halo and overlaps:
                top, bottom = halo + inset + (not steps), end - inset - (not steps)
                interior.append(whole._replace(top=top, bottom=bottom))
                edges += [whole._replace(bottom=top), whole._replace(top=bottom)]
            else:
                (edges if halo else interior).append(whole)
            parity ^= steps
        return interior, edges, parity

    def _pieces(self, kinds: Sequence[int], operations: range) -> Iterator[Launch]:
        for stepping, group in groupby(operations, key=lambda item: kinds[item] == STEP_KIND):
            run = list(group)
            if not stepping:
                yield from (Launch(operation, 0, 0) for operation in run)
            elif self.most_levels >= self.levels:
                for begin, end in _even_parts(len(run), self.most_levels // self.levels):
                    yield Launch(run[begin], 0, (end - begin) * self.levels)
            else:
                parts = _even_parts(self.levels, self.most_levels)
                yield from (
                    Launch(step, begin, end - begin) for step in run for begin, end in parts
                )


def _even_parts(count: int, longest: int) -> list[tuple[int, int]]:
    parts = -(-count // longest)
    return list(pairwise(count * i // parts for i in range(parts + 1)))
